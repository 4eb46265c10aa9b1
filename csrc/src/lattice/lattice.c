#include "lattice.h"

#include <math.h>
#include <string.h>

#include "symbols.h"

sdc_status sdc_lattice_format(const sdc_format *given, sdc_format *format) {
    if (!given)
        return SDC_BAD_ARGUMENT;
    *format = *given;
    format->bits = 8;
    const sdc_status status = sdc_format_check(format);
    if (status != SDC_OK)
        return status;
    /* Under these, a bright sample's error would swamp its dark neighbours for many steps. */
    const bool several_predecessors = format->scheme == SDC_SCHEME_2D || format->order > 1;
    if (format->patch_width || format->fine_tail ||
        (format->curve == SDC_CURVE_SQRT && several_predecessors))
        return SDC_BAD_CODEC;
    return SDC_OK;
}

bool sdc_levels_valid(const sdc_format *format, const sdc_levels *levels) {
    for (uint32_t plane = 0; plane < sdc_plane_count(format); plane++) {
        const sdc_levels each = levels[plane];
        if (!(each.step > 0 && each.growth >= 0) || each.knee < -SDC_MAX_PLACE ||
            each.knee > SDC_MAX_PLACE || (each.growth > 0 && format->curve != SDC_CURVE_SQRT) ||
            !isfinite(sdc_level_value(each, 4.0 * SDC_MAX_PLACE)))
            return false;
    }
    return true;
}

/* An image of zeros takes a bit for each chunk and each line, in each of two layers. */
size_t sdc_lattice_least_size(const sdc_format *given) {
    sdc_format format;
    if (sdc_lattice_format(given, &format) != SDC_OK)
        return 0;
    const uint64_t chunks = sdc_chunk_count((format.width + 1) / 2);
    const uint64_t lines = 2 * sdc_row_count(&format), first_lines = 2 * sdc_row_kinds(&format);
    const uint64_t bits = 2 * (lines * (1 + chunks) + first_lines * SDC_ACTIVITY_BITS);
    return SDC_PAYLOAD_HEADER + (size_t)((bits + 7) / 8);
}

sdc_status sdc_lattice_check(const sdc_lattice_frame *frame) {
    sdc_format format;
    const sdc_status status =
        frame ? sdc_lattice_format(&frame->format, &format) : SDC_BAD_ARGUMENT;
    if (status != SDC_OK)
        return status;
    if (!frame->payload)
        return SDC_BAD_ARGUMENT;
    if (frame->size && frame->payload[0] > SDC_METHOD_TWO_LAYERS)
        return SDC_NEWER_FRAME;
    if (frame->size < SDC_PAYLOAD_HEADER || !sdc_levels_valid(&format, frame->levels))
        return SDC_BAD_FRAME;
    for (uint32_t plane = 0; plane < sdc_plane_count(&format); plane++)
        if (!(frame->prior_steps[plane] >= 0 && isfinite(frame->prior_steps[plane])))
            return SDC_BAD_FRAME;
    uint32_t sizes[2];
    memcpy(sizes, frame->payload + 2, sizeof sizes);
    const size_t streams = frame->size - SDC_PAYLOAD_HEADER;
    /* No chunk is free, so a small payload cannot ask for a huge image. */
    if ((uint64_t)sizes[0] + sizes[1] > streams ||
        sdc_sample_count(&format) / SDC_CHUNK / 8 > streams)
        return SDC_BAD_FRAME;
    return SDC_OK;
}
