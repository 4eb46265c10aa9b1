/* The lattice's vector kernels against the plain ones, bit for bit, and both against the input. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "lattice/lattice.h"
#include "random_images.h"

enum { CASES = 700, FRAMES = 3 };

static sdc_format random_format(void) {
    sdc_format format, checked;
    do {
        sdc_format_default(&format, 1 + below(below(2) ? 20 : 330), 1 + below(below(8) ? 9 : 40));
        format.colour = (sdc_colour)below(3);
        format.scheme = (sdc_scheme)below(5);
        format.curve = below(5) ? SDC_CURVE_LINEAR : SDC_CURVE_SQRT;
        format.order = below(4) ? 1 : 1 + below(3);
    } while (sdc_lattice_format(&format, &checked) != SDC_OK);
    return checked;
}

static void choose_levels(const sdc_format *format, sdc_levels *levels) {
    static const uint32_t widest[] = {1, 3, 40, 640, 640, 70000};
    const uint32_t limit = widest[below(6)];
    const double scale = below(6) ? 1 : 0.37;
    for (size_t plane = 0; plane < SDC_MAX_PLANES; plane++)
        levels[plane] = (sdc_levels){.step = scale * (below(4) ? 1 + below(limit) : limit),
                                     .growth = format->curve == SDC_CURVE_SQRT ? 0.1 * below(9) : 0,
                                     .knee = (int32_t)below(50) - 10};
}

/* Noise of any strength, with some spikes, reaches every table. */
static void calm(const sdc_image *image, uint8_t *data) {
    const uint32_t strength = 1 + below(1u << below(9));
    for (size_t at = 0; at < image->size; at++)
        if (below(400))
            data[at] = (uint8_t)(at % image->stride % 2 ? 3 : below(strength));
}

/* The weights of the states in a sample's error add up to 2^order, and each is half a step. */
static bool near_input(const sdc_lattice_frame *frame, const sdc_image *image,
                       const int32_t *places, const double *values) {
    const sdc_format *format = &frame->format;
    const uint32_t order = sdc_vertical_order(format) + sdc_horizontal_order(format);
    const size_t row_size = sdc_sample_count(format) / format->height;
    for (uint32_t plane = 0; plane < sdc_plane_count(format); plane++) {
        const sdc_plane shape = sdc_plane_of(format, plane);
        double widest = 0, worst = 0;
        for (size_t index = 0; index < (size_t)shape.width * shape.height; index++) {
            const size_t at = shape.origin + index / shape.width * shape.row_step +
                              index % shape.width * shape.column_step;
            const uint8_t *row = image->data + at / row_size * image->stride;
            const double input = sdc_value_at(image->layout, image->shift, row, at % row_size);
            if (values[at] != sdc_level_value(frame->levels[plane], places[at]))
                return false;
            widest = fmax(widest, sdc_level_step(frame->levels[plane], places[at]));
            worst = fmax(worst, fabs(values[at] - input));
        }
        if (worst > (widest * (1 << order) + frame->prior_steps[plane]) / 2 + 1e-9)
            return false;
    }
    return true;
}

/* The plain encoder first tries other levels, which must leave no trace. */
static bool check_frame(sdc_lattice_encoder *encoders[2], const sdc_format *format,
                        const sdc_image *image, const sdc_levels *levels) {
    const size_t count = sdc_sample_count(format);
    sdc_lattice_frame frames[2];
    sdc_levels untaken[SDC_MAX_PLANES];
    choose_levels(format, untaken);
    bool good = sdc_lattice_encode(encoders[0], image, untaken, 1, frames) == SDC_OK;
    uint8_t *payloads[2];
    int32_t *places = calloc(count, sizeof *places);
    double *values = calloc(count, sizeof *values);
    sdc_noise noise[2];
    for (int simd = 0; simd < 2; simd++) {
        sdc_lattice_frame *frame = &frames[simd];
        good &= sdc_lattice_encode(encoders[simd], image, levels, (int)below(2), frame) == SDC_OK;
        frame->payload = payloads[simd] = malloc(frame->size);
        sdc_simd_allow(simd);
        good = good && sdc_lattice_take(encoders[simd], payloads[simd], frame->size) == SDC_OK &&
               sdc_measure_noise(format, image, 0, &noise[simd]) == SDC_OK &&
               sdc_lattice_codes(frame, places, count) == SDC_OK &&
               sdc_lattice_values(frame, values, count) == SDC_OK &&
               near_input(frame, image, places, values);
    }
    good = good && frames[0].size == frames[1].size &&
           !memcmp(payloads[0], payloads[1], frames[0].size) && noise[0].sigma == noise[1].sigma;
    free(payloads[0]), free(payloads[1]), free(places), free(values);
    return good;
}

static bool check_case(void) {
    const sdc_format format = random_format();
    sdc_image image = allocate_image(&format);
    uint8_t *data = malloc(image.size);
    image.data = data;
    sdc_lattice_encoder *encoders[2] = {0};
    for (int simd = 0; simd < 2; simd++) {
        sdc_simd_allow(simd);
        sdc_lattice_encoder_new(&format, &encoders[simd]);
    }
    sdc_levels levels[SDC_MAX_PLANES];
    bool good = true;
    for (int index = 0; index < FRAMES && good; index++) {
        fill(&image, data);
        if (!sdc_layout_is_float(image.layout) && below(2))
            calm(&image, data);
        if (!index || below(2))
            choose_levels(&format, levels);
        good = check_frame(encoders, &format, &image, levels);
    }
    if (!good)
        fprintf(stderr, "%ux%u colour %d scheme %d curve %d order %u layout %d step %g\n",
                format.width, format.height, format.colour, format.scheme, format.curve,
                format.order, image.layout, levels[0].step);
    sdc_lattice_encoder_free(encoders[0]);
    sdc_lattice_encoder_free(encoders[1]);
    free(data);
    return good;
}

int main(void) {
    for (int index = 0; index < CASES; index++)
        if (!check_case())
            return EXIT_FAILURE;
    printf("check_lattice: %s matches plain C in %d cases\n", sdc_simd_name(), CASES);
    return EXIT_SUCCESS;
}
