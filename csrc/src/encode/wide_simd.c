/* The quantizers that 16-bit lanes cannot hold: higher orders, patches, fine steps and floats. */
#include "kernels.h"
#include "simd.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#include "lanes.h"

#define LANE_BITS 32
#include "wide_template.h"
#define LANE_BITS 64
#include "wide_template.h"

static void quantize_32(const sdc_line *line) {
    const uint32_t gains[2] = {line->gains[0], line->gains[1]};
    const uint16_t *samples = line->samples;
    const uintptr_t upcoming = line->upcoming;
    uint32_t *sums = line->sums;
    for (size_t start = 0, width = line->width; start < width; start += SDC_CACHE_LINE_WORDS) {
        __builtin_prefetch((const void *)(upcoming + start * sizeof *samples), 0, 2);
        for (size_t x = 0; x < SDC_CACHE_LINE_WORDS; x++)
            sums[start + x] = samples[start + x] * gains[x % 2];
    }
    quantize_sums_32(line);
}

SDC_SIMD_END

void sdc_wide_init_simd(sdc_encode_kernels *kernels) {
    kernels->quantize_32 = quantize_32;
    kernels->quantize_64 = quantize_sums_64;
}
#endif
