/* The running sum of z must stay within 1/2 of that of q. The shortest path through this tube,
 * leaving it with the slope of black, has the least total variation. */
#include <math.h>
#include <stdlib.h>

#include "solvers.h"

/* Both are multiples of 1/2, so the products that compare slopes are exact. */
typedef struct {
    double index, height;
} point;

/* The shortest path from the string's last knot, at `first`, to the newest point of one wall. */
typedef struct {
    point *points;
    size_t first, last;
    double side; /* 1 for the floor, -1 for the ceiling; also the dual value at a knot there */
} chain;

typedef struct {
    double *samples;
    point knot;
    double knot_side, knot_sum; /* the sum is that of q */
    double *states, *duals;
} string;

/* Lays the string straight from its last knot for `length` samples. */
static void lay(string *taut, size_t length, double slope, double side) {
    const size_t start = (size_t)taut->knot.index;
    const double dual_slope = (side - taut->knot_side) / (double)length;
    for (size_t k = 1; k <= length; k++) {
        const size_t at = start + k - 1;
        taut->knot_sum += taut->samples[at];
        taut->states[at] = taut->knot.height - taut->knot_sum + slope * (double)k;
        taut->duals[at] = side - dual_slope * (double)(length - k);
        taut->samples[at] = slope;
    }
}

/* Fixes the chain's first edge as part of the string. */
static void tie(string *taut, chain *wall) {
    const point next = wall->points[++wall->first];
    const double length = next.index - taut->knot.index;
    lay(taut, (size_t)length, (next.height - taut->knot.height) / length, wall->side);
    taut->knot = next;
    taut->knot_side = wall->side;
}

/* Positive if `c` lies above the line from `a` through `b`. */
static double turn(point a, point b, point c) {
    return (c.height - a.height) * (b.index - a.index) -
           (b.height - a.height) * (c.index - a.index);
}

static inline void extend(string *taut, chain *wall, chain *opposite, point next) {
    point *points = wall->points;
    while (wall->last > wall->first &&
           wall->side * turn(points[wall->last - 1], points[wall->last], next) >= 0)
        wall->last--;
    if (wall->last == wall->first) {
        while (opposite->last > opposite->first &&
               wall->side * turn(taut->knot, opposite->points[opposite->first + 1], next) > 0)
            tie(taut, opposite);
        points[wall->first] = taut->knot;
    }
    points[++wall->last] = next;
}

/* Follows a wall for as long as it blocks a string with the slope of black. */
static void leave(string *taut, chain *wall, double black) {
    while (wall->last > wall->first) {
        const point next = wall->points[wall->first + 1];
        const double rise = next.height - taut->knot.height;
        if (next.index <= taut->knot.index ||
            wall->side * (rise - black * (next.index - taut->knot.index)) <= 0)
            return;
        tie(taut, wall);
    }
}

static sdc_bounds certify(const sdc_programme *line, const string *taut) {
    const double *z = taut->samples, *p = taut->duals;
    sdc_bounds bounds = {0};
    for (size_t i = 0; i < line->width; i++) {
        const bool last = i + 1 == line->width;
        const double d = z[i] - (last ? line->black : z[i + 1]);
        const double g = p[i] - (i ? p[i - 1] : 0) - (last ? 0 : p[i + 1] - p[i]);
        bounds.objective += fabs(d);
        bounds.slack += fabs(fabs(d) - p[i] * d) + fabs(0.5 * fabs(g) + taut->states[i] * g);
    }
    return sdc_with_rounding(line, bounds);
}

sdc_status sdc_solve_taut_string(const sdc_programme *line, sdc_bounds *bounds) {
    const size_t length = line->width;
    point *points = malloc(3 * (length + 1) * sizeof *points);
    if (!points)
        return SDC_OUT_OF_MEMORY;
    chain below = {.points = points, .side = 1},
          above = {.points = points + length + 1, .side = -1};
    string taut = {.samples = line->samples, .states = (double *)(points + 2 * (length + 1))};
    taut.duals = taut.states + length;
    below.points[0] = above.points[0] = taut.knot;

    double sum = 0;
    for (size_t i = 0; i < length; i++) {
        sum += line->samples[i];
        extend(&taut, &below, &above, (point){(double)(i + 1), sum - 0.5});
        extend(&taut, &above, &below, (point){(double)(i + 1), sum + 0.5});
    }
    const double before = taut.knot.index;
    leave(&taut, &below, line->black);
    if (taut.knot.index == before)
        leave(&taut, &above, line->black);
    if (taut.knot.index < length)
        lay(&taut, length - (size_t)taut.knot.index, line->black, taut.knot_side);

    *bounds = certify(line, &taut);
    free(points);
    return SDC_OK;
}
