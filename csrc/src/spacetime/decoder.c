/* From a spacetime payload to some rows of its values or steps, a band to each thread. */
#include <stdatomic.h>
#include <stdlib.h>

#include "band.h"
#include "parallel.h"

typedef struct {
    sdc_geometry geometry;
    sdc_spacetime_header header;
    sdc_band *bands;
    const uint8_t *end; /* of the payload */
    const uint16_t *reference;
    size_t first_row, end_row;
    sdc_spacetime_output output;
    void *image;
    uint16_t *picture; /* in place of an image */
    sdc_band_coder *coders;
    _Atomic sdc_status status;
} decoding;

static bool open_streams(const decoding *job, sdc_band_coder *coder, const sdc_band *band,
                         sdc_bit_reader readers[SDC_STREAMS]) {
    const uint8_t *data = band->streams;
    const size_t size = sdc_band_size(band);
    if ((size_t)(job->end - data) - size < SDC_CHUNK_ROOM) { /* the readers look past the end */
        if (!sdc_reserve_stream(coder, 0, size + SDC_CHUNK_ROOM))
            return false;
        data = memcpy(coder->streams[0], data, size);
        memset(coder->streams[0] + size, 0, SDC_CHUNK_ROOM);
    }
    uint64_t start = 0;
    for (size_t stream = 0; stream < SDC_STREAMS; start = readers[stream++].end)
        readers[stream] = (sdc_bit_reader){data, start, start + 8 * (uint64_t)band->sizes[stream]};
    return true;
}

static bool start_plane(sdc_band_coder *coder, size_t index, sdc_bit_reader *extras) {
    const sdc_plane_row *plane = &coder->planes[index];
    const uint32_t spacing = (uint32_t)sdc_start_spacing(plane->table);
    uint16_t level = 0;
    for (size_t first = 0; first < plane->pairs; first += SDC_START_PAIRS) {
        level = (uint16_t)(level + (uint32_t)sdc_get_signed(extras) * spacing);
        if (extras->position > extras->end)
            return false;
        sdc_start_level(plane, first, level);
    }
    const sdc_residuals ranks = sdc_ranks_of(coder, index, SDC_EVEN);
    return sdc_get_first_activity(&ranks, extras);
}

/* Brings `values` from the row above to this one, with its carries. */
static bool read_values(sdc_band_coder *coder, bool first, sdc_bit_reader *extras,
                        int32_t *values) {
    const size_t width = coder->geometry.format.width;
    if (!first)
        coder->kernels.unwrap(coder->value_words, values, width, values);
    else
        memset(values, 0, width * sizeof *values);
    for (size_t x = 0, skip; (skip = sdc_get_number(extras)); x++) {
        const uint32_t carry = (uint32_t)sdc_get_signed(extras) << 16;
        if ((x += skip - 1) >= width || extras->position > extras->end)
            return false;
        values[x] = (int32_t)((uint32_t)values[x] + carry);
    }
    /* A band's first rows start from the value to the left. */
    uint32_t left = 0;
    for (size_t x = 0; first && x < width; x++) {
        left += (uint32_t)values[x] + (uint32_t)(int16_t)(coder->value_words[x] - left);
        values[x] = (int32_t)left;
    }
    return extras->position <= extras->end;
}

static void write_row(const decoding *job, sdc_band_coder *coder, size_t row,
                      const int32_t *values) {
    const sdc_geometry *geometry = &job->geometry;
    const size_t width = geometry->format.width, planes = geometry->planes_in_row;
    const sdc_plane_row *first = &coder->planes[sdc_first_plane(geometry, row)];
    for (size_t line = 0; job->picture && line < 2 * planes; line++)
        memcpy(job->picture + row * geometry->row_pitch + line * geometry->pitch,
               first[line / 2].differences[line % 2], geometry->pairs * sizeof(uint16_t));
    if (job->picture)
        return;
    if (job->output == SDC_STEPS_F64) {
        for (size_t x = 0; x < width; x++)
            coder->values[x] = first[x & (planes - 1)].steps[x >> planes];
        values = coder->values;
    }
    const size_t channels = geometry->format.colour == SDC_RGB ? 3 : 1;
    const size_t at = (row - job->first_row) / channels * channels * width + row % channels;
    if (job->output == SDC_VALUES_F32)
        coder->kernels.to_floats(values, job->header.unit, width, channels,
                                 (float *)job->image + at);
    else
        coder->kernels.to_doubles(values, job->header.unit, width, channels,
                                  (double *)job->image + at);
}

static sdc_status read_band(const decoding *job, sdc_band_coder *coder, size_t index) {
    const sdc_geometry *geometry = &job->geometry;
    const sdc_band *band = &job->bands[index];
    const uint16_t *reference = band->kind == SDC_BAND_REFERRING ? job->reference : NULL;
    const size_t first_row = index * geometry->band_rows, end = sdc_band_end(geometry, index);
    sdc_bit_reader readers[SDC_STREAMS], *extras = &readers[SDC_EXTRAS];
    if (band->kind == SDC_BAND_REFERRING && !reference)
        return SDC_BAD_ARGUMENT;
    if (!open_streams(job, coder, band, readers))
        return SDC_OUT_OF_MEMORY;
    for (size_t row = first_row; row < end; row++) {
        if (row == job->end_row)
            return SDC_OK;
        const bool first = row - first_row < geometry->row_kinds;
        sdc_begin_row(coder, &job->header, reference, row);
        for (size_t part = 0; part < geometry->planes_in_row; part++) {
            const size_t plane = sdc_first_plane(geometry, row) + part;
            if (first && !start_plane(coder, plane, extras))
                return SDC_BAD_FRAME;
            for (size_t side = 0; side < 2; side++) {
                const sdc_residuals ranks = sdc_ranks_of(coder, plane, side);
                if (!coder->symbols.read(&ranks, readers))
                    return SDC_BAD_FRAME;
            }
            coder->kernels.restore(&coder->planes[plane]);
        }
        int32_t *values = coder->above[row % geometry->row_kinds];
        sdc_join_row(coder, reference, row);
        if (!read_values(coder, first, extras, values))
            return SDC_BAD_FRAME;
        if (row >= job->first_row)
            write_row(job, coder, row, values);
    }
    /* Whole bytes left over mean that the payload is not this frame's. */
    for (size_t stream = 0; stream < SDC_STREAMS; stream++)
        if (readers[stream].end - readers[stream].position >= 8)
            return SDC_BAD_FRAME;
    return SDC_OK;
}

static void run_band(void *context, size_t index, uint32_t worker) {
    decoding *job = context;
    index += job->first_row / job->geometry.band_rows;
    if (job->bands[index].kind == SDC_BAND_ABSENT)
        return;
    const sdc_status status = read_band(job, &job->coders[worker], index);
    if (status != SDC_OK)
        job->status = status;
}

static sdc_status decode(decoding *job, const uint8_t *payload, size_t size, uint32_t threads) {
    const sdc_geometry *geometry = &job->geometry;
    job->status =
        sdc_parse_payload(geometry, payload, size, job->picture, &job->header, &job->bands);
    if (job->status == SDC_OK && job->first_row < job->end_row) {
        const size_t bands =
            (job->end_row - 1) / geometry->band_rows - job->first_row / geometry->band_rows + 1;
        threads = sdc_band_threads(geometry, bands, threads);
        job->end = payload + size;
        if ((job->coders = sdc_band_coders_new(geometry, threads)))
            sdc_parallel_for(bands, threads, run_band, job);
        else
            job->status = SDC_OUT_OF_MEMORY;
        sdc_band_coders_free(job->coders, threads);
    }
    free(job->bands);
    return job->status;
}

sdc_status sdc_spacetime_read(const sdc_spacetime_frame *frame, const uint16_t *picture,
                              const sdc_spacetime_request *request, void *image, size_t count) {
    if (!frame || !request || !image)
        return SDC_BAD_ARGUMENT;
    decoding job = {.reference = picture, .output = request->output, .image = image};
    const sdc_status status = sdc_geometry_of(&frame->format, &job.geometry);
    if (status != SDC_OK)
        return status;
    if (request->top > request->bottom || request->bottom > frame->format.height ||
        (uint32_t)request->output > SDC_STEPS_F64)
        return SDC_BAD_ARGUMENT;
    const size_t channels = job.geometry.rows / frame->format.height;
    job.first_row = request->top * channels;
    job.end_row = request->bottom * channels;
    if (count < (job.end_row - job.first_row) * frame->format.width)
        return SDC_BUFFER_TOO_SMALL;
    return decode(&job, frame->payload, frame->size, request->threads);
}

sdc_status sdc_spacetime_unpack(const sdc_spacetime_frame *frame, uint32_t threads,
                                uint16_t *picture, size_t count) {
    if (!frame || !picture)
        return SDC_BAD_ARGUMENT;
    decoding job = {.picture = picture};
    const sdc_status status = sdc_geometry_of(&frame->format, &job.geometry);
    if (status != SDC_OK)
        return status;
    job.end_row = job.geometry.rows;
    if (count < job.end_row * job.geometry.row_pitch)
        return SDC_BUFFER_TOO_SMALL;
    memset(picture, 0, job.end_row * job.geometry.row_pitch * sizeof *picture);
    return decode(&job, frame->reference, frame->reference_size, threads);
}

sdc_status sdc_spacetime_inspect(const sdc_spacetime_frame *frame, sdc_spacetime_facts *facts) {
    sdc_geometry geometry;
    sdc_status status =
        frame && facts ? sdc_geometry_of(&frame->format, &geometry) : SDC_BAD_ARGUMENT;
    if (status != SDC_OK)
        return status;
    sdc_spacetime_header header;
    sdc_band *bands;
    status = sdc_parse_payload(&geometry, frame->payload, frame->size, false, &header, &bands);
    for (size_t band = 0; status == SDC_OK && band < geometry.bands; band++)
        if (bands[band].kind == SDC_BAND_REFERRING && !frame->reference_size)
            status = SDC_BAD_FRAME;
    free(bands);
    if (status != SDC_OK)
        return status;
    *facts = (sdc_spacetime_facts){.unit = header.unit};
    for (size_t plane = 0; plane < geometry.planes; plane++) {
        uint32_t finest = SDC_WIDEST_STEP;
        for (size_t index = 0; index < SDC_STEP_CLASSES; index++)
            if (header.tables[plane].steps[index] < finest)
                finest = header.tables[plane].steps[index];
        facts->finest_steps[plane] = finest * header.unit;
        facts->widest_steps[plane] = sdc_widest_step(&header.tables[plane]) * header.unit;
        facts->debts_before[plane] = header.debts_before[plane] / 8.0 * header.unit;
        facts->debts_after[plane] = header.debts_after[plane] / 8.0 * header.unit;
    }
    return SDC_OK;
}
