/* The kernels of spacetime. Every line has SDC_LINE_GROUP samples of room on both sides, and a
 * kernel may write anything up to the end of its last group. */
#ifndef SDC_SPACETIME_ROWS_H
#define SDC_SPACETIME_ROWS_H

#include "spacetime.h"

enum { SDC_EVEN, SDC_ODD };

/* One plane's part of a row. Lines that come in twos are its even samples and its odd ones.
 *
 * A sample is predicted by a slow local level, as far as that agrees with its nearest neighbours.
 * The level is free of their noise, and they follow stars and edges. */
typedef struct sdc_plane_row {
    size_t pairs;
    const sdc_step_table *table;
    const uint16_t *reference[2];
    uint16_t *differences[2]; /* from the reference: the row above's, and then this row's */
    uint16_t *levels;         /* in eighths of a unit: likewise */
    uint16_t *ranks[2];
    uint16_t *steps;                                     /* of each pair */
    uint16_t *reciprocals, *smooth_levels, *even_levels; /* scratch */
    uintptr_t upcoming_reference; /* that of the next row, which is worth fetching */
} sdc_plane_row;

/* What only the encoder has. Errors and debts are in eighths of a unit. */
typedef struct sdc_feedback {
    const uint16_t *samples[2];
    const int16_t *debts[2];
    int16_t *new_debts[2];
    int16_t *down[2];   /* the error for the sample below: from the row above, then from this row */
    int16_t *beside[2]; /* that for each of two samples in the line that is quantized next */
    const int16_t *kept;   /* all ones for samples whose error is fed back, and otherwise zeros */
    uintptr_t upcoming[2]; /* memory that the next row needs, four bytes for each pair here */
} sdc_feedback;

typedef struct sdc_spacetime_kernels {
    /* Returns the greatest size of a new debt. */
    uint32_t (*quantize)(const sdc_plane_row *row, const sdc_feedback *feedback);
    void (*restore)(const sdc_plane_row *row);
    /* From a row of 16-bit words to its lines, `pitch` apart. Returns all their bits, ORed. */
    uint32_t (*split)(const sdc_geometry *geometry, const uint8_t *words, uint16_t *lines);
    /* The other way, from lines anywhere, adding a row of a picture. */
    void (*join)(const sdc_geometry *geometry, uint16_t *const lines[4], const uint16_t *picture,
                 uint16_t *words);
    /* False if a sample is more than 2^30 units from zero, or is no number. */
    bool (*round_to_units)(const double *samples, double unit, size_t count, int32_t *units,
                           uint16_t *words);
    /* Each result is the number nearest to `near` that has these low bits. They may be one array.
     */
    void (*unwrap)(const uint16_t *words, const int32_t *near, size_t count, int32_t *results);
    /* The same near whole samples. */
    void (*unwrap_words)(const uint16_t *words, const uint8_t *near, uint32_t bias, size_t count,
                         int32_t *results);
    /* True if some value is not the one that `unwrap` would give from the value above. */
    bool (*has_carries)(const int32_t *values, const int32_t *above, size_t count);
    /* Adds a row of lines to its sums. For the last of 2^shift rows, leaves their mean instead. */
    void (*add)(const uint16_t *lines, size_t count, bool first, uint32_t shift, uint16_t *sums);
    void (*to_doubles)(const int32_t *values, double unit, size_t count, size_t stride, double *to);
    void (*to_floats)(const int32_t *values, double unit, size_t count, size_t stride, float *to);
} sdc_spacetime_kernels;

/* The fastest that may run. */
void sdc_spacetime_kernels_init(sdc_spacetime_kernels *kernels);
void sdc_spacetime_kernels_init_simd(sdc_spacetime_kernels *kernels);
void sdc_spacetime_kernels_init_wide(sdc_spacetime_kernels *kernels);

/* A neighbour beyond a line's end stands for the nearest that there is. */
static inline void sdc_edges_before_evens(const sdc_plane_row *row) {
    row->differences[SDC_ODD][-1] = row->differences[SDC_EVEN][0];
    row->levels[-1] = row->levels[0];
    row->levels[row->pairs] = row->levels[row->pairs - 1];
}

static inline void sdc_edges_before_odds(const sdc_plane_row *row) {
    row->differences[SDC_EVEN][row->pairs] = row->differences[SDC_EVEN][row->pairs - 1];
}

#endif
