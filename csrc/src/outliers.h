/* The list of samples outside the window, in the order of the code stream.
 *
 * An entry is two LEB128 numbers. The first is twice the samples skipped since the last entry,
 * plus 1 if this one lies below the window. The second is its distance from the window, or 0 when
 * a float64 follows with a distance that is no 16-bit whole number. */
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
