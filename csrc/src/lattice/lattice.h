/* What the lattice's encoder and decoder share: its levels, its rows and its payload's header. */
#ifndef SDC_LATTICE_H
#define SDC_LATTICE_H

#include <stdbool.h>

#include "format.h"

enum { SDC_MAX_PLACE = 1 << 30 };

/* The payload starts with a byte of method, a byte of floors and two streams' sizes. */
enum { SDC_PAYLOAD_HEADER = 10, SDC_METHOD_ONE_LAYER = 0, SDC_METHOD_TWO_LAYERS = 1 };

/* A plane's places lie at or above -SDC_FLOOR_UNIT times its two bits in the byte of floors. */
enum { SDC_FLOOR_UNIT = 16384 };

/* Checks a caller's format, and copies it with bits that the rest of the library accepts. */
sdc_status sdc_lattice_format(const sdc_format *given, sdc_format *format);

bool sdc_levels_valid(const sdc_format *format, const sdc_levels *levels);

static inline double sdc_level_value(sdc_levels levels, double place) {
    const double above = place > levels.knee ? place - levels.knee : 0;
    return levels.step * place + levels.growth * (above * above);
}

/* From a place to the next above. Half of it bounds the error that the place leaves. */
static inline double sdc_level_step(sdc_levels levels, double place) {
    return levels.step +
           (place >= levels.knee ? levels.growth * (2 * (place - levels.knee) + 1) : 0);
}

/* A row is one of a grey image or a mosaic, or one channel of an RGB row. Rows of one kind hold
 * the same planes: one in the even columns, and one in the odd. */
static inline uint32_t sdc_row_kinds(const sdc_format *format) {
    return format->colour == SDC_MOSAIC ? 2 : sdc_plane_count(format);
}

static inline size_t sdc_row_count(const sdc_format *format) {
    return (size_t)format->height * (format->colour == SDC_RGB ? 3 : 1);
}

static inline uint32_t sdc_row_plane(const sdc_format *format, size_t row, uint32_t side) {
    const uint32_t kind = (uint32_t)(row % sdc_row_kinds(format));
    return format->colour == SDC_MOSAIC ? 2 * kind + side : kind;
}

#endif
