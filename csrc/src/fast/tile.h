/* One tile of a plane, decoded as if it were the whole picture.
 *
 * The unknown is the quantizer's state u, and the picture is z = q + D u D^T. Keeping u in its box
 * keeps z consistent with the codes. Numbers are 16-bit fractions of a step. q and z wrap around
 * every 64 steps, but only the jumps between neighbours matter. On a lattice, whose jumps may be of
 * any size, a cell that holds a large one is a cliff, and its links have no weight. */
#ifndef SDC_FAST_TILE_H
#define SDC_FAST_TILE_H

#include <stdalign.h>
#include <stdbool.h>

#include "coded.h"
#include "schedules.h"

enum { SDC_FRACTION_BITS = 10, SDC_ONE_STEP = 1 << SDC_FRACTION_BITS };

/* With its halo. The arrays together stay inside a 512 kB cache. */
enum { SDC_TILE_WIDTH = 208, SDC_TILE_HEIGHT = 120 };

/* Kernels work on whole blocks of columns, and may read one block past either end of a line. */
enum { SDC_TILE_BLOCK = 16, SDC_TILE_STRIDE = SDC_TILE_WIDTH + SDC_TILE_BLOCK };

/* Arrays of lines start with a spare one, for reads before the first column. */
typedef int16_t sdc_tile_line[SDC_TILE_STRIDE];

enum { SDC_TILE_RING = 8 };

typedef struct sdc_tile {
    /* Line y + 1 holds row y. Each step overwrites the older state with the newest. */
    alignas(64) sdc_tile_line states[2][1 + SDC_TILE_HEIGHT];
    sdc_tile_line weights[SDC_TILE_HEIGHT][SDC_LINKS]; /* of the cell at and after each sample */
    sdc_tile_line q[SDC_TILE_HEIGHT];
    sdc_tile_line cliffs[SDC_TILE_HEIGHT]; /* all ones or all zeros; only if on_lattice */

    /* All ones or all zeros for each column. */
    sdc_tile_line sample_mask, cell_mask;
    sdc_tile_line lag_masks[SDC_MAX_ORDER]; /* the sample lag + 1 back is in the same patch */

    struct {
        sdc_tile_line spare, zeros;
        sdc_tile_line z[SDC_TILE_RING], slopes[SDC_TILE_RING], owed;
        sdc_tile_line jumps[SDC_LINKS], blurred[2][SDC_LINKS];
    } lines;

    uint8_t codes[SDC_TILE_HEIGHT][SDC_TILE_WIDTH]; /* only at a fixed rate */
    uint8_t row_lags[SDC_TILE_HEIGHT]; /* the rows above each that its difference reaches */
    uint32_t left, top, width, height; /* in the plane */
    double radius;                     /* of the states' box, in steps */
    uint32_t span;                     /* the width, rounded up to whole blocks */
    uint32_t first_row;                /* rows before it depend on states outside the tile */
    uint32_t vertical_order, horizontal_order;
    bool patched, on_lattice;
    uint32_t links;  /* the set that this stage uses */
    uint32_t newest; /* in states */
} sdc_tile;

/* In 15-bit fractions, a weight is (ramp * room)^2 * pull, where the room is edge - activity, from
 * 0 up to most_room. */
typedef struct sdc_weighting {
    int16_t edge, cap, own, most_room, ramp, pulls[SDC_LINKS];
} sdc_weighting;

/* The gain and the momentum are 15-bit fractions. */
typedef struct sdc_descent {
    int16_t gain, momentum, bound;
} sdc_descent;

/* From fractions of a step above code 0 to input units. */
typedef struct sdc_output_map {
    int32_t zero;    /* the window's low end */
    float per_place; /* the share of the window in one fraction */
    bool squared;
    float lo, hi, width;
} sdc_output_map;

typedef struct sdc_fast_kernels {
    /* The mean jump between neighbours, in steps, with edges counted as an eighth of a step. */
    double (*roughness)(sdc_tile *tile);
    /* One step. With a weighting, it weighs the links anew on its way. */
    void (*descend)(sdc_tile *tile, sdc_descent descent, const sdc_weighting *weighting);
    /* Writes `count` samples of row y in input units. */
    void (*render)(sdc_tile *tile, size_t y, const sdc_output_map *map, size_t first, size_t count,
                   float *values);
    /* Writes the whole row's z - q. */
    void (*changes)(sdc_tile *tile, size_t y, int16_t *changes);
} sdc_fast_kernels;

/* Both give the same results, bit for bit. */
extern const sdc_fast_kernels sdc_fast_plain, sdc_fast_simd;

/* Reads the codes at the tile's left, top, width and height, and estimates their states within its
 * radius. */
void sdc_solve_tile(sdc_tile *tile, const sdc_coded *frame, uint32_t plane,
                    const sdc_schedule *schedule, const sdc_fast_kernels *kernels);

#endif
