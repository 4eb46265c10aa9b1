/* The list of samples outside the window, in the order of the code stream.
 *
 * An entry opens with a LEB128 number: 4 times the distance from the window, plus 2 if the sample
 * lies below it, plus 1 if samples were skipped since the last entry. Their count follows, if so,
 * as another. A distance that is no 16-bit whole number is given as 0, and a float64 ends the
 * entry. A star's pixels adjoin, so most of them need no count. */
#ifndef SDC_OUTLIERS_H
#define SDC_OUTLIERS_H

#include <stdbool.h>

#include "sdcam.h"

typedef struct sdc_outlier_writer {
    uint8_t *bytes;
    size_t size, capacity;
    size_t next_sample;
    uint32_t kept, clipped;
} sdc_outlier_writer;

/* Appends an entry. From the first that does not fit, entries are only counted as clipped. */
void sdc_write_outlier(sdc_outlier_writer *writer, size_t sample, double excess);

/* True if the list parses to its end, stays inside the image and has outlier_count entries. */
bool sdc_outliers_valid(const sdc_frame *frame);

#endif
