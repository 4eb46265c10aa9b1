/* The two kernels of the Python package's learned decoder. They are not public, since they change
 * with the network. Each runs on the calling thread. */
#ifndef SDC_BEST_H
#define SDC_BEST_H

#include "sdcam.h"

/* Part of a plane of a first-order frame, in steps. Its samples are positions + D^vertical u
 * (D^horizontal)^T for a state with |u| <= radius. */
typedef struct sdc_cutout {
    uint32_t height, width;
    uint32_t vertical, horizontal; /* 0 or 1 */
    uint32_t cut_top, cut_left;    /* 1 if the plane goes on: the state there is unknown, not 0 */
    float radius;
    const float *positions;
} sdc_cutout;

/* Takes primal-dual steps towards the least total variation plus pull * |u|^2 / 2, and writes the
 * samples and the state: height * width items each. Each step goes on past its end by `overshoot`
 * times its length, from 0 to below 1, which hastens a long run. */
sdc_status sdc_smooth_tile(const sdc_cutout *tile, float pull, uint32_t steps, float overshoot,
                           float *samples, float *state);

typedef struct sdc_layer {
    uint32_t inputs, outputs; /* channels; outputs is a multiple of 16 */
    uint32_t size;            /* of the square kernel: 1 or 3 */
    uint32_t rectify;         /* 1 turns negative results into 0 */
    const float *weights;     /* [outputs / 16][size][size][inputs][16] */
    const float *biases;
} sdc_layer;

/* Adds a layer's correlation with `input` to `output`. Both are [height + 2][width + 2][channels],
 * and their borders, a pixel wide, are never written. */
sdc_status sdc_convolve(const sdc_layer *layer, uint32_t height, uint32_t width, const float *input,
                        float *output);

#endif
