/* What follows from an sdc_format: its planes and its alphabet. The format must be valid. */
#ifndef SDC_FORMAT_H
#define SDC_FORMAT_H

#include "sdcam.h"

enum { SDC_MAX_ORDER = 3 };

/* Sample (y, x) of a plane is image[origin + y * row_step + x * column_step]. A mosaic one pixel
 * wide or high has empty planes. */
typedef struct sdc_plane {
    uint32_t width, height;
    size_t origin, row_step, column_step;
} sdc_plane;

/* The default format, with the size and colour of one from a caller, which it checks. */
sdc_status sdc_bare_format(const sdc_format *given, sdc_format *format);

uint32_t sdc_plane_count(const sdc_format *format);
sdc_plane sdc_plane_of(const sdc_format *format, uint32_t plane);

/* The error of a plane is D^vertical u (D^horizontal)^T. Both are 0 for temporal and msq. */
uint32_t sdc_vertical_order(const sdc_format *format);
uint32_t sdc_horizontal_order(const sdc_format *format);

/* The weight of the sample `lag` places back in a difference of this order. */
static inline int sdc_difference_weight(uint32_t order, uint32_t lag) {
    static const int weights[][SDC_MAX_ORDER + 1] = {{1}, {1, -1}, {1, -2, 1}, {1, -3, 3, -1}};
    return weights[order][lag];
}

/* The steps that the window may span. */
uint32_t sdc_window_steps(const sdc_format *format);

/* The code that stands for the window's low end: a whole number, or -0.5 for msq. */
double sdc_zero_code(const sdc_format *format);

/* A plane's part of the fine tail: `depth` states, oldest first, for each of `lines` columns (or
 * rows). State k of line i is tail[first + k * lines + i], in steps. */
typedef struct sdc_tail_span {
    size_t first;
    uint32_t depth, lines;
} sdc_tail_span;

sdc_tail_span sdc_tail_of(const sdc_format *format, uint32_t plane);

#endif
