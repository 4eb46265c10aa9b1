/* The steps that advance a grid's iterate. */
#ifndef SDC_SWEEP_H
#define SDC_SWEEP_H

#include "grid.h"

/* Steps first to first + count - 1 of an epoch, whose last step ends on a feasible point. */
typedef struct sdc_steps {
    uint32_t first, count, epoch_length;
} sdc_steps;

/* Takes at most SDC_MOST_STEPS steps. */
void sdc_grid_advance(sdc_grid *grid, sdc_steps steps);

/* Every sweep gives the same bits, subnormal numbers aside. */
void sdc_sweep_plain(const sdc_grid *grid, const sdc_band *band, sdc_steps steps);
void sdc_sweep_simd(const sdc_grid *grid, const sdc_band *band, sdc_steps steps);

#endif
