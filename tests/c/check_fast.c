/* The fast decoder's vector kernels and threads against plain C, bit for bit, over random frames.
 */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "sdcam.h"

enum { CASES = 150 };

static const sdc_window WINDOWS[SDC_MAX_PLANES] = {{20, 230}, {20, 230}, {20, 230}, {20, 230}};

static uint64_t seed = 1;

static uint32_t below(uint32_t limit) {
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(seed >> 33) % limit;
}

/* Long enough for several tiles one way or the other, and small enough for an emulator. */
static sdc_format random_format(void) {
    sdc_format format;
    do {
        const uint32_t length = 1 + below(below(2) ? 40 : 420), breadth = 1 + below(8);
        const bool wide = below(2);
        sdc_format_default(&format, wide ? length : breadth, wide ? breadth : length / 2 + 1);
        format.colour = (sdc_colour)below(3);
        format.scheme = (sdc_scheme)(below(4) ? below(5) : 0);
        format.curve = below(5) ? SDC_CURVE_LINEAR : SDC_CURVE_SQRT;
        format.bits = 1 + below(8);
        format.order = 1 + below(3);
        format.fine_tail = !below(4);
        if (!below(3)) {
            format.patch_width = 1 + below(40);
            format.patch_height = 1 + below(9);
        }
    } while (sdc_format_check(&format) != SDC_OK);
    return format;
}

/* Every buffer is exactly as large as it must be, so that a sanitizer sees any overrun. */
static bool make_frame(const sdc_format *format, sdc_frame *frame) {
    const size_t count = sdc_sample_count(format);
    *frame = (sdc_frame){.codes_size = sdc_codes_size(format),
                         .outliers_size = sdc_outlier_budget(format),
                         .tail_count = sdc_tail_count(format)};
    frame->codes = malloc(frame->codes_size);
    frame->outliers = malloc(frame->outliers_size);
    frame->tail = malloc(frame->tail_count * sizeof *frame->tail);

    uint8_t *samples = malloc(count);
    const uint32_t noise = 1u << below(9), level = below(257 - noise);
    for (size_t index = 0; index < count; index++)
        samples[index] = (uint8_t)(below(200) ? level + below(noise) : below(256));
    const sdc_image image = {samples, count, count / format->height, SDC_LAYOUT_U8, 0};
    sdc_encoder *encoder = NULL;
    const bool made = sdc_encoder_new(format, &encoder) == SDC_OK &&
                      sdc_encode(encoder, &image, WINDOWS, frame) == SDC_OK;
    sdc_encoder_free(encoder);
    free(samples);

    if (format->scheme == SDC_SCHEME_TEMPORAL)
        frame->run_position = below(2);
    /* Codes that no encoder would write push the 16-bit sums into overflow. */
    if (!below(5))
        for (size_t index = 0; index < frame->codes_size; index++)
            frame->codes[index] = (uint8_t)below(256);
    return made;
}

static const char *find_fault(const sdc_frame *frame, float *plain, float *vector, size_t count) {
    for (size_t index = 0; index < count; index++)
        plain[index] = vector[index] = NAN;
    if (sdc_decode_fast(frame, 1, plain, count - 1) != SDC_BUFFER_TOO_SMALL)
        return "a short buffer was accepted";
    sdc_simd_allow(0);
    if (sdc_decode_fast(frame, 1, plain, count) != SDC_OK)
        return "plain C failed";
    sdc_simd_allow(1);
    if (sdc_decode_fast(frame, 1 + below(3), vector, count) != SDC_OK)
        return "the vector code failed";
    if (memcmp(plain, vector, count * sizeof *plain) != 0)
        return "the results differ";
    size_t outside = 0;
    for (size_t index = 0; index < count; index++)
        outside += !(plain[index] >= WINDOWS[0].lo && plain[index] <= WINDOWS[0].hi);
    return outside > frame->outlier_count ? "a sample is unwritten or outside the window" : NULL;
}

/* Samples from a few steps to the whole range apart, and a second frame at a finer step. */
static bool make_lattice(const sdc_format *format, uint16_t *samples, sdc_lattice_frame *frame) {
    const size_t count = sdc_sample_count(format);
    const uint32_t noise = 1u << below(17), level = below(65537 - noise);
    for (size_t index = 0; index < count; index++)
        samples[index] = (uint16_t)(below(50) ? level + below(noise) : 65535 * below(2));
    const sdc_image image = {(const uint8_t *)samples, 2 * count, 2 * count / format->height,
                             SDC_LAYOUT_U16, 0};
    sdc_lattice_encoder *encoder = NULL;
    bool made = sdc_lattice_encoder_new(format, &encoder) == SDC_OK;
    frame->payload = NULL;
    for (uint32_t left = 1 + below(2); made && left > 0; left--) {
        const sdc_levels each = {left * (1 + below(2) * below(40)),
                                 format->curve == SDC_CURVE_SQRT ? 0.25 : 0, 10};
        const sdc_levels levels[] = {each, each, each, each};
        free((void *)frame->payload);
        made = sdc_lattice_encode(encoder, &image, levels, 0, frame) == SDC_OK;
        uint8_t *payload = made ? malloc(frame->size) : NULL;
        made = made && sdc_lattice_take(encoder, payload, frame->size) == SDC_OK;
        frame->payload = payload;
    }
    sdc_lattice_encoder_free(encoder);
    return made;
}

static const char *find_lattice_fault(const sdc_lattice_frame *frame, const uint16_t *samples,
                                      float *plain, float *vector, size_t count) {
    if (sdc_lattice_decode_fast(frame, 1, 1, plain, count - 1) != SDC_BUFFER_TOO_SMALL ||
        sdc_lattice_decode_fast(frame, NAN, 1, plain, count) != SDC_BAD_ARGUMENT)
        return "a bad argument was accepted";
    sdc_simd_allow(0);
    const sdc_status status = sdc_lattice_decode_fast(frame, 1, 1, plain, count);
    sdc_simd_allow(1);
    if (status != SDC_OK || sdc_lattice_decode_fast(frame, 1, 3, vector, count) != SDC_OK)
        return "a lattice frame failed";
    if (memcmp(plain, vector, count * sizeof *plain) != 0)
        return "a lattice frame's results differ";
    const double widest = fmax(frame->levels[0].step, frame->prior_steps[0]);
    const double most = frame->format.curve == SDC_CURVE_SQRT ? 1000 : widest > 1 ? 16 * widest : 0;
    for (size_t index = 0; index < count; index++)
        if (!(fabs(plain[index] - (double)samples[index]) <= most))
            return "a lattice frame's sample is too far from the input";
    return NULL;
}

static const char *check_lattice(sdc_format format, float *plain, float *vector, size_t count) {
    format.patch_width = format.patch_height = format.fine_tail = 0;
    if (format.scheme == SDC_SCHEME_2D || format.order > 1)
        format.curve = SDC_CURVE_LINEAR;
    uint16_t *samples = malloc(count * sizeof *samples);
    sdc_lattice_frame frame;
    const char *fault = make_lattice(&format, samples, &frame)
                            ? find_lattice_fault(&frame, samples, plain, vector, count)
                            : "encoding on a lattice failed";
    free((void *)frame.payload);
    free(samples);
    return fault;
}

int main(void) {
    for (int index = 0; index < CASES; index++) {
        const sdc_format format = random_format();
        const size_t count = sdc_sample_count(&format);
        float *plain = malloc(count * sizeof *plain), *vector = malloc(count * sizeof *vector);
        sdc_frame frame;
        const char *fault = make_frame(&format, &frame) ? find_fault(&frame, plain, vector, count)
                                                        : "encoding failed";
        if (!fault && index % 2)
            fault = check_lattice(format, plain, vector, count);
        free(frame.codes);
        free(frame.outliers);
        free(frame.tail);
        free(plain);
        free(vector);
        if (fault) {
            fprintf(stderr,
                    "case %d: %s: %ux%u, colour %d, scheme %d, order %u, %u bits, patch %ux%u\n",
                    index, fault, format.width, format.height, format.colour, format.scheme,
                    format.order, format.bits, format.patch_width, format.patch_height);
            return EXIT_FAILURE;
        }
    }
    printf("fast: %s matches plain C on %d frames\n", sdc_simd_name(), CASES);
    return EXIT_SUCCESS;
}
