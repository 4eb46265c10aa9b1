/* From a lattice frame's payload to its places or values, row by row. */
#include <stdlib.h>

#include "layer.h"
#include "rows.h"

typedef struct {
    sdc_format format;
    sdc_row_kernels kernels;
    sdc_layer layers[2];
    size_t layer_count;
    uint8_t *streams; /* a copy, with room to read past its end */
    sdc_bit_reader readers[SDC_STREAMS];
    int32_t *places;
    double *values;
} decoding;

static bool start(decoding *job, const sdc_lattice_frame *frame) {
    const size_t size = frame->size - SDC_PAYLOAD_HEADER, width = job->format.width;
    job->layer_count = frame->payload[0] == SDC_METHOD_TWO_LAYERS ? 2 : 1;
    job->streams = malloc(size + SDC_CHUNK_ROOM);
    job->places = malloc((width + 1) * sizeof *job->places);
    job->values = malloc(width * sizeof *job->values);
    /* A high layer that is never read stays zero. */
    if (!job->streams || !job->places || !job->values ||
        !sdc_layer_init(&job->layers[0], &job->format) ||
        !sdc_layer_init(&job->layers[1], &job->format))
        return false;
    memcpy(job->streams, frame->payload + SDC_PAYLOAD_HEADER, size);
    memset(job->streams + size, 0, SDC_CHUNK_ROOM);
    uint32_t sizes[2];
    memcpy(sizes, frame->payload + 2, sizeof sizes);
    const uint64_t ends[] = {0, sizes[0], (uint64_t)sizes[0] + sizes[1], size};
    for (size_t stream = 0; stream < SDC_STREAMS; stream++)
        job->readers[stream] =
            (sdc_bit_reader){job->streams, 8 * ends[stream], 8 * ends[stream + 1]};
    sdc_rows_init(&job->kernels);
    return true;
}

/* Writes to whichever of the two images is there. */
static bool read_row(decoding *job, const sdc_lattice_frame *frame, size_t row, int32_t *places,
                     double *values) {
    const size_t width = job->format.width;
    uint16_t *lines[4];
    for (size_t index = 0; index < 4; index++) {
        sdc_layer *layer = &job->layers[index / 2];
        const bool stored = index / 2 < job->layer_count;
        if (stored && !sdc_layer_read(layer, 2 * row + index % 2, job->readers))
            return false;
        lines[index] = sdc_layer_line(layer, stored ? 2 * row + index % 2 : 0);
    }
    int32_t floors[2];
    sdc_levels levels[2];
    for (uint32_t side = 0; side < 2; side++) {
        const uint32_t plane = sdc_row_plane(&job->format, row, side);
        floors[side] = -SDC_FLOOR_UNIT * (frame->payload[1] >> 2 * plane & 3);
        levels[side] = frame->levels[plane];
    }
    job->kernels.join_places(lines, floors, width, job->places);
    if (job->format.colour != SDC_RGB) {
        if (places)
            memcpy(places + row * width, job->places, width * sizeof *places);
        else
            job->kernels.take_values(job->places, levels, width, values + row * width);
        return true;
    }
    if (values)
        job->kernels.take_values(job->places, levels, width, job->values);
    for (size_t x = 0, at = row / 3 * 3 * width + row % 3; x < width; x++, at += 3)
        if (places)
            places[at] = job->places[x];
        else
            values[at] = job->values[x];
    return true;
}

static sdc_status decode(const sdc_lattice_frame *frame, int32_t *places, double *values,
                         size_t count) {
    sdc_status status = places || values ? sdc_lattice_check(frame) : SDC_BAD_ARGUMENT;
    if (status != SDC_OK)
        return status;
    decoding job = {0};
    sdc_lattice_format(&frame->format, &job.format);
    if (count < sdc_sample_count(&job.format))
        return SDC_BUFFER_TOO_SMALL;
    status = start(&job, frame) ? SDC_OK : SDC_OUT_OF_MEMORY;
    for (size_t row = 0; status == SDC_OK && row < sdc_row_count(&job.format); row++)
        status = read_row(&job, frame, row, places, values) ? SDC_OK : SDC_BAD_FRAME;
    /* Whole bytes left over mean that the payload is not this frame's. */
    for (size_t stream = 0; status == SDC_OK && stream < SDC_STREAMS; stream++)
        if (job.readers[stream].end - job.readers[stream].position >= 8)
            status = SDC_BAD_FRAME;
    sdc_layer_free(&job.layers[0]);
    sdc_layer_free(&job.layers[1]);
    free(job.streams);
    free(job.places);
    free(job.values);
    return status;
}

sdc_status sdc_lattice_codes(const sdc_lattice_frame *frame, int32_t *image, size_t count) {
    return decode(frame, image, NULL, count);
}

sdc_status sdc_lattice_values(const sdc_lattice_frame *frame, double *image, size_t count) {
    return decode(frame, NULL, image, count);
}
