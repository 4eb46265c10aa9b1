/* The rows' kernels in plain C, which define the results. */
#include "rows.h"

#include "simd.h"

#include "rows_template.h"

/* The paper's recursion. A tie goes up; in plain rounding, where that would be a bias, to even. */
static void quantize_words(const sdc_word_row *row) {
    const bool feedback = row->vertical || row->horizontal;
    int32_t from_left[2] = {0, 0};
    for (size_t x = 0; x < row->width; x++) {
        const int32_t step = (int32_t)row->steps[x % 2], above = row->vertical ? row->before[x] : 0;
        int32_t *left = &from_left[x % row->period];
        const int32_t wanted =
            sdc_word_at(SDC_LAYOUT_U16, 0, row->samples, x) - (int32_t)row->bias + above + *left;
        int32_t place = (wanted + step / 2) / step - ((wanted + step / 2) % step < 0);
        if (!feedback && 2 * (place * step - wanted) == step)
            place &= ~1;
        const int32_t state = wanted - place * step;
        if (row->horizontal)
            *left = state - above;
        if (row->vertical)
            row->after[x] = (int16_t)state;
        row->lines[x % 2][x / 2] = (uint16_t)place;
    }
}

void sdc_rows_init(sdc_row_kernels *kernels) {
    *kernels = ROW_KERNELS;
#if SDC_SIMD
    if (sdc_simd_enabled())
        sdc_rows_init_simd(kernels);
#endif
}
