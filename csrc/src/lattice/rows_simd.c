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
#if SDC_AVX2
    const __m256i across = _mm256_permute2x128_si256((__m256i)earlier, (__m256i)now, 0x21);
    return (vec_u16)(period == 2 ? _mm256_alignr_epi8((__m256i)now, across, 12)
                                 : _mm256_alignr_epi8((__m256i)now, across, 14));
#else
    return (vec_u16)(period == 2 ? vextq_u16((uint16x8_t)earlier, (uint16x8_t)now, 6)
                                 : vextq_u16((uint16x8_t)earlier, (uint16x8_t)now, 7));
#endif
}

SDC_INLINE void store_sides(vec_u16 first, vec_u16 second, uint16_t *even, uint16_t *odd) {
    *(vec_u16 *)even = narrow_to_words((vec_u32)first & 0xffff, (vec_u32)second & 0xffff);
    *(vec_u16 *)odd = narrow_to_words((vec_u32)first >> 16, (vec_u32)second >> 16);
}

SDC_INLINE void quantize(sdc_word_row row, const bool vertical, const bool horizontal,
                         const size_t period) {
    const divisor by = divisor_of(&row);
    vec_u16 carry = {0}, earlier_change = {0};
    for (size_t start = 0; start < row.width; start += 2 * WORD_LANES) {
        vec_u16 places[2];
#pragma GCC unroll 2
        for (size_t part = 0; part < 2; part++) {
            const size_t x = start + part * WORD_LANES;
            vec_u16 rest = in_register(row.samples + x);
            vec_u16 place = take_steps(&rest, &by) - by.lifted_steps;
            rest += by.lift;
            const vec_u16 above = vertical ? in_register(row.before + x) : (vec_u16){0};
            vec_u16 sum = rest;
            if (horizontal) {
                /* The carry is kept small off the path from one vector to the next. */
                vec_u16 total = {0};
                sum = running_sum_16(rest, 2 * period, &total) + carry;
                take_steps(&total, &by);
                carry = least(carry + total, carry + total - 2 * by.step);
            }
            sum += above + by.half;
            const vec_u16 taken = take_steps(&sum, &by), exact = least(sum, sum - by.step);
            const vec_u16 state = exact - by.half;
            if (vertical)
                *(vec_u16 *)(row.after + x) = state;
            if (horizontal) {
                /* What the states leave of the rest is a few whole steps, -2 at the least. */
                const vec_u16 change = state - above;
                const vec_u16 whole = rest + left_of(change, earlier_change, period) - change;
                place += multiply_high(whole + (3 * by.step - by.half), by.reciprocal) - 2;
                earlier_change = change;
            } else {
                place += taken + 1 + (vec_u16)(exact == sum);
            }
            if (!vertical && !horizontal)
                place &= ~((vec_u16)(exact == 0) & ~by.step & 1);
            places[part] = place;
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
