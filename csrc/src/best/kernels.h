/* The inner loops of the learned decoder, plain and vectorised. */
#ifndef SDC_BEST_KERNELS_H
#define SDC_BEST_KERNELS_H

#include "best.h"

/* The output channels whose weights lie together. */
enum { SDC_GROUP = 16 };

/* One row of sdc_convolve. `input` is the kernel's top left sample for the row's first pixel. */
typedef void sdc_convolve_row(const sdc_layer *layer, size_t width, const float *input,
                              float *output);

sdc_convolve_row sdc_convolve_row_plain, sdc_convolve_row_simd;

/* The fields of sdc_smooth_tile, each with rows `pitch` apart and a margin of zeros. Row 0 and
 * column 0 hold only the state before the tile. */
typedef struct sdc_smoother {
    size_t rows, pitch;
    float vertical, horizontal;
    float primal_size, dual_size, decay, overshoot;
    float *positions, *samples;
    float *state, *ahead, *radius;
    float *across, *down, *across_limit, *down_limit, *force;
} sdc_smoother;

/* One primal-dual step. Both give the same bits. */
void sdc_smooth_step_plain(const sdc_smoother *smoother);
void sdc_smooth_step_simd(const sdc_smoother *smoother);

#endif
