/* Restarted Halpern iteration (Lu & Yang, arXiv 2407.16144). A small programme on which it is slow
 * goes to the interior-point method instead. */
#include <math.h>

#include "grid.h"
#include "matrix.h"
#include "solvers.h"

enum { FIRST_EPOCH = 48, LONGEST_EPOCH = 32768 /* keeps k q exact in float32 */ };

/* The gap falls about as steps^(-1 / DECAY). */
static const double DECAY = 0.62;
static const double MOST_STEPS = 200000;

/* In samples times the square of the band: some seconds' work, and under 60 MB. */
static const double MOST_INTERIOR_WORK = 3e8;
/* The interior-point method takes about as long as this many steps for each band^2. */
static const double STEPS_PER_SQUARE_BAND = 20;

static sdc_status run_epoch(sdc_grid *grid, const sdc_task *task, uint32_t length) {
    for (sdc_steps steps = {.epoch_length = length}; steps.first < length;
         steps.first += steps.count) {
        if (sdc_cancelled(task))
            return SDC_CANCELLED;
        steps.count = length - steps.first < SDC_MOST_STEPS ? length - steps.first : SDC_MOST_STEPS;
        sdc_grid_advance(grid, steps);
    }
    return SDC_OK;
}

/* Long epochs gain most, but only an epoch's end can be measured, so the last is cut to fit. */
static uint32_t next_length(double taken, double share_done) {
    const double wanted = taken * (1.03 / share_done - 1);
    const double length = fmax(fmin(wanted, taken), 0.1 * taken);
    return (uint32_t)fmin(fmax(length, FIRST_EPOCH), LONGEST_EPOCH);
}

static sdc_status iterate(sdc_grid *grid, sdc_task *task, double most_steps, sdc_bounds *bounds) {
    double taken = 0;
    for (uint32_t length = FIRST_EPOCH;;) {
        const sdc_status status = run_epoch(grid, task, length);
        if (status != SDC_OK)
            return status;
        taken += length;
        *bounds = sdc_with_rounding(grid->programme, sdc_grid_restart(grid));
        const double gap = sdc_relative_gap(*bounds);
        if (gap <= task->tolerance || taken >= most_steps) {
            return SDC_OK;
        }
        const double share_done = pow(task->tolerance / gap, DECAY);
        sdc_report(task, (double)sdc_programme_size(grid->programme) *
                             fmax(share_done, taken / most_steps));
        length = (uint32_t)fmin(next_length(taken, share_done), ceil(most_steps - taken));
    }
}

sdc_status sdc_solve_planar(const sdc_programme *programme, sdc_task *task, sdc_bounds *bounds) {
    const double band = (double)sdc_band_of(programme);
    const double size = (double)sdc_programme_size(programme);
    const bool small = size * band * band <= MOST_INTERIOR_WORK && size <= 65536;
    const double most_steps =
        small ? fmin(STEPS_PER_SQUARE_BAND * band * band, MOST_STEPS) : MOST_STEPS;
    sdc_grid grid;
    sdc_status status = sdc_grid_new(programme, task->threads, &grid);
    if (status == SDC_OK)
        status = iterate(&grid, task, most_steps, bounds);
    const bool start_again =
        status == SDC_OK && small && sdc_relative_gap(*bounds) > task->tolerance;
    if (status == SDC_OK && !start_again)
        sdc_grid_write(&grid);
    sdc_grid_free(&grid);
    return start_again ? sdc_solve_interior(programme, 1, task, bounds) : status;
}
