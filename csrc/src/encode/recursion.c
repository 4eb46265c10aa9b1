/* The paper's recursion, one sample after another: the reference for the vector quantizers. */
#include "kernels.h"
#include "simd.h"

SDC_INLINE int64_t state_at(const void *states, sdc_lanes lanes, size_t x) {
    return lanes == SDC_LANES_16   ? ((const int16_t *)states)[x]
           : lanes == SDC_LANES_32 ? ((const int32_t *)states)[x]
                                   : ((const int64_t *)states)[x];
}

SDC_INLINE void set_state(void *states, sdc_lanes lanes, size_t x, int64_t state) {
    if (lanes == SDC_LANES_16)
        ((int16_t *)states)[x] = (int16_t)state;
    else if (lanes == SDC_LANES_32)
        ((int32_t *)states)[x] = (int32_t)state;
    else
        ((int64_t *)states)[x] = state;
}

/* One plane's samples from `first` up to `end`, with no state to the left of them. */
SDC_INLINE void recurse(const sdc_line *line, const sdc_lanes lanes, const uint32_t vertical,
                        const uint32_t horizontal, size_t first, size_t end) {
    const int64_t step = (int64_t)1 << line->step_bits, zero = line->zero_code;
    /* recent[a][b] is the state a lines up and b samples to the left. */
    int64_t recent[SDC_MAX_ORDER + 1][SDC_MAX_ORDER + 1] = {{0}};
    for (size_t x = first; x < end; x += line->period) {
        int64_t wanted = lanes == SDC_LANES_64 ? ((const int64_t *)line->sums)[x]
                                               : (int64_t)line->samples[x] * line->gains[x % 2];
        if (vertical + horizontal == 0) {
            const int64_t cell = wanted >> line->step_bits;
            line->samples[x] = (uint16_t)(cell < line->top_code ? cell : line->top_code);
            continue;
        }
        for (uint32_t a = 0; a <= vertical; a++) {
            for (uint32_t b = horizontal; b > 0; b--)
                recent[a][b] = recent[a][b - 1];
            recent[a][0] = a ? state_at(line->above[a - 1], lanes, x) : 0;
            for (uint32_t b = 0; b <= horizontal; b++)
                wanted -= sdc_difference_weight(vertical, a) *
                          sdc_difference_weight(horizontal, b) * recent[a][b];
        }
        const int64_t code = (wanted + zero * step + step / 2) >> line->step_bits;
        recent[0][0] = wanted - (code - zero) * step;
        set_state(line->states, lanes, x, recent[0][0]);
        line->samples[x] = (uint16_t)code;
    }
}

SDC_INLINE void quantize(const sdc_line *settings, const sdc_lanes lanes) {
    const sdc_line line = *settings; /* a copy that stores cannot alias stays in registers */
    for (size_t start = 0; start < line.width; start += line.segment) {
        const size_t end = sdc_segment_end(&line, start);
        for (size_t first = start; first < start + line.period; first++) {
#define SDC_CASE(vertical, horizontal)                                                             \
    if (line.vertical_order == vertical && line.horizontal_order == horizontal)                    \
        recurse(&line, lanes, vertical, horizontal, first, end);
            SDC_EACH_ORDER_PAIR(SDC_CASE)
#undef SDC_CASE
        }
    }
}

static void quantize_16(const sdc_line *line) {
    quantize(line, SDC_LANES_16);
}

static void quantize_32(const sdc_line *line) {
    quantize(line, SDC_LANES_32);
}

static void quantize_64(const sdc_line *line) {
    quantize(line, SDC_LANES_64);
}

void sdc_recursion_init(sdc_encode_kernels *kernels) {
    kernels->quantize_16 = quantize_16;
    kernels->quantize_32 = quantize_32;
    kernels->quantize_64 = quantize_64;
}
