/* The kernels of co-adding and of the event detector. They are not public, since they change with
 * the detector. Each runs on the calling thread, and uses only a format's size and colour. */
#ifndef SDC_WATCH_H
#define SDC_WATCH_H

#include "sdcam.h"

/* The side of a cell in pixels. It is even, so every cell of a mosaic has the same colours. */
#define SDC_CELL 4
/* A score of one standard deviation. */
#define SDC_SIGMA 16

/* Adds an image of integers to sdc_sample_count() sums, which hold 65,537 images without wrapping.
 * An RGB row's sums are its red, then its green, then its blue. Signed samples gain 32,768. */
sdc_status sdc_add_image(const sdc_format *format, const sdc_image *image, uint32_t *sums);

/* Writes the mean of each whole cell: (height / SDC_CELL) * (width / SDC_CELL) items. */
sdc_status sdc_bin_image(const sdc_format *format, const sdc_image *image, float *cells);

/* What each cell has been like lately, and how fast that follows it. */
typedef struct sdc_history {
    float *means, *variances;
    float mean_rate, variance_rate; /* the newest frame's weight: 0 to 1 */
    float least_variance;           /* above 0; added to each variance where it is used */
    float limit; /* a cell teaches its history as if it were within this many deviations */
} sdc_history;

/* Scores each cell's distance from its mean, and then updates the history. */
void sdc_score_cells(const sdc_history *history, const float *cells, size_t count, int16_t *scores);

/* Cells are predicted from this many pairs of others, which lie opposite each other. */
#define SDC_PAIRS 8

/* Writes, for each of `count` cells, the weighted sum of those at plus and minus each offset. All
 * of these must exist, so the cells need a margin before and after them. */
void sdc_predict_cells(const float *cells, size_t count, const int32_t offsets[SDC_PAIRS],
                       const float weights[SDC_PAIRS], float *predicted);

/* Touching cells that are all brighter than usual, or all darker. */
typedef struct sdc_blob {
    float x, y;          /* the centre, in cells */
    float strength;      /* in deviations; negative if darker */
    float peak;          /* the size of its greatest score, in deviations */
    float novelty;       /* the share of its scores that the frame before did not have */
    float length, width; /* of a bar with the same moments */
    float slope;         /* the sine of that bar's angle to the rows */
    uint32_t left, top, right, bottom; /* right and bottom lie just outside */
} sdc_blob;

/* Finds the blobs that reach `threshold` deviations from the scores around them. Writes the *count
 * strongest at most, in order, and sets *count to their number. */
sdc_status sdc_find_blobs(const int16_t *scores, const int16_t *scores_before, uint32_t width,
                          uint32_t height, float threshold, sdc_blob *blobs, size_t *count);

#endif
