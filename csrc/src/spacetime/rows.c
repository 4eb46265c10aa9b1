/* The quantizer and its inverse in plain C, which define the results. */
#include "rows.h"

#include "rows_template.h"

/* A sum that wraps at 16 bits, as a signed number. */
static int wrapped(int sum) {
    return (int16_t)sum;
}

static int limited(int value, int limit) {
    return value < -limit ? -limit : value > limit ? limit : value;
}

/* Three eighths. Taking this of the whole debt, not of each error, keeps roundings from adding up.
 */
static int side_share(int debt) {
    return (3 * debt + 4) >> 3;
}

/* Returns the sample's rank. Its error is passed on to three later samples and joins its debt. */
static uint16_t quantize_sample(const sdc_plane_row *row, const sdc_feedback *feedback, size_t side,
                                size_t x, int prediction) {
    const int16_t *beside = feedback->beside[!side] + x - (side == SDC_EVEN);
    const int step = row->steps[x], debt = feedback->debts[side][x];
    const int residual = feedback->samples[side][x] - row->reference[side][x] - prediction;
    const int passed = feedback->down[side][x] + beside[0] + beside[1];
    const int repaid = limited((debt + 2) >> 2, 4 * step);
    const int wanted = wrapped(residual + ((passed + repaid + 4 * step) >> 3));
    const int place = wanted >= 0 ? wanted / step : -1 - (-1 - wanted) / step;
    const int error = wrapped(8 * (residual - place * step) + passed) & feedback->kept[x];
    const int share = side_share(debt + error) - side_share(debt);
    feedback->new_debts[side][x] = (int16_t)(debt + error);
    feedback->beside[side][x] = (int16_t)share;
    feedback->down[side][x] = (int16_t)(error - 2 * share);
    return (uint16_t)(place >= 0 ? 2 * place : -1 - 2 * place);
}

/* Predicts a sample, quantizes it if there is feedback, and restores it. Returns its new level. */
static int code_sample(const sdc_plane_row *row, const sdc_feedback *feedback, size_t side,
                       size_t x, int near) {
    const int step = row->steps[x];
    const int lean = limited(wrapped(row->smooth_levels[x] - 8 * near), row->table->reach * step);
    const int prediction = near + ((lean + 4) >> 3);
    if (feedback)
        row->ranks[side][x] = quantize_sample(row, feedback, side, x, prediction);
    const int rank = row->ranks[side][x], place = rank % 2 ? -1 - rank / 2 : rank / 2;
    const int difference = row->differences[side][x] = (uint16_t)(prediction + place * step);
    const int level = 8 * near + lean;
    return level + (wrapped(8 * difference - level + 2) >> 2);
}

/* A quarter of each neighbour, and half of the centre. */
static int blurred(int left, int centre, int right) {
    return centre + (wrapped(left + right - 2 * centre + 2) >> 2);
}

static void code_row(const sdc_plane_row *row, const sdc_feedback *feedback) {
    const uint16_t *evens = row->differences[SDC_EVEN], *odds = row->differences[SDC_ODD];
    const sdc_step_table *table = row->table;
    sdc_edges_before_evens(row);
    for (size_t x = 0; x < row->pairs; x++) {
        const int near = blurred((odds - 1)[x], evens[x], odds[x]);
        const uint16_t even =
            (uint16_t)(near + row->reference[SDC_EVEN][x] - table->dark + SDC_DARKEST);
        const uint16_t odd =
            (uint16_t)(near + row->reference[SDC_ODD][x] - table->dark + SDC_DARKEST);
        const int darker = (even < odd ? even : odd) - SDC_DARKEST;
        const uint32_t brightness = darker > 0 ? (uint32_t)darker * table->scale >> 16 : 0;
        row->steps[x] = table->steps[sdc_step_class(brightness)];
        row->smooth_levels[x] =
            (uint16_t)blurred((row->levels - 1)[x], row->levels[x], row->levels[x + 1]);
        row->even_levels[x] = (uint16_t)code_sample(row, feedback, SDC_EVEN, x, near);
    }
    sdc_edges_before_odds(row);
    for (size_t x = 0; x < row->pairs; x++) {
        const int near = evens[x] + (wrapped(evens[x + 1] - evens[x]) >> 1);
        const int level = code_sample(row, feedback, SDC_ODD, x, near), other = row->even_levels[x];
        row->levels[x] = (uint16_t)(other + (wrapped(level - other) >> 1));
    }
}

static uint32_t quantize(const sdc_plane_row *row, const sdc_feedback *feedback) {
    code_row(row, feedback);
    int greatest = 0;
    for (size_t side = 0; side < 2; side++) {
        for (size_t x = 0; x < row->pairs; x++) {
            const int debt = feedback->new_debts[side][x], size = debt < 0 ? -debt : debt;
            greatest = size > greatest ? size : greatest;
        }
    }
    return (uint32_t)greatest;
}

static void restore(const sdc_plane_row *row) {
    code_row(row, NULL);
}

void sdc_spacetime_kernels_init(sdc_spacetime_kernels *kernels) {
    *kernels = SPACETIME_KERNELS;
#if SDC_SIMD
    if (sdc_simd_enabled())
        sdc_spacetime_kernels_init_simd(kernels);
#endif
#if SDC_AVX2
    if (sdc_wide_simd_enabled())
        sdc_spacetime_kernels_init_wide(kernels);
#endif
}
