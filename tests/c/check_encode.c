/* The vector quantizers against the plain recursion, bit for bit, over random formats. */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "format.h"
#include "random_images.h"
#include "sdcam.h"

enum { CASES = 2500, FRAMES = 3 };

static sdc_format random_format(void) {
    sdc_format format;
    do {
        sdc_format_default(&format, 1 + below(below(2) ? 20 : 330), 1 + below(9));
        format.colour = (sdc_colour)below(3);
        format.scheme = (sdc_scheme)below(5);
        format.curve = below(5) ? SDC_CURVE_LINEAR : SDC_CURVE_SQRT;
        format.bits = 1 + below(8);
        format.order = below(2) ? 1 : 1 + below(3);
        format.fine_tail = !below(6);
        if (!below(5)) {
            format.patch_width = 1 + below(40);
            format.patch_height = 1 + below(4);
        }
    } while (sdc_format_check(&format) != SDC_OK);
    return format;
}

static sdc_window random_window(const sdc_image *image) {
    static const uint32_t tops[] = {255, 65535, 65535, 1023, 4095, 95, 95};
    const uint32_t top = tops[image->layout] >> image->shift;
    const uint32_t lo = below(2) ? 0 : below(top), hi = below(2) ? top : lo + 1 + below(top - lo);
    const double offset = (below(12) ? 0 : 0.25) - sdc_layout_bias(image->layout);
    return (sdc_window){lo + offset, hi + offset};
}

static sdc_frame encode(sdc_encoder *encoder, const sdc_format *format, const sdc_image *image,
                        const sdc_window *windows) {
    sdc_frame frame = {.codes_size = sdc_codes_size(format),
                       .outliers_size = sdc_outlier_budget(format),
                       .tail_count = sdc_tail_count(format)};
    frame.codes = malloc(frame.codes_size);
    frame.outliers = malloc(frame.outliers_size);
    frame.tail = malloc(frame.tail_count * sizeof(double) + 1);
    sdc_status status = sdc_encode(encoder, image, windows, &frame);
    if (status != SDC_OK || (status = sdc_frame_check(&frame)) != SDC_OK) {
        fprintf(stderr, "check_encode: %s\n", sdc_status_text(status));
        exit(EXIT_FAILURE);
    }
    return frame;
}

static bool same(const sdc_frame *a, const sdc_frame *b) {
    return a->outliers_size == b->outliers_size && a->clipped_count == b->clipped_count &&
           a->run_position == b->run_position && !memcmp(a->codes, b->codes, a->codes_size) &&
           !memcmp(a->outliers, b->outliers, a->outliers_size) &&
           !memcmp(a->tail, b->tail, a->tail_count * sizeof(double));
}

static bool check_case(void) {
    const sdc_format format = random_format();
    sdc_image image = allocate_image(&format);
    uint8_t *data = malloc(image.size);
    image.data = data;
    sdc_window windows[SDC_MAX_PLANES];
    for (size_t plane = 0; plane < SDC_MAX_PLANES; plane++)
        windows[plane] = random_window(&image);
    sdc_encoder *encoders[2] = {0};
    for (int simd = 0; simd < 2; simd++) {
        sdc_simd_allow(simd);
        sdc_encoder_new(&format, &encoders[simd]);
    }

    bool agree = true;
    for (int index = 0; index < FRAMES && agree; index++) {
        fill(&image, data);
        if (!below(4))
            windows[0] = random_window(&image);
        sdc_frame frames[2];
        for (int simd = 0; simd < 2; simd++)
            frames[simd] = encode(encoders[simd], &format, &image, windows);
        agree = same(&frames[0], &frames[1]);
        for (int simd = 0; simd < 2; simd++) {
            free(frames[simd].codes);
            free(frames[simd].outliers);
            free(frames[simd].tail);
        }
    }
    if (!agree)
        fprintf(stderr, "%ux%u colour %d scheme %d curve %d bits %u order %u patch %u layout %d\n",
                format.width, format.height, format.colour, format.scheme, format.curve,
                format.bits, format.order, format.patch_width, image.layout);
    sdc_encoder_free(encoders[0]);
    sdc_encoder_free(encoders[1]);
    free(data);
    return agree;
}

int main(void) {
    for (int index = 0; index < CASES; index++)
        if (!check_case())
            return EXIT_FAILURE;
    printf("check_encode: %s matches the plain recursion in %d cases\n", sdc_simd_name(), CASES);
    return EXIT_SUCCESS;
}
