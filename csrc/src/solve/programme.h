/* One linear programme: a plane, a patch or a line, in steps (see frame.h).
 *
 * With z = q + D^vertical u (D^horizontal)^T, the differences of z are d = K u + c, and we minimise
 * |d|_1 over the box |u| <= radius. Any p with |p| <= 1 proves a bound. With g = K^T p, the
 * objective exceeds the optimum by at most
 *
 *     sum (|d| - p d) + sum (radius |g| + u g),
 *
 * in which no term is negative, so nothing cancels. */
#ifndef SDC_PROGRAMME_H
#define SDC_PROGRAMME_H

#include <stdbool.h>

#include "format.h"

typedef struct sdc_programme {
    double *samples; /* q on entry, z on return */
    size_t stride;
    uint32_t height, width; /* a line is one row */
    uint32_t vertical_order, horizontal_order, tv_order;
    bool planar;    /* differences down the columns count, as well as along the rows */
    bool circulant; /* class 3: differences wrap, and the last states are held near 0 */
    double radius;
    double largest; /* no |q| is more */
    double black;   /* the position of input 0, which D^T sets beyond the last sample */
} sdc_programme;

typedef struct sdc_bounds {
    double objective;
    double slack; /* at least the objective less the optimum */
} sdc_bounds;

/* What a solver is asked for, and how it keeps in touch. */
typedef struct sdc_task {
    double tolerance;
    uint32_t max_iterations; /* or 0 */
    uint32_t threads;
    sdc_progress *progress;
    uint32_t reported; /* this programme's part of progress->done */
} sdc_task;

static inline size_t sdc_programme_size(const sdc_programme *programme) {
    return (size_t)programme->height * programme->width;
}

/* The bounds, widened by all that rounding can have hidden in them and in the image. */
sdc_bounds sdc_with_rounding(const sdc_programme *programme, sdc_bounds bounds);

/* The slack over the least that the optimum can be; infinite if that is 0. */
double sdc_relative_gap(sdc_bounds bounds);

/* If the black image is feasible, writes it and sets *found: no relative gap could prove it. */
sdc_status sdc_try_black(const sdc_programme *programme, bool *found);

bool sdc_cancelled(const sdc_task *task);

/* Raises the programme's part of the progress to `samples`. */
void sdc_report(sdc_task *task, double samples);

#endif
