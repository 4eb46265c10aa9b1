/* The float32 iterate of a planar programme, and how threads share it. */
#ifndef SDC_GRID_H
#define SDC_GRID_H

#include "programme.h"

/* A row of the iterate holds five fields, `pitch` floats apart: u and e, then the duals m, and p
 * for the differences down and across (see sweep_template.h). A fixed row holds the anchor's five,
 * then q. Zeros surround every field. */
enum { SDC_STATE, SDC_ERROR, SDC_MULTIPLIER, SDC_DOWN, SDC_ACROSS, SDC_FIELDS };
enum { SDC_INPUT = SDC_FIELDS, SDC_FIXED_FIELDS };

enum { SDC_GRID_PAD = 8, SDC_RINGS = 2, SDC_MOST_STEPS = 16, SDC_SCRATCH_ROWS = 9 };

/* Rows top to bottom - 1 are one thread's. It steps private copies of its neighbours' nearest rows
 * too, so it runs several steps without waiting, and gets what a single thread would. */
typedef struct sdc_band {
    uint32_t top, bottom;
    float *above[2], *below[2]; /* the neighbours fill one copy while the other is in use */
    float *rings;               /* recent rows of each stage, for each step in flight */
    double *scratch;            /* for the certificate */
} sdc_band;

typedef struct sdc_grid {
    const sdc_programme *programme;
    size_t pitch;
    float *iterate, *fixed;
    float *zeros;                           /* a row beyond the edges */
    float black;                            /* like q, less the mean of q */
    float state_size, error_size, tie_size; /* a, b and c */
    float dual_bound;                       /* 1 / sigma: p is held over sigma */
    float balance;                          /* its factor over the usual one */
    uint32_t ghost_rows, ring_rows, steps_in_flight;
    uint32_t band_count, copy;
    sdc_band *bands;
    sdc_bounds *sums; /* of each row, so that they add up alike for any number of bands */
    float *memory;
} sdc_grid;

static inline float *sdc_iterate_row(const sdc_grid *grid, size_t y) {
    return grid->iterate + y * SDC_FIELDS * grid->pitch;
}

static inline float *sdc_fixed_row(const sdc_grid *grid, size_t y) {
    return grid->fixed + y * SDC_FIXED_FIELDS * grid->pitch;
}

/* The rows on either side on which one step depends. */
static inline uint32_t sdc_reach(uint32_t order, uint32_t tv_order) {
    return order > tv_order ? order : tv_order;
}

/* Of one step. Rows of the picture end in black, so zeros follow them for the next step's sake. */
static inline size_t sdc_ring_floats(const sdc_grid *grid) {
    return SDC_RINGS * grid->ring_rows * grid->pitch + SDC_GRID_PAD;
}

static inline size_t sdc_ghost_floats(const sdc_grid *grid) {
    return (size_t)grid->ghost_rows * SDC_FIELDS * grid->pitch;
}

/* The threads that one grid can keep busy. */
uint32_t sdc_most_bands(const sdc_programme *programme);

/* Starts from u = p = 0. Call sdc_grid_free whatever it returns. */
sdc_status sdc_grid_new(const sdc_programme *programme, uint32_t threads, sdc_grid *grid);
void sdc_grid_free(sdc_grid *grid);

#endif
