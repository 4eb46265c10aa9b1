#include "programme.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>

sdc_bounds sdc_with_rounding(const sdc_programme *programme, sdc_bounds bounds) {
    /* A sample is below largest + |black| + 16 radius steps and is rounded under 8 times on its way
     * into a difference or the image; each difference weighs 2^tv_order of them. The same covers g.
     */
    const double differences = (programme->planar ? 2.0 : 1.0) * sdc_programme_size(programme);
    const double stencils =
        differences * (4 << programme->tv_order) *
        (2 * (programme->largest + 16 * programme->radius) + fabs(programme->black));
    const double sums =
        (3.0 * sdc_programme_size(programme) + 16) * (bounds.objective + bounds.slack);
    bounds.slack += DBL_EPSILON * (stencils + sums);
    return bounds;
}

double sdc_relative_gap(sdc_bounds bounds) {
    const double least = bounds.objective - bounds.slack;
    return least > 0 ? bounds.slack / least : INFINITY;
}

/* Sums black - q into states, and stops at the first that leaves the box. */
static bool black_is_feasible(const sdc_programme *programme, double *column_sums) {
    for (uint32_t y = 0; y < programme->height; y++) {
        double row_sums[SDC_MAX_ORDER] = {0};
        for (uint32_t x = 0; x < programme->width; x++) {
            double state = programme->black - programme->samples[y * programme->stride + x];
            for (uint32_t k = 0; k < programme->horizontal_order; k++)
                state = row_sums[k] += state;
            for (uint32_t k = 0; k < programme->vertical_order; k++)
                state = column_sums[(size_t)x * programme->vertical_order + k] += state;
            if (fabs(state) > programme->radius + 1e-10)
                return false;
        }
    }
    return true;
}

sdc_status sdc_try_black(const sdc_programme *programme, bool *found) {
    const size_t sums = (size_t)programme->width * programme->vertical_order;
    double *column_sums = sums ? calloc(sums, sizeof *column_sums) : NULL;
    if (sums && !column_sums)
        return SDC_OUT_OF_MEMORY;
    *found = !programme->circulant && black_is_feasible(programme, column_sums);
    free(column_sums);
    for (uint32_t y = 0; *found && y < programme->height; y++)
        for (uint32_t x = 0; x < programme->width; x++)
            programme->samples[y * programme->stride + x] = programme->black;
    return SDC_OK;
}

bool sdc_cancelled(const sdc_task *task) {
    return task->progress && __atomic_load_n(&task->progress->cancel, __ATOMIC_RELAXED);
}

void sdc_report(sdc_task *task, double samples) {
    if (!task->progress || !(samples > task->reported))
        return;
    __atomic_fetch_add(&task->progress->done, (uint32_t)samples - task->reported, __ATOMIC_RELAXED);
    task->reported = (uint32_t)samples;
}
