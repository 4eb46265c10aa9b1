/* From the steps that a caller wants to the whole numbers of some unit that a frame stores. */
#ifndef SDC_SPACETIME_STEPS_H
#define SDC_SPACETIME_STEPS_H

#include "spacetime.h"

/* Fills the header's unit and tables. It keeps `unit`, that of the frame before or 0, if it can.
 * False if the profiles are not valid. */
bool sdc_choose_steps(const sdc_profile *profiles, const sdc_profile *noises, size_t planes,
                      bool whole_samples, double unit, sdc_spacetime_header *header);

#endif
