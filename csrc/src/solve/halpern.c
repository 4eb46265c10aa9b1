/* Restarted Halpern iteration (Lu & Yang, arXiv 2407.16144), in epochs that grow. */
#include <math.h>

#include "grid.h"
#include "solvers.h"

enum { FIRST_EPOCH = 32, MOST_STEPS = 200000 };

static sdc_status run_epoch(sdc_grid *grid, const sdc_task *task, double balance, uint32_t length) {
    const sdc_programme *programme = grid->programme;
    const double norm = sqrt(2) * (1 << (2 * programme->vertical_order + programme->tv_order));
    sdc_steps steps = {.primal_size = (float)(balance / norm),
                       .dual_size = (float)(1 / (balance * norm)),
                       .epoch_length = length};
    for (; steps.first < length; steps.first += steps.count) {
        if (sdc_cancelled(task))
            return SDC_CANCELLED;
        steps.count = length - steps.first < SDC_MOST_STEPS ? length - steps.first : SDC_MOST_STEPS;
        sdc_grid_advance(grid, steps);
    }
    return SDC_OK;
}

static sdc_status iterate(sdc_grid *grid, sdc_task *task, sdc_bounds *bounds) {
    double balance = 0.2;
    for (uint32_t taken = 0; taken < MOST_STEPS;) {
        const uint32_t length = FIRST_EPOCH + (uint32_t)(0.3 * taken);
        const sdc_status status = run_epoch(grid, task, balance, length);
        if (status != SDC_OK)
            return status;
        taken += length;
        const sdc_row_sums sums = sdc_grid_restart(grid);
        *bounds =
            sdc_with_rounding(grid->programme, (sdc_bounds){sums.objective, sums.difference_slack +
                                                                                sums.state_slack});
        const double gap = sdc_relative_gap(*bounds);
        if (gap <= task->tolerance)
            break;
        sdc_report(task, sdc_programme_size(grid->programme) * pow(task->tolerance / gap, 0.6));
        if (sums.state_travel > 0 && sums.dual_travel > 0)
            balance = sqrt(balance * sqrt(sums.state_travel / sums.dual_travel));
    }
    return SDC_OK;
}

sdc_status sdc_solve_halpern(const sdc_programme *programme, sdc_task *task, sdc_bounds *bounds) {
    sdc_grid grid;
    sdc_status status = sdc_grid_new(programme, task->threads, &grid);
    if (status == SDC_OK && (status = iterate(&grid, task, bounds)) == SDC_OK)
        sdc_grid_write(&grid);
    sdc_grid_free(&grid);
    return status;
}
