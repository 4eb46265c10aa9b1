/* The constants that steer the fast decoder, in steps of the quantizer. */
#ifndef SDC_FAST_SCHEDULES_H
#define SDC_FAST_SCHEDULES_H

#include <stdint.h>

/* A link joins two neighbouring samples. The last two are the diagonals of a 2x2 cell. */
enum { SDC_ACROSS, SDC_DOWN, SDC_FALLING, SDC_RISING, SDC_LINKS };

enum { SDC_AXES = 3, SDC_DIAGONALS = 12 }; /* sets of links, as bits */

enum { SDC_STEPS_A_STAGE = 4 };

/* The share of a stage's edge below which activity leaves a link its full weight. */
#define SDC_PLATEAU 0.2

/* A stage weighs every link, and then takes a few steps down the weighted sum of squared jumps.
 * A weight falls along a parabola from its pull, on the plateau, to 0 where the link's activity
 * reaches the edge. Activity is the local mean of parallel jumps, each limited to `cap`, but at
 * least half the link's own jump. A pair of links with no pull costs nothing, nor does a step of 0.
 */
typedef struct sdc_stage {
    double edge, cap;
    double pulls[SDC_LINKS];
    double steps[SDC_STEPS_A_STAGE], momenta[SDC_STEPS_A_STAGE];
} sdc_stage;

typedef struct sdc_schedule {
    const sdc_stage *stages;
    uint32_t count;
} sdc_schedule;

extern const sdc_schedule sdc_first_2d_schedule, sdc_second_2d_schedule;

/* Rows use these too, with across and down exchanged. */
extern const sdc_schedule sdc_first_column_schedule, sdc_second_column_schedule,
    sdc_third_column_schedule;

/* Temporal frames, decoded alone. */
extern const sdc_schedule sdc_run_start_schedule, sdc_mid_run_schedule;

#endif
