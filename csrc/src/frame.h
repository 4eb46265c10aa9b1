/* Reading a frame that passed sdc_frame_check, for the decoders.
 *
 * They work in positions: steps above the window's low end, along the curve. A plane's clamped
 * input is positions + D^vertical u (D^horizontal)^T with |u| <= 1/2, and u is zero before each
 * patch. For temporal the error is at most 1, or 1/2 at run_position 0. */
#ifndef SDC_FRAME_H
#define SDC_FRAME_H

#include <stdbool.h>

#include "format.h"

/* sdc_frame_check, and that `image` is there and `count` is the frame's sample count or more. */
sdc_status sdc_check_output(const sdc_frame *frame, const void *image, size_t count);

/* The codes of samples x to x + count - 1 in row y of a plane. Less sdc_zero_code, they are the
 * positions; the fine tail is not applied. */
void sdc_read_codes(const sdc_frame *frame, uint32_t plane, uint32_t y, uint32_t x, uint32_t count,
                    uint8_t *codes);

/* A whole plane's positions, row by row, with the fine tail applied: its last states become 0. */
void sdc_read_positions(const sdc_frame *frame, uint32_t plane, double *positions);

/* The position of the window's high end. */
double sdc_top_position(const sdc_frame *frame, uint32_t plane);

/* A position in input units. */
double sdc_input_value(const sdc_frame *frame, uint32_t plane, double position);

/* A sample outside the window. The quantizer saw the window's nearer end in its place. */
typedef struct sdc_outlier {
    uint32_t plane, y, x; /* y and x within the plane */
    size_t offset;        /* in the image */
    double excess;        /* input less that end: negative below the window */
} sdc_outlier;

/* Zero-initialise, then call sdc_next_outlier until it is false. Image rows come in order. */
typedef struct sdc_outlier_cursor {
    size_t byte;
    uint64_t sample;
} sdc_outlier_cursor;

bool sdc_next_outlier(const sdc_frame *frame, sdc_outlier_cursor *cursor, sdc_outlier *outlier);

#endif
