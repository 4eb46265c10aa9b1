/* The steps that advance a grid's iterate. */
#ifndef SDC_SWEEP_H
#define SDC_SWEEP_H

#include "grid.h"

/* Steps first + 1 to first + count of an epoch. Step `end` is its last, and ends feasible. */
typedef struct sdc_steps {
    uint32_t first, count, end;
} sdc_steps;

/* Starts an epoch at the anchor, as if `skipped` steps had been taken, which weakens the anchor's
 * pull. The state's steps grow by `balance`, a power of two, and the dual's shrink by as much. */
void sdc_grid_begin(sdc_grid *grid, uint32_t skipped, float balance);

/* After an epoch's last step, makes fields first to last of the iterate the anchor's. */
void sdc_grid_keep(sdc_grid *grid, size_t first, size_t last);

/* Takes at most SDC_MOST_STEPS steps. */
void sdc_grid_advance(sdc_grid *grid, sdc_steps steps);

/* Every sweep gives the same bits, subnormal numbers aside. */
void sdc_sweep_plain(const sdc_grid *grid, const sdc_band *band, sdc_steps steps);
void sdc_sweep_simd(const sdc_grid *grid, const sdc_band *band, sdc_steps steps);

#endif
