/* libFuzzer's way into the lattice: an arbitrary image is encoded, and its payload is then read as
 * it is, spoiled, or replaced by the input. Each buffer is exactly as large as it is said to be. */
#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fuzz_input.h"
#include "fuzz_spoil.h"
#include "lattice/lattice.h"

enum { MOST_SAMPLES = 6000, MOST_SLOW_SAMPLES = 100 };

/* The plain and the vector reader must agree on any payload. */
static sdc_status read_frame(const sdc_lattice_frame *frame, size_t count) {
    int32_t *places[2] = {calloc(count, sizeof(int32_t)), calloc(count, sizeof(int32_t))};
    double *values = malloc(count * sizeof *values);
    float *decoded = malloc(count * sizeof *decoded);
    sdc_simd_allow(0);
    const sdc_status verdict = sdc_lattice_codes(frame, places[0], count);
    sdc_simd_allow(1);
    assert(sdc_lattice_codes(frame, places[1], count) == verdict);
    assert(sdc_lattice_values(frame, values, count) == verdict);
    assert(verdict != SDC_OK || !memcmp(places[0], places[1], count * sizeof(int32_t)));
    for (size_t index = 0; verdict == SDC_OK && index < count; index++)
        assert(!isnan(values[index]));
    if (count <= MOST_SLOW_SAMPLES) {
        sdc_solve_settings settings = {.tv_order = 1, .tolerance = 0.05, .threads = 1};
        sdc_lattice_decode_fast(frame, next_byte() % 2, 1, decoded, count);
        sdc_lattice_solve(frame, &settings, values, count, &(sdc_certificate){0});
    }
    free(places[0]), free(places[1]), free(values), free(decoded);
    return verdict;
}

static void read_spoiled(sdc_lattice_frame frame, size_t count) {
    uint8_t *payload = spoil(frame.payload, &frame.size, SDC_PAYLOAD_HEADER);
    frame.payload = payload;
    read_frame(&frame, count);
    free(payload);
}

static void encode_image(sdc_lattice_encoder *encoder, const sdc_format *format) {
    sdc_levels levels[SDC_MAX_PLANES];
    const bool whole = next_byte() % 2;
    for (size_t plane = 0; plane < SDC_MAX_PLANES; plane++) {
        levels[plane].step = whole ? 1 + next_number(254) : fabs(next_real()) + 0.01;
        levels[plane].growth = format->curve == SDC_CURVE_SQRT ? fabs(next_real()) : 0;
        levels[plane].knee = (int32_t)next_number(100);
    }
    sdc_image image = {.layout = (sdc_layout)next_number(7)};
    image.shift = next_byte() % 8 ? 0 : next_number(16);
    image.stride = format->width * (size_t)next_number(25) + next_number(4);
    image.size = (image.stride * format->height - next_number(4)) % (32 * MOST_SAMPLES);
    uint8_t *data = next_bytes(malloc(image.size), image.size);
    image.data = data;
    sdc_measure_noise(format, &image, next_number(4), &(sdc_noise){0});
    sdc_lattice_frame frame;
    if (sdc_lattice_encode(encoder, &image, levels, next_byte() % 2, &frame) == SDC_OK &&
        next_byte() % 8) {
        uint8_t *payload = malloc(frame.size);
        assert(sdc_lattice_take(encoder, payload, frame.size) == SDC_OK);
        frame.payload = payload;
        assert(read_frame(&frame, sdc_sample_count(format)) == SDC_OK);
        read_spoiled(frame, sdc_sample_count(format));
        free(payload);
    }
    free(data);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (!size)
        return 0;
    input = data, input_size = size, input_used = 0;
    sdc_simd_allow(next_byte() % 4);
    sdc_format format = next_format();
    format.bits = 8;
    format.fine_tail = format.patch_width = format.patch_height = 0;
    sdc_lattice_encoder *encoder = NULL;
    if (sdc_sample_count(&format) > MOST_SAMPLES || sdc_lattice_encoder_new(&format, &encoder))
        return 0;
    for (uint32_t pass = 0; pass < 1u + 2 * (format.scheme == SDC_SCHEME_TEMPORAL); pass++)
        encode_image(encoder, &format);
    sdc_lattice_encoder_free(encoder);
    return 0;
}
