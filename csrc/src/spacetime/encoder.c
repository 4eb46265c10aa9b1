/* Keeps a run's debts from frame to frame, and shares a frame's bands among threads. */
#include <math.h>
#include <stdlib.h>

#include "encode/image.h"
#include "parallel.h"
#include "references.h"
#include "steps.h"

typedef struct {
    sdc_status status;
    uint32_t debts[SDC_MAX_PLANES];
} band_result;

struct sdc_spacetime_encoder {
    sdc_geometry geometry;
    uint32_t threads;
    sdc_band_coder *coders;
    sdc_references references;
    uint16_t *debts, *spare_debts;
    uint64_t run_length;
    uint16_t greatest_debts[SDC_MAX_PLANES];

    /* The frame in hand, or the latest. */
    enum { NO_FRAME, FRAME_TAKEN, FRAME_IN_DEBTS, FRAME_IN_SPARE } in_hand;
    sdc_spacetime_header header;
    sdc_band *bands;
    band_result *results;
};

typedef struct {
    sdc_spacetime_encoder *encoder;
    sdc_band_input input;
    bool first_try;
} encoding;

sdc_status sdc_spacetime_encoder_new(const sdc_format *format, uint32_t threads,
                                     sdc_spacetime_encoder **result) {
    sdc_geometry geometry;
    const sdc_status status = result ? sdc_geometry_of(format, &geometry) : SDC_BAD_ARGUMENT;
    if (status != SDC_OK)
        return status;
    sdc_spacetime_encoder *encoder = calloc(1, sizeof *encoder);
    if (!encoder)
        return SDC_OUT_OF_MEMORY;
    encoder->geometry = geometry;
    encoder->threads = sdc_band_threads(&geometry, geometry.bands, threads);
    encoder->coders = sdc_band_coders_new(&geometry, encoder->threads);
    encoder->debts = sdc_picture_new(&geometry);
    encoder->bands = calloc(geometry.bands, sizeof *encoder->bands);
    encoder->results = calloc(geometry.bands, sizeof *encoder->results);
    if (!sdc_references_init(&encoder->references, &geometry) || !encoder->coders ||
        !encoder->debts || !encoder->bands || !encoder->results) {
        sdc_spacetime_encoder_free(encoder);
        return SDC_OUT_OF_MEMORY;
    }
    *result = encoder;
    return SDC_OK;
}

void sdc_spacetime_encoder_free(sdc_spacetime_encoder *encoder) {
    if (!encoder)
        return;
    for (size_t band = 0; encoder->bands && band < encoder->geometry.bands; band++)
        sdc_band_release(&encoder->bands[band]);
    sdc_band_coders_free(encoder->coders, encoder->threads);
    sdc_references_free(&encoder->references);
    sdc_picture_free(encoder->debts);
    sdc_picture_free(encoder->spare_debts);
    free(encoder->bands);
    free(encoder->results);
    free(encoder);
}

void sdc_spacetime_restart(sdc_spacetime_encoder *encoder) {
    if (!encoder)
        return;
    encoder->run_length = 0;
    memset(encoder->greatest_debts, 0, sizeof encoder->greatest_debts);
    if (encoder->in_hand != FRAME_TAKEN)
        encoder->in_hand = NO_FRAME;
}

static sdc_status encode_band(const encoding *job, sdc_band_coder *coder, size_t index) {
    sdc_spacetime_encoder *encoder = job->encoder;
    sdc_band_input input = job->input;
    sdc_references_offer(&encoder->references, index, job->first_try, &input);
    sdc_band coded;
    const sdc_status status =
        sdc_encode_band(coder, &input, index, &coded, encoder->results[index].debts);
    if (status != SDC_OK)
        return status;
    if (!sdc_band_keep(coder, &coded, &encoder->bands[index]))
        return SDC_OUT_OF_MEMORY;
    if (!job->first_try)
        return SDC_OK;
    return sdc_references_weigh(&encoder->references, coder, &input, index, sdc_band_size(&coded));
}

static void run_band(void *context, size_t index, uint32_t worker) {
    const encoding *job = context;
    job->encoder->results[index].status = encode_band(job, &job->encoder->coders[worker], index);
}

/* Integers of over 16 bits come as floats, and a step of 1 must keep them too. */
static bool counts_as_whole(const sdc_geometry *geometry, const sdc_image *image,
                            const sdc_profile *steps) {
    if (!sdc_layout_is_float(image->layout))
        return true;
    for (size_t plane = 0; plane < geometry->planes; plane++)
        if (steps[plane].count != 1 || steps[plane].sizes[0] != floor(steps[plane].sizes[0]))
            return false;
    const size_t height = geometry->format.height,
                 row_size = sdc_sample_count(&geometry->format) / height;
    for (size_t y = 0; y < height; y++) {
        for (size_t x = 0; x < row_size; x++) {
            const double sample =
                sdc_value_at(image->layout, 0, image->data + y * image->stride, x);
            if (!(fabs(sample) < 0x1p31) || sample != (int32_t)sample)
                return false;
        }
    }
    return true;
}

/* Chooses the header, and brings the run and the references to the start of this frame. */
static sdc_status prepare(sdc_spacetime_encoder *encoder, const sdc_image *image,
                          const sdc_profile *steps, const sdc_profile *noises) {
    const double unit = encoder->header.unit;
    const sdc_status status = sdc_image_check(&encoder->geometry.format, image);
    if (status != SDC_OK || !steps)
        return status != SDC_OK ? status : SDC_BAD_ARGUMENT;
    if (!sdc_choose_steps(steps, noises, encoder->geometry.planes,
                          counts_as_whole(&encoder->geometry, image, steps), unit,
                          &encoder->header))
        return SDC_BAD_LEVELS;
    if (encoder->header.unit != unit) {
        encoder->in_hand = NO_FRAME;
        sdc_references_forget(&encoder->references);
    }
    if (encoder->in_hand == NO_FRAME || encoder->in_hand == FRAME_IN_DEBTS)
        sdc_spacetime_restart(encoder);
    memcpy(encoder->header.debts_before, encoder->greatest_debts, sizeof encoder->greatest_debts);
    if (encoder->in_hand == FRAME_IN_SPARE)
        return SDC_OK;
    return sdc_references_advance(&encoder->references, &encoder->header,
                                  encoder->in_hand == FRAME_TAKEN);
}

static sdc_status encode_bands(sdc_spacetime_encoder *encoder, const sdc_image *image, bool trial) {
    const sdc_geometry *geometry = &encoder->geometry;
    if (trial && !encoder->spare_debts && !(encoder->spare_debts = sdc_picture_new(geometry)))
        return SDC_OUT_OF_MEMORY;
    encoding job = {
        .encoder = encoder,
        .input = {.header = &encoder->header,
                  .image = image,
                  .debts = encoder->run_length ? (int16_t *)encoder->debts : NULL,
                  .new_debts = (int16_t *)(trial ? encoder->spare_debts : encoder->debts)},
        .first_try = encoder->in_hand != FRAME_IN_SPARE};
    sdc_parallel_for(geometry->bands, encoder->threads, run_band, &job);
    for (size_t band = 0; band < geometry->bands; band++) {
        const band_result *result = &encoder->results[band];
        if (result->status != SDC_OK)
            return result->status;
        for (size_t plane = 0; plane < geometry->planes; plane++)
            if (result->debts[plane] > encoder->header.debts_after[plane])
                encoder->header.debts_after[plane] = (uint16_t)result->debts[plane];
    }
    return SDC_OK;
}

static size_t payload_size(const sdc_spacetime_encoder *encoder) {
    return sdc_write_payload(&encoder->geometry, &encoder->header, encoder->bands, NULL);
}

sdc_status sdc_spacetime_encode(sdc_spacetime_encoder *encoder, const sdc_image *image,
                                const sdc_profile *steps, const sdc_profile *noises, int trial,
                                sdc_spacetime_frame *frame) {
    if (!encoder || !frame)
        return SDC_BAD_ARGUMENT;
    sdc_status status = prepare(encoder, image, steps, noises);
    if (status == SDC_OK)
        status = encode_bands(encoder, image, trial);
    encoder->in_hand = status != SDC_OK ? NO_FRAME : trial ? FRAME_IN_SPARE : FRAME_IN_DEBTS;
    if (status != SDC_OK)
        return status;
    *frame = (sdc_spacetime_frame){.format = encoder->geometry.format,
                                   .run_position = encoder->run_length,
                                   .size = payload_size(encoder)};
    for (size_t band = 0; band < encoder->geometry.bands; band++) {
        if (encoder->bands[band].kind == SDC_BAND_REFERRING) {
            frame->reference = encoder->references.payload;
            frame->reference_size = encoder->references.payload_size;
            frame->reference_number = encoder->references.number;
        }
    }
    return SDC_OK;
}

sdc_status sdc_spacetime_take(sdc_spacetime_encoder *encoder, uint8_t *payload, size_t size) {
    if (!encoder || !payload || encoder->in_hand == NO_FRAME || encoder->in_hand == FRAME_TAKEN)
        return SDC_BAD_ARGUMENT;
    if (size < payload_size(encoder))
        return SDC_BUFFER_TOO_SMALL;
    sdc_write_payload(&encoder->geometry, &encoder->header, encoder->bands, payload);
    if (encoder->in_hand == FRAME_IN_SPARE) {
        uint16_t *newest = encoder->spare_debts;
        encoder->spare_debts = encoder->debts;
        encoder->debts = newest;
    }
    memcpy(encoder->greatest_debts, encoder->header.debts_after, sizeof encoder->greatest_debts);
    encoder->run_length++;
    encoder->in_hand = FRAME_TAKEN;
    return SDC_OK;
}
