/* What the spacetime encoder and decoder share: a frame's geometry, and its payload's header.
 *
 * The kernels work on the low 16 bits of whole numbers of some unit, and all their sums wrap. The
 * higher bits follow from the row above, but for a short list of carries. */
#ifndef SDC_SPACETIME_H
#define SDC_SPACETIME_H

#include <stdbool.h>

#include "lattice/symbols.h"
#include "sdcam.h"

enum {
    SDC_STEP_CLASSES = 16,
    SDC_DARKEST = 8192,     /* brightness wraps this far below a table's dark level */
    SDC_WIDEST_STEP = 2000, /* in units; a debt, in eighths of one, then fits 16 bits */
    SDC_LINE_GROUP = 32     /* lines are padded to a multiple of this many samples */
};

/* A row is one of a grey image or a mosaic, or one channel of an RGB row. Each plane in a row has
 * two lines, its even samples and its odd ones, of `pairs` samples each.
 *
 * A picture is an image's lines one after another, `pitch` samples apart. */
typedef struct sdc_geometry {
    sdc_format format;
    size_t planes, planes_in_row, row_kinds;
    size_t rows, band_rows, bands;
    size_t pairs, pitch, row_pitch;
} sdc_geometry;

sdc_status sdc_geometry_of(const sdc_format *format, sdc_geometry *geometry);

static inline size_t sdc_band_end(const sdc_geometry *geometry, size_t band) {
    const size_t end = (band + 1) * geometry->band_rows;
    return end < geometry->rows ? end : geometry->rows;
}

/* A plane's step for each class of brightness. */
typedef struct sdc_step_table {
    uint16_t dark, scale;
    uint16_t reach; /* how far a prediction leans to the local level, in eighths of a step */
    uint16_t steps[SDC_STEP_CLASSES];
    uint16_t reciprocals[SDC_STEP_CLASSES]; /* not stored: 65535 / step */
} sdc_step_table;

/* The classes widen with brightness, as shot noise grows with its root. */
static inline uint32_t sdc_step_class(uint32_t brightness) {
    const uint32_t middle = 4 + brightness / 4, high = 9 + brightness / 16;
    uint32_t least = brightness < middle ? brightness : middle;
    least = least < high ? least : high;
    return least < SDC_STEP_CLASSES ? least : SDC_STEP_CLASSES - 1;
}

void sdc_set_step(sdc_step_table *table, size_t index, uint32_t step);
uint32_t sdc_widest_step(const sdc_step_table *table);
/* After the steps, which limit it. */
void sdc_set_reach(sdc_step_table *table, double eighths);

typedef struct sdc_spacetime_header {
    double unit;
    sdc_step_table tables[SDC_MAX_PLANES];
    /* The greatest size of a debt before the frame and after it, in eighths of a unit. */
    uint16_t debts_before[SDC_MAX_PLANES], debts_after[SDC_MAX_PLANES];
} sdc_spacetime_header;

typedef enum { SDC_BAND_ALONE, SDC_BAND_REFERRING, SDC_BAND_ABSENT } sdc_band_kind;

typedef struct sdc_band {
    sdc_band_kind kind;
    uint32_t sizes[SDC_STREAMS];
    const uint8_t *streams;
} sdc_band;

static inline size_t sdc_band_size(const sdc_band *band) {
    return (size_t)band->sizes[0] + band->sizes[1] + band->sizes[2];
}

/* Returns the payload's size, and writes it unless `payload` is NULL. */
size_t sdc_write_payload(const sdc_geometry *geometry, const sdc_spacetime_header *header,
                         const sdc_band *bands, uint8_t *payload);

/* Checks a payload from outside. `*bands` is for the caller to free, whatever the status. Only a
 * reference may have absent bands, and only a frame referring ones. */
sdc_status sdc_parse_payload(const sdc_geometry *geometry, const uint8_t *payload, size_t size,
                             bool is_reference, sdc_spacetime_header *header, sdc_band **bands);

#endif
