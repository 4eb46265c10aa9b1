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

enum { LANES_32 = SDC_VECTOR_BYTES / 4 };

SDC_INLINE vec_u32 alternating_gains(const sdc_line *line) {
    return (vec_u32)((vec_u64){0} + (line->gains[0] | (uint64_t)line->gains[1] << 32));
}

/* The first order in one pass, as a camera may need it for a wide window. */
SDC_INLINE void quantize_first_order(const sdc_line *line, const bool horizontal,
                                     const size_t period) {
    const vec_u32 gain = alternating_gains(line);
    const uint32_t step_bits = line->step_bits, step = 1u << step_bits;
    const uint32_t *above = line->above[0];
    const uintptr_t upcoming = line->upcoming;
    uint32_t *states = line->states;
    uint16_t *samples = line->samples;
    vec_u32 carry = (vec_u32){0} + step / 2;
    for (size_t start = 0, width = line->width; start < width; start += WORD_LANES) {
        __builtin_prefetch((const void *)(upcoming + start * sizeof *samples), 0, 2);
        vec_u32 codes[2];
        for (size_t half = 0; half < 2; half++) {
            const size_t x = start + half * LANES_32;
            const vec_u32 input = load_words_as_u32(samples + x) * gain;
            vec_u32 sum = input + carry;
            if (horizontal)
                sum = running_sum_32(input, 4 * period, &carry);
            vec_u32 wanted = sum + *(const vec_u32 *)(above + x);
            *(vec_u32 *)(states + x) = (wanted & (step - 1)) - step / 2;
            /* Taking away the left neighbour's whole steps, less one for the zero code. */
            if (horizontal)
                wanted -= ((sum - input + *(const vec_u32 *)(above + x - period)) & -step) - step;
            codes[half] = wanted >> step_bits;
        }
        *(vec_u16 *)(samples + start) = narrow_to_words(codes[0], codes[1]);
    }
}

static void quantize_32(const sdc_line *line) {
    if (line->vertical_order == 1 && line->segment >= line->width) {
        if (!line->horizontal_order)
            quantize_first_order(line, false, 1);
        else
            line->period == 2 ? quantize_first_order(line, true, 2)
                              : quantize_first_order(line, true, 1);
        return;
    }
    const vec_u32 gain = alternating_gains(line);
    const uint16_t *samples = line->samples;
    uint32_t *sums = line->sums;
    for (size_t x = 0, width = line->width; x < width; x += LANES_32)
        *(vec_u32 *)(sums + x) = load_words_as_u32(samples + x) * gain;
    quantize_sums_32(line);
}

SDC_SIMD_END

void sdc_wide_init_simd(sdc_encode_kernels *kernels) {
    kernels->quantize_32 = quantize_32;
    kernels->quantize_64 = quantize_sums_64;
}
#endif
