/* How input units become the quantizer's integers, in which a step is a power of two. */
#ifndef SDC_ENCODE_SCALE_H
#define SDC_ENCODE_SCALE_H

#include "sdcam.h"

/* The bytes of a state. Narrower lanes are faster, but offer fewer steps to choose from. */
typedef enum sdc_lanes { SDC_LANES_16 = 2, SDC_LANES_32 = 4, SDC_LANES_64 = 8 } sdc_lanes;

/* The square-root curve maps the window onto 0 to this, before the gain. */
enum { SDC_CURVE_TOP = UINT16_MAX };

/* With 16- and 32-bit lanes the quantizer's input is exactly (sample - lo) * gain, so nothing
 * drifts however long the sums. With 64, each sample is rounded once to a fine grid. */
typedef struct sdc_scale {
    sdc_lanes lanes;
    uint32_t step_bits;
    uint32_t gains[SDC_MAX_PLANES];
    double steps[SDC_MAX_PLANES]; /* in input units */
} sdc_scale;

/* Depends on its arguments alone, so that every processor makes the same codes. */
sdc_status sdc_choose_scale(const sdc_format *format, sdc_layout layout, const sdc_window *windows,
                            sdc_scale *scale);

#endif
