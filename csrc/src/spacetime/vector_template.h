/* rows.c in vectors of 16-bit lanes. No sample waits for another of its own line. The including
 * file supplies the operations that vector extensions lack. */
#include "rows_template.h"

#define AT(line, x) (*(vec_u16 *)((line) + (x)))

SDC_INLINE vec_u16 shifted_down(vec_u16 a, int bits) {
    return (vec_u16)((vec_i16)a >> bits);
}

SDC_INLINE vec_u16 limited(vec_u16 value, vec_u16 limit) {
    return least_signed(greatest_signed(value, -limit), limit);
}

SDC_INLINE vec_u16 blurred(vec_u16 left, vec_u16 centre, vec_u16 right) {
    return centre + shifted_down(left + right - centre - centre + 2, 2);
}

SDC_INLINE vec_u16 class_of(vec_u16 brightness) {
    const vec_u16 middle = least(brightness, 4 + (brightness >> 2));
    return least(least(middle, 9 + (brightness >> 4)), (vec_u16){0} + (SDC_STEP_CLASSES - 1));
}

/* Spread over a loop, the next row's two lines arrive while the processor computes. */
SDC_INLINE void fetch(uintptr_t lines, size_t x) {
    for (size_t ahead = 0; ahead < 2 * SDC_VECTOR_BYTES; ahead += 64)
        __builtin_prefetch((const void *)(lines + 2 * x * sizeof(uint16_t) + ahead), 0, 2);
}

/* The work is cut into short loops. In one long chain, a processor could not overlap its vectors.
 * Each takes a copy of the structures, so that no store can change their pointers. */

/* Leaves each even sample's nearest neighbours, blurred, in its place. */
SDC_INLINE void choose_steps(const sdc_plane_row row, const bool with_reciprocals) {
    uint16_t *evens = row.differences[SDC_EVEN], *odds = row.differences[SDC_ODD];
    const word_table steps = table_of(row.table->steps);
    const word_table reciprocals = table_of(row.table->reciprocals);
    const vec_u16 zero = {0}, dark = zero + row.table->dark - SDC_DARKEST,
                  scale = zero + row.table->scale;
    for (size_t x = 0; x < row.pairs; x += WORD_LANES) {
        const vec_u16 near = blurred(AT(odds - 1, x), in_register(evens + x), AT(odds, x));
        const vec_u16 darker = least(near - dark + AT(row.reference[SDC_EVEN], x),
                                     near - dark + AT(row.reference[SDC_ODD], x));
        const vec_u16 class =
            class_of(multiply_high(greatest(darker, zero + SDC_DARKEST) - SDC_DARKEST, scale));
        AT(evens, x) = near;
        fetch(row.upcoming_reference, x);
        AT(row.steps, x) = look_up(steps, class);
        if (with_reciprocals)
            AT(row.reciprocals, x) = look_up(reciprocals, class);
    }
}

/* Leaves each sample's prediction in its place. */
SDC_INLINE void predict(const sdc_plane_row row, const size_t side) {
    const uint16_t *evens = row.differences[SDC_EVEN];
    const vec_u16 reach = (vec_u16){0} + row.table->reach;
    for (size_t x = 0; x < row.pairs; x += WORD_LANES) {
        vec_u16 near = in_register(evens + x), level;
        if (side == SDC_EVEN) {
            level =
                blurred(AT(row.levels - 1, x), in_register(row.levels + x), AT(row.levels + 1, x));
            AT(row.smooth_levels, x) = level;
        } else {
            near += shifted_down(AT(evens + 1, x) - near, 1);
            level = AT(row.smooth_levels, x);
        }
        const vec_u16 lean = limited(level - (near << 3), AT(row.steps, x) * reach);
        AT(row.differences[side], x) = near + eighths_of(lean, 1);
        AT(side == SDC_EVEN ? row.even_levels : row.levels, x) = (near << 3) + lean;
    }
}

/* Leaves each sample's error in place of the share that it took from above. */
SDC_INLINE void round_line(const sdc_plane_row row, const sdc_feedback feedback,
                           const size_t side) {
    const int16_t *beside = feedback.beside[!side] - (side == SDC_EVEN);
    for (size_t x = 0; x < row.pairs; x += WORD_LANES) {
        const vec_u16 step = in_register(row.steps + x), half = step << 2;
        const vec_u16 prediction = in_register(row.differences[side] + x);
        const vec_u16 residual =
            AT(feedback.samples[side], x) - AT(row.reference[side], x) - prediction;
        const vec_u16 passed = AT(feedback.down[side], x) + AT(beside, x) + AT(beside + 1, x);
        const vec_u16 repaid = limited(eighths_of(AT(feedback.debts[side], x), 2), half);
        const vec_u16 wanted = residual + shifted_down(passed + half + repaid, 3);

        /* The reciprocal gives the quotient, or one less. */
        const vec_u16 sign = shifted_down(wanted, 15), size = wanted ^ sign;
        const vec_u16 guess = multiply_high(size, AT(row.reciprocals, x));
        const vec_u16 quotient =
            guess + 1 + (vec_u16)((vec_i16)step > (vec_i16)(size - guess * step));
        const vec_u16 distance = (quotient ^ sign) * step;
        fetch(feedback.upcoming[side], x);
        AT(row.ranks[side], x) = quotient + quotient - sign;
        AT(row.differences[side], x) = prediction + distance;
        AT(feedback.down[side], x) = ((residual - distance) << 3) + passed;
    }
}

/* Returns the greatest size of a new debt in each lane. */
SDC_INLINE vec_u16 pass_errors_on(size_t pairs, const sdc_feedback feedback, const size_t side) {
    vec_u16 greatest_debt = {0};
    for (size_t x = 0; x < pairs; x += WORD_LANES) {
        const vec_u16 error = AT(feedback.down[side], x) & AT(feedback.kept, x);
        const vec_u16 debt = in_register(feedback.debts[side] + x), new_debt = debt + error;
        const vec_u16 share = eighths_of(new_debt, 3) - eighths_of(debt, 3);
        AT(feedback.new_debts[side], x) = new_debt;
        AT(feedback.beside[side], x) = share;
        AT(feedback.down[side], x) = error - share - share;
        greatest_debt = greatest(greatest_debt, size_of(new_debt));
    }
    return greatest_debt;
}

SDC_INLINE void restore_line(const sdc_plane_row row, const size_t side) {
    for (size_t x = 0; x < row.pairs; x += WORD_LANES) {
        const vec_u16 rank = in_register(row.ranks[side] + x);
        AT(row.differences[side], x) += (rank >> 1 ^ -(rank & 1)) * AT(row.steps, x);
    }
}

SDC_INLINE vec_u16 moved_to(vec_u16 level, vec_u16 difference) {
    return level + shifted_down((difference << 3) - level + 2, 2);
}

SDC_INLINE void move_levels(const sdc_plane_row row) {
    for (size_t x = 0; x < row.pairs; x += WORD_LANES) {
        const vec_u16 even =
            moved_to(in_register(row.even_levels + x), AT(row.differences[SDC_EVEN], x));
        const vec_u16 odd = moved_to(in_register(row.levels + x), AT(row.differences[SDC_ODD], x));
        AT(row.levels, x) = even + shifted_down(odd - even, 1);
    }
}

static uint32_t quantize(const sdc_plane_row *row, const sdc_feedback *feedback) {
    sdc_edges_before_evens(row);
    choose_steps(*row, true);
    predict(*row, SDC_EVEN);
    round_line(*row, *feedback, SDC_EVEN);
    vec_u16 debts = pass_errors_on(row->pairs, *feedback, SDC_EVEN);
    sdc_edges_before_odds(row);
    predict(*row, SDC_ODD);
    round_line(*row, *feedback, SDC_ODD);
    debts = greatest(debts, pass_errors_on(row->pairs, *feedback, SDC_ODD));
    move_levels(*row);
    uint16_t most = 0;
    for (size_t lane = 0; lane < WORD_LANES; lane++)
        most = debts[lane] > most ? debts[lane] : most;
    return most;
}

static void restore(const sdc_plane_row *row) {
    sdc_edges_before_evens(row);
    choose_steps(*row, false);
    predict(*row, SDC_EVEN);
    restore_line(*row, SDC_EVEN);
    sdc_edges_before_odds(row);
    predict(*row, SDC_ODD);
    restore_line(*row, SDC_ODD);
    move_levels(*row);
}
