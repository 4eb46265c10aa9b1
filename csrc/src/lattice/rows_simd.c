/* Whole steps in 16-bit lanes, exactly, with no dependence from one sample to the next.
 *
 * Nothing saturates, so a state is just a running sum of the input, modulo the step. Each sample
 * first gives up its whole steps, which keeps those sums small. */
#include "rows.h"
#include "simd.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#include "encode/lanes.h"
#include "rows_template.h"

enum { SPAN = 2 * WORD_LANES };

typedef struct {
    vec_u16 step, reciprocal, half;
    vec_u16 lift, lifted_steps; /* adding `lift` to a biased sample raises it by whole steps */
} divisor;

static divisor divisor_of(const sdc_word_row *row) {
    /* Temporal states may come from the widest step, and the sums must not go below zero. */
    const uint32_t room = row->horizontal ? 0 : SDC_WIDEST_WORD_STEP / 2;
    uint16_t steps[2], lifted[2], lifts[2];
    for (size_t side = 0; side < 2; side++) {
        steps[side] = (uint16_t)row->steps[side];
        const uint32_t count = (row->bias + room + steps[side] - 1) / steps[side];
        lifted[side] = (uint16_t)count;
        lifts[side] = (uint16_t)(count * steps[side] - row->bias);
    }
    const vec_u16 step = alternate(steps[0], steps[1]);
    return (divisor){step, alternate(0xffff / steps[0], 0xffff / steps[1]), step >> 1,
                     alternate(lifts[0], lifts[1]), alternate(lifted[0], lifted[1])};
}

/* Takes out the whole steps, or all but one, and returns their count. */
SDC_INLINE vec_u16 take_steps(vec_u16 *value, const divisor *by) {
    const vec_u16 count = multiply_high(*value, by->reciprocal);
    *value -= count * by->step;
    return count;
}

/* Each lane's left neighbour in its plane. */
SDC_INLINE vec_u16 left_of(vec_u16 now, vec_u16 earlier, const size_t period) {
    return period == 2 ? LANES_FROM(earlier, now, WORD_LANES - 2)
                       : LANES_FROM(earlier, now, WORD_LANES - 1);
}

SDC_INLINE void store_sides(vec_u16 first, vec_u16 second, uint16_t *even, uint16_t *odd) {
#if SDC_AVX2
    const __m256i order = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15));
    const __m256i low = _mm256_shuffle_epi8((__m256i)first, order);
    const __m256i high = _mm256_shuffle_epi8((__m256i)second, order);
    *(vec_u16 *)even = (vec_u16)_mm256_permute4x64_epi64(_mm256_unpacklo_epi64(low, high), 0xd8);
    *(vec_u16 *)odd = (vec_u16)_mm256_permute4x64_epi64(_mm256_unpackhi_epi64(low, high), 0xd8);
#else
    const uint16x8x2_t sides = vuzpq_u16((uint16x8_t)first, (uint16x8_t)second);
    *(vec_u16 *)even = (vec_u16)sides.val[0];
    *(vec_u16 *)odd = (vec_u16)sides.val[1];
#endif
}

/* Two vectors on their way: their samples' whole steps, and what is left, which may be summed. */
typedef struct {
    vec_u16 wholes[2], rests[2];
} span;

SDC_INLINE span divide(const uint8_t *samples, const divisor *by) {
    span divided;
    for (size_t part = 0; part < 2; part++) {
        vec_u16 rest = in_register(samples + part * SDC_VECTOR_BYTES);
        divided.wholes[part] = multiply_high(rest, by->reciprocal);
        divided.rests[part] = rest + by->lift - divided.wholes[part] * by->step;
    }
    return divided;
}

/* The steps that leave the running sum go to the samples after them. */
SDC_INLINE span accumulate(span divided, const divisor *by, const size_t period, vec_u16 *carry) {
    divided.wholes[0] += take_steps(carry, by) & left_of((vec_u16){0}, ~(vec_u16){0}, period);
    for (size_t part = 0; part < 2; part++)
        divided.rests[part] = running_sum_16(divided.rests[part], 2 * period, carry);
    return divided;
}

/* Each turn of the loop does three stages on three spans. No stage then waits for another's
 * multiplications, which would fill the processor's queue. */
SDC_INLINE void quantize(sdc_word_row row, const bool vertical, const bool horizontal,
                         const size_t period) {
    const divisor by = divisor_of(&row);
    const vec_u16 offset = (uint16_t)!horizontal - by.lifted_steps;
    vec_u16 carry = {0}, earlier = ~(vec_u16){0};
    span summed = divide(row.samples, &by), divided = divide(row.samples + 2 * SPAN, &by);
    if (horizontal)
        summed = accumulate(summed, &by, period, &carry);
    for (size_t start = 0; start < row.width; start += SPAN) {
        vec_u16 sums[2], places[2];
        vec_u16 rounded[2]; /* one less than each sum's place */
        for (size_t part = 0; part < 2; part++) {
            sums[part] = summed.rests[part] + by.half;
            if (vertical)
                sums[part] += ((const vec_u16 *)(row.before + start))[part];
            rounded[part] = take_steps(&sums[part], &by);
            places[part] = summed.wholes[part] + offset;
        }
        if (horizontal) {
            summed = accumulate(divided, &by, period, &carry);
            divided = divide(row.samples + 2 * (start + 2 * SPAN), &by);
        } else {
            summed = divide(row.samples + 2 * (start + SPAN), &by);
        }
        for (size_t part = 0; part < 2; part++) {
            const vec_u16 rest = least(sums[part], sums[part] - by.step);
            rounded[part] += (vec_u16)(rest == sums[part]);
            if (vertical)
                ((vec_u16 *)(row.after + start))[part] = rest - by.half;
            places[part] += rounded[part];
            if (horizontal)
                places[part] -= left_of(rounded[part], earlier, period);
            else if (!vertical)
                places[part] &= ~((vec_u16)(rest == 0) & ~by.step & 1);
            earlier = rounded[part];
        }
        store_sides(places[0], places[1], row.lines[0] + start / 2, row.lines[1] + start / 2);
    }
}

static void quantize_words(const sdc_word_row *row) {
    if (row->vertical && row->horizontal)
        row->period == 2 ? quantize(*row, true, true, 2) : quantize(*row, true, true, 1);
    else if (row->horizontal)
        row->period == 2 ? quantize(*row, false, true, 2) : quantize(*row, false, true, 1);
    else if (row->vertical)
        quantize(*row, true, false, 1);
    else
        quantize(*row, false, false, 1);
}

SDC_SIMD_END

void sdc_rows_init_simd(sdc_row_kernels *kernels) {
    *kernels = ROW_KERNELS;
}
#endif
