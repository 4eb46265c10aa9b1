/* The lattice's kernels between a row of samples and its two lines of places. Settings come in
 * pairs, for even and odd columns. Buffers have SDC_LINE_MARGIN items of room on both sides. */
#ifndef SDC_LATTICE_ROWS_H
#define SDC_LATTICE_ROWS_H

#include "encode/kernels.h"
#include "lattice.h"

/* With wider steps, the running sum of 32 samples could pass 16 bits. */
enum { SDC_WIDEST_WORD_STEP = 640 };

/* Whole samples and whole steps, at the first order. States are in input units. */
typedef struct sdc_word_row {
    const uint8_t *samples; /* 16-bit words with `bias` added, with a line's margin after them */
    uint32_t width, period, bias;
    uint32_t steps[2];
    bool vertical, horizontal; /* where the error comes from; time counts as vertical */
    const int16_t *before;     /* the states above, or a frame ago */
    int16_t *after;            /* may be the same memory */
    uint16_t *lines[2];        /* each place's low 16 bits */
} sdc_word_row;

/* Any samples and any levels. */
typedef struct sdc_real_row {
    double *samples;
    uint32_t width;
    sdc_levels levels[2];
    const double *before; /* each sample's predecessor's state */
    double *after;
    int32_t *places;
} sdc_real_row;

/* A fraction of a step, as sdc_encode_kernels.quantize_64 takes it. */
enum { SDC_FRACTION_BITS = 48 };

/* Those that return a bool give false for a sample that is not finite or has no place. */
typedef struct sdc_row_kernels {
    void (*quantize_words)(const sdc_word_row *row);
    void (*load_reals)(const sdc_source *source, double *samples);
    /* For a sample with one predecessor at most. In `along`, that is earlier in the same row. */
    bool (*quantize_reals)(const sdc_real_row *row);
    bool (*quantize_along)(const sdc_real_row *row);
    /* Rounds each sample to its nearest place, and gives what is left over. */
    bool (*split_fractions)(const sdc_real_row *row, uint64_t *fractions);
    /* Between places and the lines of the low and the high layer, in that order. */
    void (*split_places)(const int32_t *places, size_t width, uint16_t *const lines[4]);
    void (*join_places)(uint16_t *const lines[4], const int32_t floors[2], size_t width,
                        int32_t *places);
    void (*take_values)(const int32_t *places, const sdc_levels levels[2], size_t width,
                        double *values);
} sdc_row_kernels;

/* The fastest that may run. */
void sdc_rows_init(sdc_row_kernels *kernels);
void sdc_rows_init_simd(sdc_row_kernels *kernels);

#endif
