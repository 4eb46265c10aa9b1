/* rows.c in vectors of 16-bit lanes. No sample waits for another of its own line. */
#include "rows.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#include "encode/lanes.h"
#include "rows_template.h"

#define AT(line, x) (*(vec_u16 *)((line) + (x)))

#if SDC_AVX2
typedef struct {
    __m256i low_bytes, high_bytes;
} word_table;

SDC_INLINE word_table table_of(const uint16_t words[SDC_STEP_CLASSES]) {
    const vec_u16 all = *(const vec_u16 *)words;
    const __m256i mixed = _mm256_packus_epi16((__m256i)(all & 255), (__m256i)(all >> 8));
    return (word_table){_mm256_permute4x64_epi64(mixed, 0x88),
                        _mm256_permute4x64_epi64(mixed, 0xdd)};
}

/* An index byte with its top bit set picks a zero. */
SDC_INLINE vec_u16 look_up(word_table table, vec_u16 index) {
    return (vec_u16)_mm256_shuffle_epi8(table.low_bytes, (__m256i)(index | 0x8000)) |
           (vec_u16)_mm256_shuffle_epi8(table.high_bytes, (__m256i)index) << 8;
}

SDC_INLINE vec_u16 least_signed(vec_u16 a, vec_u16 b) {
    return (vec_u16)_mm256_min_epi16((__m256i)a, (__m256i)b);
}

SDC_INLINE vec_u16 greatest_signed(vec_u16 a, vec_u16 b) {
    return (vec_u16)_mm256_max_epi16((__m256i)a, (__m256i)b);
}

SDC_INLINE vec_u16 size_of(vec_u16 a) {
    return (vec_u16)_mm256_abs_epi16((__m256i)a);
}

/* Signed lanes times so many eighths, rounded. */
SDC_INLINE vec_u16 eighths_of(vec_u16 a, int16_t eighths) {
    return (vec_u16)_mm256_mulhrs_epi16((__m256i)a, _mm256_set1_epi16((int16_t)(eighths << 12)));
}
#else
typedef struct {
    uint8x16_t halves[2];
} word_table;

SDC_INLINE word_table table_of(const uint16_t words[SDC_STEP_CLASSES]) {
    return (word_table){{vld1q_u8((const uint8_t *)words), vld1q_u8((const uint8_t *)(words + 8))}};
}

SDC_INLINE vec_u16 look_up(word_table table, vec_u16 index) {
    const uint8x16_t bytes = (uint8x16_t)(index * 0x0202 + 0x0100);
#ifdef __aarch64__
    return (vec_u16)vqtbl2q_u8((uint8x16x2_t){{table.halves[0], table.halves[1]}}, bytes);
#else
    const uint8x8x4_t quarters = {{vget_low_u8(table.halves[0]), vget_high_u8(table.halves[0]),
                                   vget_low_u8(table.halves[1]), vget_high_u8(table.halves[1])}};
    return (vec_u16)vcombine_u8(vtbl4_u8(quarters, vget_low_u8(bytes)),
                                vtbl4_u8(quarters, vget_high_u8(bytes)));
#endif
}

SDC_INLINE vec_u16 least_signed(vec_u16 a, vec_u16 b) {
    return (vec_u16)vminq_s16((int16x8_t)a, (int16x8_t)b);
}

SDC_INLINE vec_u16 greatest_signed(vec_u16 a, vec_u16 b) {
    return (vec_u16)vmaxq_s16((int16x8_t)a, (int16x8_t)b);
}

SDC_INLINE vec_u16 size_of(vec_u16 a) {
    return (vec_u16)vabsq_s16((int16x8_t)a);
}

SDC_INLINE vec_u16 eighths_of(vec_u16 a, int16_t eighths) {
    return (vec_u16)vqrdmulhq_n_s16((int16x8_t)a, (int16_t)(eighths << 12));
}
#endif

SDC_INLINE vec_u16 shifted_down(vec_u16 a, int bits) {
    return (vec_u16)((vec_i16)a >> bits);
}

SDC_INLINE vec_u16 limited(vec_u16 value, vec_u16 limit) {
    return least_signed(greatest_signed(value, -limit), limit);
}

SDC_INLINE vec_u16 blurred(vec_u16 left, vec_u16 centre, vec_u16 right) {
    return centre + shifted_down(left + right - centre - centre + 2, 2);
}

typedef struct {
    vec_u16 step, reciprocal, level;
} pair_lanes;

/* Returns each sample's distance from its prediction. */
SDC_INLINE vec_u16 quantize_lanes(const sdc_plane_row *row, const sdc_feedback *feedback,
                                  const size_t side, size_t x, pair_lanes pair, vec_u16 prediction,
                                  vec_u16 *greatest_debt) {
    const int16_t *beside = feedback->beside[!side] - (side == SDC_EVEN);
    const vec_u16 step = pair.step, half = step << 2, debt = in_register(feedback->debts[side] + x);
    const vec_u16 residual =
        AT(feedback->samples[side], x) - AT(row->reference[side], x) - prediction;
    const vec_u16 passed = AT(feedback->down[side], x) + AT(beside, x) + AT(beside + 1, x);
    const vec_u16 repaid = limited(eighths_of(debt, 2), half);
    const vec_u16 wanted = residual + shifted_down(passed + repaid + half, 3);

    /* The reciprocal gives the quotient, or one less. */
    const vec_u16 sign = shifted_down(wanted, 15), size = wanted ^ sign;
    const vec_u16 guess = multiply_high(size, pair.reciprocal);
    const vec_u16 quotient = guess + 1 + (vec_u16)((vec_i16)step > (vec_i16)(size - guess * step));
    const vec_u16 distance = (quotient ^ sign) * step;
    AT(row->ranks[side], x) = quotient + quotient - sign;

    const vec_u16 error = (((residual - distance) << 3) + passed) & AT(feedback->kept, x);
    const vec_u16 new_debt = debt + error, share = eighths_of(new_debt, 3) - eighths_of(debt, 3);
    AT(feedback->new_debts[side], x) = new_debt;
    AT(feedback->beside[side], x) = share;
    AT(feedback->down[side], x) = error - share - share;
    *greatest_debt = greatest(*greatest_debt, size_of(new_debt));
    return distance;
}

SDC_INLINE vec_u16 code_lanes(const sdc_plane_row *row, const sdc_feedback *feedback,
                              const size_t side, size_t x, pair_lanes pair, vec_u16 near,
                              vec_u16 *greatest_debt) {
    const vec_u16 lean = limited(pair.level - (near << 3), (pair.step << 2) + pair.step);
    const vec_u16 prediction = near + eighths_of(lean, 1), level = (near << 3) + lean;
    vec_u16 difference = prediction;
    if (feedback) {
        difference += quantize_lanes(row, feedback, side, x, pair, prediction, greatest_debt);
    } else {
        const vec_u16 rank = in_register(row->ranks[side] + x);
        difference += (rank >> 1 ^ -(rank & 1)) * pair.step;
    }
    AT(row->differences[side], x) = difference;
    return level + shifted_down((difference << 3) - level + 2, 2);
}

SDC_INLINE vec_u16 class_of(vec_u16 brightness) {
    const vec_u16 middle = least(brightness, 4 + (brightness >> 2));
    return least(least(middle, 9 + (brightness >> 4)), (vec_u16){0} + (SDC_STEP_CLASSES - 1));
}

/* The structures are copies, so that no store can change their pointers. */
SDC_INLINE vec_u16 code_row(const sdc_plane_row row, const sdc_feedback *feedback) {
    const uint16_t *evens = row.differences[SDC_EVEN], *odds = row.differences[SDC_ODD];
    const word_table steps = table_of(row.table->steps);
    const word_table reciprocals = table_of(row.table->reciprocals);
    const vec_u16 zero = {0}, dark = zero + row.table->dark, scale = zero + row.table->scale;
    vec_u16 greatest_debt = zero;
    sdc_edges_before_evens(&row);
    for (size_t x = 0; x < row.pairs; x += WORD_LANES) {
        const vec_u16 near = blurred(AT(odds - 1, x), in_register(evens + x), AT(odds, x));
        const vec_u16 darker = least_signed(near - dark + AT(row.reference[SDC_EVEN], x),
                                            near - dark + AT(row.reference[SDC_ODD], x));
        const vec_u16 class = class_of(multiply_high(greatest_signed(darker, zero), scale));
        const pair_lanes pair = {
            look_up(steps, class), look_up(reciprocals, class),
            blurred(AT(row.levels - 1, x), in_register(row.levels + x), AT(row.levels + 1, x))};
        AT(row.steps, x) = pair.step;
        AT(row.smooth_levels, x) = pair.level;
        if (feedback)
            AT(row.reciprocals, x) = pair.reciprocal;
        AT(row.even_levels, x) =
            code_lanes(&row, feedback, SDC_EVEN, x, pair, near, &greatest_debt);
    }
    sdc_edges_before_odds(&row);
    for (size_t x = 0; x < row.pairs; x += WORD_LANES) {
        const vec_u16 even = in_register(evens + x), other = in_register(row.even_levels + x);
        const vec_u16 near = even + shifted_down(AT(evens + 1, x) - even, 1);
        const pair_lanes pair = {in_register(row.steps + x), AT(row.reciprocals, x),
                                 AT(row.smooth_levels, x)};
        const vec_u16 level = code_lanes(&row, feedback, SDC_ODD, x, pair, near, &greatest_debt);
        AT(row.levels, x) = other + shifted_down(level - other, 1);
    }
    return greatest_debt;
}

static uint32_t quantize(const sdc_plane_row *row, const sdc_feedback *given) {
    const sdc_feedback feedback = *given;
    const vec_u16 debts = code_row(*row, &feedback);
    uint16_t most = 0;
    for (size_t lane = 0; lane < WORD_LANES; lane++)
        most = debts[lane] > most ? debts[lane] : most;
    return most;
}

static void restore(const sdc_plane_row *row) {
    code_row(*row, NULL);
}

SDC_SIMD_END

void sdc_spacetime_kernels_init_simd(sdc_spacetime_kernels *kernels) {
    *kernels = SPACETIME_KERNELS;
}
#endif
