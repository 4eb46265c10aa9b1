/* The certificate of a float32 point, in double precision. It shares no arithmetic with the
 * sweeps, so a fault in them cannot make a gap look smaller than it is. */
#ifndef SDC_CERTIFICATE_H
#define SDC_CERTIFICATE_H

#include "grid.h"

/* Measures the anchor. */
sdc_bounds sdc_grid_measure(sdc_grid *grid);

/* Writes the anchor's z over the programme's samples. */
void sdc_grid_write(const sdc_grid *grid);

#endif
