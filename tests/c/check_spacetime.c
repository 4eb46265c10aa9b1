/* Spacetime's vector kernels on several threads against the plain ones on one, bit for bit, and
 * both against the input. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "format.h"
#include "random_images.h"

enum { CASES = 120, FRAMES = 6 };

static size_t frames_with_references;

static void choose_steps(sdc_profile *steps) {
    static const uint32_t widest[] = {1, 3, 40, 40, 2000, 70000};
    const uint32_t limit = widest[below(6)];
    for (sdc_profile *each = steps; each < steps + SDC_MAX_PLANES; each++) {
        *each = (sdc_profile){.count = 1 + below(SDC_PROFILE_POINTS)};
        for (size_t point = 0; point < each->count; point++) {
            each->levels[point] = (point ? each->levels[point - 1] : -20) + below(1u << below(14));
            each->sizes[point] = below(4) ? 1 + below(limit) : limit;
        }
    }
}

/* A few samples change, so that a reference pays. */
static void stir(const sdc_image *image, uint8_t *data) {
    const size_t size = sdc_layout_is_float(image->layout) ? sdc_row_bytes(image->layout, 1) : 1;
    for (size_t at = 0; at + size <= image->size; at += size * (1 + below(40)))
        data[at] ^= (uint8_t)below(8);
}

/* An error is a state less shares of others that add up to one, and each is at most a step. */
static bool near_input(const sdc_spacetime_frame *frame, const sdc_image *image,
                       const double *values) {
    const sdc_format *format = &frame->format;
    sdc_spacetime_facts facts;
    if (sdc_spacetime_inspect(frame, &facts) != SDC_OK)
        return false;
    const size_t count = sdc_sample_count(format), row_size = count / format->height;
    for (size_t at = 0; at < count; at++) {
        const size_t y = at / row_size, x = at % row_size;
        const size_t plane =
            format->colour == SDC_MOSAIC ? y % 2 * 2 + x % 2 : x % sdc_plane_count(format);
        const double input =
            sdc_value_at(image->layout, image->shift, image->data + y * image->stride, x);
        const double most =
            fmin(facts.widest_steps[plane], facts.debts_before[plane] + facts.debts_after[plane]);
        if (fabs(values[at] - input) > 2 * most + 1.01 * facts.unit)
            return false;
    }
    return true;
}

/* Reads it whole, and some of its rows alone. */
static bool read_frame(const sdc_spacetime_frame *frame, uint32_t threads, double *values) {
    const sdc_format *format = &frame->format;
    const size_t count = sdc_sample_count(format), size = sdc_spacetime_picture_size(format);
    const uint32_t top = below(format->height), bottom = top + 1 + below(format->height - top);
    const size_t start = count / format->height * top,
                 part_count = count / format->height * (bottom - top);
    uint16_t *picture = frame->reference ? malloc(size * sizeof *picture) : NULL;
    float *part = malloc(part_count * sizeof *part);
    const sdc_spacetime_request all = {SDC_VALUES_F64, 0, format->height, threads};
    const sdc_spacetime_request some = {SDC_VALUES_F32, top, bottom, threads};
    bool good = (!picture || sdc_spacetime_unpack(frame, threads, picture, size) == SDC_OK) &&
                sdc_spacetime_read(frame, picture, &all, values, count) == SDC_OK &&
                sdc_spacetime_read(frame, picture, &some, part, part_count) == SDC_OK;
    for (size_t at = 0; good && at < part_count; at++)
        good = part[at] == (float)values[start + at];
    free(picture), free(part);
    return good;
}

static bool same_bytes(const uint8_t *first, size_t size, const uint8_t *second,
                       size_t other_size) {
    return size == other_size && (!size || !memcmp(first, second, size));
}

static bool check_frame(sdc_spacetime_encoder *encoders[2], const sdc_image *image,
                        const sdc_profile *steps) {
    sdc_spacetime_frame frames[2] = {0};
    uint8_t *payloads[2] = {0};
    const bool tried = below(4) == 0;
    bool good = true;
    for (int simd = 0; good && simd < 2; simd++) {
        sdc_spacetime_frame *frame = &frames[simd];
        if (tried)
            sdc_spacetime_encode(encoders[simd], image, steps, steps, 1, frame);
        if (sdc_spacetime_encode(encoders[simd], image, steps, NULL, (int)below(2), frame) !=
            SDC_OK)
            return false;
        frame->payload = payloads[simd] = malloc(frame->size);
        double *values = malloc(sdc_sample_count(&frame->format) * sizeof *values);
        sdc_simd_allow(simd);
        good = sdc_spacetime_take(encoders[simd], payloads[simd], frame->size) == SDC_OK &&
               read_frame(frame, 1 + 2 * (uint32_t)simd, values) &&
               near_input(frame, image, values);
        free(values);
    }
    frames_with_references += frames[0].reference != NULL;
    good = good && same_bytes(payloads[0], frames[0].size, payloads[1], frames[1].size) &&
           same_bytes(frames[0].reference, frames[0].reference_size, frames[1].reference,
                      frames[1].reference_size);
    free(payloads[0]), free(payloads[1]);
    return good;
}

/* Only the first case is large enough for threads. */
static bool check_case(bool large) {
    sdc_format format;
    sdc_format_default(&format, large ? 2100 : 1 + below(below(2) ? 20 : 330),
                       large ? 130 : 1 + below(below(4) ? 9 : 140));
    format.colour = large ? SDC_MOSAIC : (sdc_colour)below(3);
    sdc_image image = allocate_image(&format);
    uint8_t *data = malloc(image.size);
    image.data = data;
    sdc_spacetime_encoder *encoders[2] = {0};
    for (int simd = 0; simd < 2; simd++) {
        sdc_simd_allow(simd);
        sdc_spacetime_encoder_new(&format, 1 + 2 * (uint32_t)simd, &encoders[simd]);
    }
    sdc_profile steps[SDC_MAX_PLANES];
    bool good = true;
    for (int index = 0; index < (large ? 4 : FRAMES) && good; index++) {
        if (!index || !below(8))
            fill(&image, data);
        stir(&image, data);
        if (!index || !below(4))
            choose_steps(steps);
        good = check_frame(encoders, &image, steps);
    }
    if (!good)
        fprintf(stderr, "%ux%u colour %d layout %d step %g\n", format.width, format.height,
                format.colour, image.layout, steps[0].sizes[0]);
    sdc_spacetime_encoder_free(encoders[0]);
    sdc_spacetime_encoder_free(encoders[1]);
    free(data);
    return good;
}

int main(void) {
    for (int index = 0; index < CASES; index++)
        if (!check_case(index == 0))
            return EXIT_FAILURE;
    printf("check_spacetime: %s matches plain C in %d cases, where %zu frames had references\n",
           sdc_simd_name(), CASES, frames_with_references);
    return frames_with_references ? EXIT_SUCCESS : EXIT_FAILURE;
}
