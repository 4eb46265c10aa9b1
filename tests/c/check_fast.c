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

int main(void) {
    for (int index = 0; index < CASES; index++) {
        const sdc_format format = random_format();
        const size_t count = sdc_sample_count(&format);
        float *plain = malloc(count * sizeof *plain), *vector = malloc(count * sizeof *vector);
        sdc_frame frame;
        const char *fault = make_frame(&format, &frame) ? find_fault(&frame, plain, vector, count)
                                                        : "encoding failed";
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
