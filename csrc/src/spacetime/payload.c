/* A frame's geometry, and its payload apart from the bands' streams. */
#include <math.h>
#include <stdlib.h>

#include "lattice/lattice.h"
#include "spacetime.h"

enum { METHOD = 0, PLANE_WORDS = 6 };

sdc_status sdc_geometry_of(const sdc_format *given, sdc_geometry *geometry) {
    sdc_format format;
    const sdc_status status = sdc_bare_format(given, &format);
    if (status != SDC_OK)
        return status;
    const size_t planes_in_row = format.colour == SDC_MOSAIC ? 2 : 1;
    const size_t pairs = (format.width + 2 * planes_in_row - 1) / (2 * planes_in_row);
    const size_t pitch = (pairs + SDC_LINE_GROUP - 1) / SDC_LINE_GROUP * SDC_LINE_GROUP;
    *geometry = (sdc_geometry){.format = format,
                               .planes = sdc_plane_count(&format),
                               .planes_in_row = planes_in_row,
                               .row_kinds = sdc_row_kinds(&format),
                               .rows = sdc_row_count(&format),
                               .band_rows = SDC_BAND_ROWS * (format.colour == SDC_RGB ? 3 : 1),
                               .bands = (format.height + SDC_BAND_ROWS - 1) / SDC_BAND_ROWS,
                               .pairs = pairs,
                               .pitch = pitch,
                               .row_pitch = 2 * planes_in_row * pitch};
    return SDC_OK;
}

size_t sdc_spacetime_picture_size(const sdc_format *format) {
    sdc_geometry geometry;
    return sdc_geometry_of(format, &geometry) == SDC_OK ? geometry.rows * geometry.row_pitch : 0;
}

void sdc_set_step(sdc_step_table *table, size_t index, uint32_t step) {
    table->steps[index] = (uint16_t)step;
    table->reciprocals[index] = (uint16_t)(UINT16_MAX / step);
}

uint32_t sdc_widest_step(const sdc_step_table *table) {
    uint32_t widest = 0;
    for (size_t index = 0; index < SDC_STEP_CLASSES; index++)
        widest = table->steps[index] > widest ? table->steps[index] : widest;
    return widest;
}

void sdc_set_reach(sdc_step_table *table, double eighths) {
    table->reach = (uint16_t)fmin(eighths + 0.5, INT16_MAX / sdc_widest_step(table));
}

static size_t put(uint8_t *payload, size_t at, const void *bytes, size_t size) {
    if (payload && size)
        memcpy(payload + at, bytes, size);
    return at + size;
}

size_t sdc_write_payload(const sdc_geometry *geometry, const sdc_spacetime_header *header,
                         const sdc_band *bands, uint8_t *payload) {
    size_t at = put(payload, 0, &(uint8_t){METHOD}, 1);
    at = put(payload, at, &header->unit, sizeof header->unit);
    for (size_t plane = 0; plane < geometry->planes; plane++) {
        const sdc_step_table *table = &header->tables[plane];
        uint16_t count = SDC_STEP_CLASSES;
        while (count > 1 && table->steps[count - 1] == table->steps[count - 2])
            count--;
        const uint16_t words[PLANE_WORDS] = {header->debts_before[plane],
                                             header->debts_after[plane],
                                             table->dark,
                                             table->scale,
                                             table->reach,
                                             count};
        at = put(payload, at, words, sizeof words);
        at = put(payload, at, table->steps, count * sizeof *table->steps);
    }
    for (size_t band = 0; band < geometry->bands; band++) {
        at = put(payload, at, &(uint8_t){(uint8_t)bands[band].kind}, 1);
        at = put(payload, at, bands[band].sizes, sizeof bands[band].sizes);
    }
    for (size_t band = 0; band < geometry->bands; band++)
        at = put(payload, at, bands[band].streams, sdc_band_size(&bands[band]));
    return at;
}

typedef struct {
    const uint8_t *next;
    size_t left;
} cursor;

static bool get(cursor *from, void *bytes, size_t size) {
    if (size > from->left)
        return false;
    memcpy(bytes, from->next, size);
    *from = (cursor){from->next + size, from->left - size};
    return true;
}

static bool get_plane(cursor *from, size_t plane, sdc_spacetime_header *header) {
    uint16_t words[PLANE_WORDS], steps[SDC_STEP_CLASSES];
    if (!get(from, words, sizeof words))
        return false;
    const size_t count = words[5];
    if (count - 1 >= SDC_STEP_CLASSES || !get(from, steps, count * sizeof *steps))
        return false;
    header->debts_before[plane] = words[0];
    header->debts_after[plane] = words[1];
    header->tables[plane] =
        (sdc_step_table){.dark = words[2], .scale = words[3], .reach = words[4]};
    for (size_t index = 0; index < SDC_STEP_CLASSES; index++) {
        const uint32_t step = steps[index < count ? index : count - 1];
        if (step - 1 >= SDC_WIDEST_STEP || step * words[4] > INT16_MAX)
            return false;
        sdc_set_step(&header->tables[plane], index, step);
    }
    return true;
}

static bool get_bands(cursor *from, const sdc_geometry *geometry, bool is_reference,
                      sdc_band *bands) {
    for (size_t index = 0; index < geometry->bands; index++) {
        uint8_t kind;
        if (!get(from, &kind, 1) || !get(from, bands[index].sizes, sizeof bands[index].sizes) ||
            (kind != SDC_BAND_ALONE &&
             kind != (is_reference ? SDC_BAND_ABSENT : SDC_BAND_REFERRING)))
            return false;
        bands[index].kind = (sdc_band_kind)kind;
    }
    for (size_t index = 0; index < geometry->bands; index++) {
        sdc_band *band = &bands[index];
        const uint64_t size = (uint64_t)band->sizes[0] + band->sizes[1] + band->sizes[2];
        /* No chunk is free, so a small payload cannot ask for a huge image. */
        const uint64_t rows = sdc_band_end(geometry, index) - index * geometry->band_rows;
        const uint64_t chunks =
            rows * 2 * geometry->planes_in_row * sdc_chunk_count(geometry->pairs);
        if (size > from->left || (band->kind == SDC_BAND_ABSENT ? size > 0 : 8 * size < chunks))
            return false;
        band->streams = from->next;
        *from = (cursor){from->next + size, from->left - (size_t)size};
    }
    return from->left == 0;
}

sdc_status sdc_parse_payload(const sdc_geometry *geometry, const uint8_t *payload, size_t size,
                             bool is_reference, sdc_spacetime_header *header, sdc_band **bands) {
    *bands = NULL;
    if (!payload)
        return SDC_BAD_ARGUMENT;
    cursor from = {payload, size};
    uint8_t method = METHOD;
    if (get(&from, &method, 1) && method != METHOD)
        return SDC_NEWER_FRAME;
    *header = (sdc_spacetime_header){0};
    if (!get(&from, &header->unit, sizeof header->unit) ||
        !(header->unit > 0 && isfinite(header->unit * 0x1p31)))
        return SDC_BAD_FRAME;
    for (size_t plane = 0; plane < geometry->planes; plane++)
        if (!get_plane(&from, plane, header))
            return SDC_BAD_FRAME;
    if (!(*bands = calloc(geometry->bands, sizeof **bands)))
        return SDC_OUT_OF_MEMORY;
    return get_bands(&from, geometry, is_reference, *bands) ? SDC_OK : SDC_BAD_FRAME;
}
