/* First-order quantizers in 16-bit lanes, with no dependence from one sample to the next.
 *
 * No code saturates, so the state u is just the running sum of the input, modulo a step. A step is
 * 2^16 here: the low half of sample * gain wraps into the state by itself, and the code is the high
 * half plus one for each addition that wrapped. */
#include "kernels.h"
#include "simd.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#include "lanes.h"

/* -1 in the lanes where adding to a state made it wrap. */
SDC_INLINE vec_u16 wrapped(vec_u16 before, vec_u16 after) {
    return (vec_u16)((vec_i16)after < (vec_i16)before);
}

SDC_INLINE void quantize(const sdc_line *line, const bool vertical, const bool horizontal,
                         const size_t period) {
    const vec_u16 gain = alternate((uint16_t)line->gains[0], (uint16_t)line->gains[1]);
    const vec_u16 top_code = (vec_u16){0} + (uint16_t)line->top_code;
    const uint16_t *above = line->above[0];
    uint16_t *states = line->states, *samples = line->samples;
    const size_t width = line->width;
    const uintptr_t upcoming = line->upcoming;
    vec_u16 carry = {0};
    for (size_t start = 0; start < width; start += SDC_CACHE_LINE_WORDS) {
        __builtin_prefetch((const void *)(upcoming + start * sizeof *samples), 0, 2);
#pragma GCC unroll 4
        for (size_t lane = 0; lane < SDC_CACHE_LINE_WORDS; lane += WORD_LANES) {
            const size_t x = start + lane;
            const vec_u16 sample = in_register(samples + x), low = sample * gain;
            const vec_u16 sum = horizontal ? running_sum_16(low, 2 * period, &carry) : low;
            const vec_u16 left_sum = sum - low;
            vec_u16 code = multiply_high(sample, gain);
            if (vertical) {
                const vec_u16 before = in_register(above + x), after = before + sum;
                *(vec_u16 *)(states + x) = after;
                code -= wrapped(before, after);
            }
            if (vertical && horizontal) {
                /* The left neighbour's wrap counts against this sample. The row's own sum wraps as
                 * an unsigned number, and the zero code is 1: together 2, less 1 for no wrap. */
                const vec_u16 before = in_register(above + x - period);
                code += wrapped(before, before + left_sum) + 2;
                code += (vec_u16)(greatest(sum, low) == sum);
            } else if (horizontal) {
                code -= wrapped(left_sum, sum);
            } else if (!vertical) {
                code = least(code, top_code);
            }
            *(vec_u16 *)(samples + x) = code;
        }
    }
}

static void quantize_16(const sdc_line *line) {
    const bool vertical = line->vertical_order, horizontal = line->horizontal_order;
    if (vertical && horizontal)
        line->period == 2 ? quantize(line, true, true, 2) : quantize(line, true, true, 1);
    else if (horizontal)
        line->period == 2 ? quantize(line, false, true, 2) : quantize(line, false, true, 1);
    else if (vertical)
        quantize(line, true, false, 1);
    else
        quantize(line, false, false, 1);
}

SDC_SIMD_END

void sdc_narrow_init_simd(sdc_encode_kernels *kernels) {
    kernels->quantize_16 = quantize_16;
}
#endif
