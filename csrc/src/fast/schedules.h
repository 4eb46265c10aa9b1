/* The constants that steer the fast decoder, in steps of the quantizer. */
#ifndef SDC_FAST_SCHEDULES_H
#define SDC_FAST_SCHEDULES_H

#include "sdcam.h"

/* A link joins two neighbouring samples. The last two are the diagonals of a 2x2 cell. */
enum { SDC_ACROSS, SDC_DOWN, SDC_FALLING, SDC_RISING, SDC_LINKS };

enum { SDC_AXES = 3, SDC_DIAGONALS = 12, SDC_ALL_LINKS = 15 }; /* sets of links, as bits */

enum { SDC_STEPS_A_STAGE = 4 };

/* A stage weighs every link, and then takes a few steps down the weighted sum of squared jumps.
 * A weight falls along a parabola from its pull to 0, as the link's activity rises from `plateau`
 * times the edge to the edge. Activity is the local mean of parallel jumps, each limited to `cap`,
 * but at least `own` times the link's own jump. States keep within `bound` times their radius.
 * A pair of links with no pull costs nothing, nor does a step of 0. */
typedef struct sdc_stage {
    double edge, cap, plateau, own, bound;
    double pulls[SDC_LINKS];
    double steps[SDC_STEPS_A_STAGE], momenta[SDC_STEPS_A_STAGE];
} sdc_stage;

typedef struct sdc_schedule {
    const sdc_stage *stages;
    uint32_t count;
    uint32_t halo; /* the samples that a tile reads on either side */
} sdc_schedule;

extern const sdc_schedule sdc_first_2d_schedule, sdc_second_2d_schedule;

/* For first-order 2D at a fixed rate: as close as the first, with fewer links and steps. */
extern const sdc_schedule sdc_quick_2d_schedule;

/* Rows use these too, with across and down exchanged. */
extern const sdc_schedule sdc_first_column_schedule, sdc_second_column_schedule,
    sdc_third_column_schedule;

/* Temporal frames, decoded alone. */
extern const sdc_schedule sdc_run_start_schedule, sdc_mid_run_schedule;

/* sdc_decode_fast by a schedule of the caller's, for tuning and for the learned decoder. NULL is
 * the frame's own, but never the quick one. This is not public. */
sdc_status sdc_decode_scheduled(const sdc_frame *frame, const sdc_schedule *schedule,
                                uint32_t threads, float *image, size_t count);

#endif
