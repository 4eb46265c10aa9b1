/* The encoder's kernels. Each works on a line: one row of a grey image or a mosaic, or one channel
 * of an RGB row. A mosaic's line holds two planes, so settings come in pairs, for even and odd x.
 *
 * Every buffer but the source has SDC_LINE_MARGIN items of room on both sides. Kernels may write
 * anything past a line's end, and expect zeros before the start of states and sums. */
#ifndef SDC_ENCODE_KERNELS_H
#define SDC_ENCODE_KERNELS_H

#include <stdbool.h>

#include "format.h"
#include "scale.h"

enum { SDC_CACHE_LINE_WORDS = 32, SDC_GROUP = 64, SDC_LINE_MARGIN = 2 * SDC_GROUP };

typedef struct sdc_source {
    const uint8_t *row;
    sdc_layout layout;
    uint32_t shift;
    uint32_t width;
    uint32_t channel, channels;
} sdc_source;

/* An RGB row counts as three, one for each channel. */
static inline sdc_source sdc_source_of(const sdc_format *format, const sdc_image *image,
                                       size_t row) {
    const uint32_t channels = format->colour == SDC_RGB ? 3 : 1;
    return (sdc_source){.row = image->data + row / channels * image->stride,
                        .layout = image->layout,
                        .shift = image->shift,
                        .width = format->width,
                        .channel = (uint32_t)(row % channels),
                        .channels = channels};
}

/* Bit i of the mask is set if sample x + i lies outside the window. */
typedef struct sdc_outlier_group {
    uint64_t mask;
    uint32_t x;
} sdc_outlier_group;

typedef struct sdc_line {
    uint32_t width;
    uint32_t period;  /* the distance between samples of one plane */
    uint32_t segment; /* the samples from one horizontal reset of the state to the next */
    uint32_t vertical_order, horizontal_order; /* time counts as vertical */
    uint32_t step_bits;
    uint32_t zero_code, top_code;
    uint32_t gains[2];
    const void *above[SDC_MAX_ORDER]; /* earlier lines' states u, nearest first */
    void *states;                     /* this line's; for temporal, the same as above[0] */
    void *sums;                       /* scratch; 64-bit lanes bring their input here */
    uint16_t *samples;                /* 16- and 32-bit lanes' input; replaced by the codes */
    uintptr_t upcoming;               /* the next source row, worth prefetching */
} sdc_line;

static inline size_t sdc_segment_end(const sdc_line *line, size_t start) {
    return line->width - start < line->segment ? line->width : start + line->segment;
}

typedef struct sdc_encode_kernels {
    /* Writes each integer sample's distance above lo, limited to the window. Returns the number
     * of groups with outliers. */
    size_t (*load_words)(const sdc_source *source, const uint16_t lo[2], const uint16_t hi[2],
                         uint16_t *samples, sdc_outlier_group *groups);
    /* The same without a window. */
    void (*unpack_words)(const sdc_source *source, uint16_t *samples);
    /* Replaces each sample by round(sqrt(sample) * factor). */
    void (*take_roots)(uint16_t *samples, size_t width, const float factors[2]);
    /* The same two steps for 64-bit lanes: each window maps onto 0 to `top`. NaN is an outlier. */
    size_t (*load_values)(const sdc_source *source, const sdc_window windows[2], bool roots,
                          double top, uint64_t *sums, sdc_outlier_group *groups);
    void (*quantize_16)(const sdc_line *line);
    void (*quantize_32)(const sdc_line *line);
    void (*quantize_64)(const sdc_line *line);
    void (*pack_blocks)(const uint16_t *codes, size_t blocks, uint32_t bits, uint8_t *packed);
} sdc_encode_kernels;

/* For code that is specialised by (vertical order, horizontal order). */
#define SDC_EACH_ORDER_PAIR(X)                                                                     \
    X(1, 1) X(1, 0) X(0, 1) X(2, 2) X(2, 0) X(0, 2) X(3, 0) X(0, 3) X(0, 0)

/* The fastest that may run. */
void sdc_encode_kernels_init(sdc_encode_kernels *kernels);

/* The plain C kernels, which define the results. */
void sdc_load_init(sdc_encode_kernels *kernels);
void sdc_recursion_init(sdc_encode_kernels *kernels);

/* These replace plain kernels with vector ones that match them bit for bit. */
void sdc_load_init_simd(sdc_encode_kernels *kernels);
void sdc_narrow_init_simd(sdc_encode_kernels *kernels);
void sdc_wide_init_simd(sdc_encode_kernels *kernels);
void sdc_packing_init_simd(sdc_encode_kernels *kernels);

#endif
