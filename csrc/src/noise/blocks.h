/* Measures a plane's noise in small blocks, at the same places in every frame. */
#ifndef SDC_NOISE_BLOCKS_H
#define SDC_NOISE_BLOCKS_H

#include <stdbool.h>

#include "sdcam.h"

enum { SDC_BLOCKS = 160, SDC_BLOCK_SIDE = 10, SDC_BLOCK_SAMPLES = SDC_BLOCK_SIDE * SDC_BLOCK_SIDE };

typedef struct sdc_block {
    double level, median,
        shadow;    /* of some samples: their mean, their median, and nearly their least */
    double size;   /* of the differences within the frame, which texture adds to */
    double change; /* of those between frames, which motion adds to; `size` if there are none */
    double rail;   /* the value of a mask or of saturation in part of the block; or NaN */
    double range;  /* only if many samples repeat the one before */
    double lean;   /* the share of samples below the mean of two neighbours, less that above */
    uint32_t grid; /* the lowest bit that any whole sample has set */
    bool flat;     /* most samples repeat the one before */
    bool constant;
} sdc_block;

/* What a block leaves for later frames. Start it as zeros. */
typedef struct sdc_block_memory {
    /* The latest frame, and the latest in another light, as under a strobe. */
    struct sdc_block_view {
        double differences[SDC_BLOCK_SAMPLES];
        double energy, change;
        bool textured;
    } views[2];
    uint8_t latest;
} sdc_block_memory;

/* Fills up to `most` blocks, leaving out those that are not finite, and returns their count. With a
 * `spread` of 2, each takes one place of a 2×2 cell, and the places take turns. `memories` may be
 * NULL. */
size_t sdc_measure_blocks(const sdc_format *format, const sdc_image *image, uint32_t plane,
                          uint32_t spread, size_t most, sdc_block_memory *memories,
                          sdc_block *blocks);

/* The deviation of Gaussian noise that these blocks' sizes, or their changes, stand for. */
double sdc_deviation_within(const sdc_block *blocks, size_t count);
double sdc_deviation_between(const sdc_block *blocks, size_t count);

/* Sorts up to SDC_BLOCKS blocks by the field at this offset. Equal ones keep their order. */
void sdc_sort_blocks(sdc_block *blocks, size_t count, size_t offset);

/* The noise at each brightness, from at least one block. It reorders them. `shares` gets the share
 * of the blocks that lies behind each point. */
void sdc_fit_profile(sdc_block *blocks, size_t count, sdc_profile *profile, double *shares);

#endif
