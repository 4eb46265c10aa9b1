/* libFuzzer's way into spacetime: arbitrary images are measured and encoded, and each payload and
 * reference is then read as it is, and spoiled. Each buffer is exactly as large as it is said to
 * be. */
#include <assert.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "fuzz_input.h"
#include "fuzz_spoil.h"

enum { MOST_SAMPLES = 3000, FRAMES = 4 };

/* The plain and the vector reader must agree on any payload. */
static sdc_status read_frame(const sdc_spacetime_frame *frame) {
    const size_t count = sdc_sample_count(&frame->format),
                 size = sdc_spacetime_picture_size(&frame->format);
    const sdc_spacetime_request request = {next_byte() % 4 ? SDC_VALUES_F64 : SDC_STEPS_F64, 0,
                                           frame->format.height, 1};
    double *values[2];
    sdc_status verdicts[2];
    sdc_spacetime_inspect(frame, &(sdc_spacetime_facts){0});
    for (int simd = 0; simd < 2; simd++) {
        sdc_simd_allow(simd);
        uint16_t *picture = frame->reference ? malloc(size * sizeof *picture) : NULL;
        values[simd] = calloc(count, sizeof(double));
        verdicts[simd] = picture ? sdc_spacetime_unpack(frame, 1, picture, size) : SDC_OK;
        if (verdicts[simd] == SDC_OK)
            verdicts[simd] = sdc_spacetime_read(frame, picture, &request, values[simd], count);
        free(picture);
    }
    assert(verdicts[0] == verdicts[1]);
    for (size_t index = 0; verdicts[0] == SDC_OK && index < count; index++)
        assert(isfinite(values[0][index]) && values[0][index] == values[1][index]);
    free(values[0]), free(values[1]);
    return verdicts[0];
}

static void read_spoiled(sdc_spacetime_frame frame) {
    const bool reference = frame.reference && next_byte() % 2;
    const uint8_t **bytes = reference ? &frame.reference : &frame.payload;
    size_t *size = reference ? &frame.reference_size : &frame.size;
    uint8_t *spoiled = spoil(*bytes, size, *size / 2);
    *bytes = spoiled;
    read_frame(&frame);
    free(spoiled);
}

static void encode_image(sdc_spacetime_encoder *encoder, sdc_noise_meter *meter,
                         const sdc_image *image, double step) {
    sdc_noise noises[SDC_MAX_PLANES];
    sdc_profile measured[SDC_MAX_PLANES] = {0}, steps[SDC_MAX_PLANES];
    if (sdc_noise_meter_add(meter, image, noises, measured) != SDC_OK)
        return;
    memcpy(steps, measured, sizeof steps);
    for (size_t index = 0; index < SDC_MAX_PLANES * SDC_PROFILE_POINTS; index++) {
        double *size = &steps[index / SDC_PROFILE_POINTS].sizes[index % SDC_PROFILE_POINTS];
        *size = step + *size / 16;
    }
    sdc_spacetime_frame frame;
    if (sdc_spacetime_encode(encoder, image, steps, measured, next_byte() % 2, &frame) != SDC_OK ||
        next_byte() % 16 == 1)
        return;
    uint8_t *payload = malloc(frame.size);
    assert(sdc_spacetime_take(encoder, payload, frame.size) == SDC_OK);
    frame.payload = payload;
    assert(read_frame(&frame) == SDC_OK);
    read_spoiled(frame);
    free(payload);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (!size)
        return 0;
    input = data, input_size = size, input_used = 0;
    sdc_simd_allow(next_byte() % 4);
    sdc_format format = next_format();
    const sdc_format bare = {format.width, format.height, format.colour, .bits = 8, .order = 1};
    sdc_spacetime_encoder *encoder = NULL;
    sdc_noise_meter *meter = NULL;
    if (sdc_sample_count(&bare) - 1 >= MOST_SAMPLES ||
        sdc_spacetime_encoder_new(&format, 1, &encoder))
        return 0;
    assert(sdc_noise_meter_new(&format, &meter) == SDC_OK);
    sdc_image image = {.layout = (sdc_layout)next_number(7), .stride = 24 * (size_t)format.width};
    image.size = image.stride * format.height;
    uint8_t *pixels = malloc(image.size);
    image.data = pixels;
    double step = 1;
    for (int frame = 0; frame < FRAMES; frame++) {
        if (!frame || next_byte() % 8 == 1)
            next_bytes(pixels, image.size);
        if (!frame || next_byte() % 8 == 1)
            step = fabs(next_real()) + 0.01;
        encode_image(encoder, meter, &image, step);
    }
    free(pixels);
    sdc_noise_meter_free(meter);
    sdc_spacetime_encoder_free(encoder);
    return 0;
}
