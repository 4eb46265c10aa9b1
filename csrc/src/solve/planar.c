/* Restarted Halpern iteration, in epochs that double. A small programme on which it is slow
 * goes to the interior-point method instead. */
#include <math.h>

#include "certificate.h"
#include "sweep.h"
#include "matrix.h"
#include "solvers.h"

enum { FIRST_EPOCH = 48, LONGEST_EPOCH = 32768 /* keeps k q exact in float32 */ };

/* The gap falls about as steps^(-1 / DECAY). */
static const double DECAY = 0.62;

/* Unless the caller sets a limit. Frames that are flat to within a step need the most. */
static const double LEAST_LIMIT = 2e5, LIMIT_IN_SAMPLE_STEPS = 1e10;
/* A gap that falls by under a tenth in this many steps has met the precision of float32. */
static const double PATIENCE = 1e5;

/* Work is samples times the square of the band. These allow some seconds and under 100 MB. */
static const double MOST_INTERIOR_WORK = 3e8, MOST_INTERIOR_SAMPLES = 65536;
/* The interior-point method takes about as long as this many steps for each band^2. */
static const double STEPS_PER_SQUARE_BAND = 20;

/* `expected` is the likely number of steps in all, for the progress. */
static sdc_status run_epoch(sdc_grid *grid, sdc_task *task, uint32_t length, double taken,
                            double expected) {
    for (sdc_steps steps = {.epoch_length = length}; steps.first < length;
         steps.first += steps.count) {
        if (sdc_cancelled(task))
            return SDC_CANCELLED;
        steps.count = length - steps.first < SDC_MOST_STEPS ? length - steps.first : SDC_MOST_STEPS;
        sdc_grid_advance(grid, steps);
        sdc_report(task, fmin((taken + steps.first) / expected, 0.99) *
                             sdc_programme_size(grid->programme));
    }
    return SDC_OK;
}

/* Long epochs gain most, but only an epoch's end can be measured, so the last is cut to fit. */
static uint32_t next_length(double taken, double share_done) {
    const double wanted = taken * (1.03 / share_done - 1);
    const double length = fmax(fmin(wanted, taken), 0.1 * taken);
    return (uint32_t)fmin(fmax(length, FIRST_EPOCH), LONGEST_EPOCH);
}

static sdc_status iterate(sdc_grid *grid, sdc_task *task, double limit, sdc_bounds *bounds) {
    double taken = 0, expected = limit, marked_slack = INFINITY, marked_at = 0;
    for (double length = FIRST_EPOCH;;) {
        length = fmin(length, limit - taken);
        const sdc_status status = run_epoch(grid, task, (uint32_t)length, taken, expected);
        if (status != SDC_OK)
            return status;
        taken += length;
        *bounds = sdc_with_rounding(grid->programme, sdc_grid_restart(grid));
        if (bounds->slack < 0.9 * marked_slack) {
            marked_slack = bounds->slack;
            marked_at = taken;
        }
        const double gap = sdc_relative_gap(*bounds);
        if (gap <= task->tolerance || taken == limit || taken - marked_at > PATIENCE)
            return SDC_OK;
        const double share_done = pow(task->tolerance / gap, DECAY);
        expected = fmin(taken / share_done, limit);
        length = next_length(taken, share_done);
    }
}

/* The steps after which the interior-point method is the better bet, if it ever is. */
static double handover(const sdc_programme *programme) {
    const double band = sdc_band_of(programme), size = sdc_programme_size(programme);
    if (size > MOST_INTERIOR_SAMPLES || size * band * band > MOST_INTERIOR_WORK)
        return INFINITY;
    return fmin(STEPS_PER_SQUARE_BAND * band * band, LEAST_LIMIT);
}

sdc_status sdc_solve_planar(const sdc_programme *programme, sdc_task *task, sdc_bounds *bounds) {
    const double usual =
        fmax(LEAST_LIMIT, ceil(LIMIT_IN_SAMPLE_STEPS / sdc_programme_size(programme)));
    const double limit = task->max_iterations ? task->max_iterations : usual;
    sdc_grid grid;
    sdc_status status = sdc_grid_new(programme, task->threads, &grid);
    if (status == SDC_OK)
        status = iterate(&grid, task, fmin(limit, handover(programme)), bounds);
    const bool hand_over = status == SDC_OK && handover(programme) < limit &&
                           sdc_relative_gap(*bounds) > task->tolerance;
    if (status == SDC_OK && !hand_over)
        sdc_grid_write(&grid);
    sdc_grid_free(&grid);
    return hand_over ? sdc_solve_interior(programme, 1, task, bounds) : status;
}
