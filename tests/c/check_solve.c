/* sdc_solve on random frames. The image that was encoded is feasible, so it bounds the optimum.
 * Vector code and threads must change no bit. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "format.h"

enum { CASES = 150, BANDED_EVERY = 50 };

static uint64_t seed = 1;
static int current_case;

static uint32_t below(uint32_t limit) {
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(seed >> 33) % limit;
}

static void require(bool holds, const char *claim) {
    if (!holds) {
        fprintf(stderr, "case %d: it is not true that %s\n", current_case, claim);
        exit(1);
    }
}

static sdc_format random_format(bool banded) {
    sdc_format format;
    if (banded) { /* large enough for two threads to share */
        sdc_format_default(&format, 165 + below(9), 200);
        format.bits = 4;
        format.order = 1 + below(2);
        return format;
    }
    do {
        sdc_format_default(&format, 1 + below(20), 1 + below(20));
        format.colour = (sdc_colour)below(3);
        format.scheme = (sdc_scheme)below(5);
        format.bits = 1 + below(6);
        format.order = 1 + below(3);
        format.fine_tail = !below(3);
        if (!below(4)) {
            format.patch_width = 1 + below(12);
            format.patch_height = 1 + below(12);
        }
    } while (sdc_format_check(&format) != SDC_OK);
    return format;
}

/* Sample (y, x) of a plane continued from the patch at (top, left): around it, or with zeros. */
static double continued(const sdc_format *format, sdc_plane plane, const double *image,
                        uint32_t top, uint32_t left, uint32_t y, uint32_t x) {
    if (format->fine_tail) {
        y %= plane.height;
        x %= plane.width;
    }
    if (y >= plane.height || x >= plane.width ||
        (format->patch_width &&
         (y >= top + format->patch_height || x >= left + format->patch_width)))
        return 0;
    return image[plane.origin + y * plane.row_step + x * plane.column_step];
}

static double objective(const sdc_format *format, uint32_t tv_order, const double *image) {
    double sum = 0;
    for (uint32_t index = 0; index < sdc_plane_count(format); index++) {
        const sdc_plane plane = sdc_plane_of(format, index);
        for (uint32_t at = 0; at < plane.height * plane.width; at++) {
            const uint32_t y = at / plane.width, x = at % plane.width;
            const uint32_t top = format->patch_height ? y - y % format->patch_height : 0;
            const uint32_t left = format->patch_width ? x - x % format->patch_width : 0;
            double down = 0, across = 0;
            for (uint32_t lag = 0; lag <= tv_order; lag++) {
                const int weight = sdc_difference_weight(tv_order, lag);
                down += weight * continued(format, plane, image, top, left, y + lag, x);
                across += weight * continued(format, plane, image, top, left, y, x + lag);
            }
            sum += (format->scheme != SDC_SCHEME_ROW) * fabs(down) +
                   (format->scheme != SDC_SCHEME_COLUMN) * fabs(across);
        }
    }
    return sum;
}

static sdc_frame encode(const sdc_format *format, const double *image) {
    const size_t count = sdc_sample_count(format);
    const sdc_window windows[] = {{0, 1}, {-1, 1}, {0, 2}, {-0.3, 1}};
    const sdc_image input = {.data = (const uint8_t *)image,
                             .size = count * sizeof *image,
                             .stride = count / format->height * sizeof *image,
                             .layout = SDC_LAYOUT_F64};
    sdc_frame frame = {.codes_size = sdc_codes_size(format), .tail_count = sdc_tail_count(format)};
    frame.codes = malloc(frame.codes_size);
    frame.tail = malloc(frame.tail_count * sizeof *frame.tail);
    sdc_encoder *encoder;
    require(sdc_encoder_new(format, &encoder) == SDC_OK, "there is an encoder");
    require(sdc_encode(encoder, &input, windows, &frame) == SDC_OK, "the image is encoded");
    sdc_encoder_free(encoder);
    return frame;
}

static void check_refusals(const sdc_frame *frame, double *image, size_t count) {
    sdc_solve_settings settings;
    sdc_certificate proof;
    sdc_solve_default(&settings);
    require(sdc_solve(frame, &settings, image, count - 1, &proof) == SDC_BUFFER_TOO_SMALL,
            "a short buffer is refused");
    settings.progress = &(sdc_progress){.cancel = 1};
    require(sdc_solve(frame, &settings, image, count, &proof) == SDC_CANCELLED, "it is cancelled");
    settings.tolerance = NAN;
    require(sdc_solve(frame, &settings, image, count, &proof) == SDC_BAD_ARGUMENT,
            "NaN is refused");
}

static void check_case(bool banded) {
    const sdc_format format = random_format(banded);
    const size_t count = sdc_sample_count(&format), bytes = count * sizeof(double);
    double *original = malloc(bytes), *plain = malloc(bytes), *vector = malloc(bytes);
    for (size_t index = 0; index < count; index++)
        original[index] = index && below(4) ? original[index - 1] : below(1025) / 1024.0;
    const sdc_frame frame = encode(&format, original);

    /* No float32 iterate reaches 1e-7, so the interior-point method takes over. */
    const bool tight = count < 40 && below(2);
    sdc_progress progress = {0};
    sdc_solve_settings settings = {.tv_order = 1 + below(2),
                                   .tolerance = tight ? 1e-7 : 0.03,
                                   .max_iterations = banded ? 36 : 0,
                                   .threads = 1};
    sdc_certificate first, second;
    sdc_simd_allow(0);
    require(sdc_solve(&frame, &settings, plain, count, &first) == SDC_OK, "plain C solves it");
    sdc_simd_allow(1);
    settings.threads = 3;
    settings.progress = &progress;
    require(sdc_solve(&frame, &settings, vector, count, &second) == SDC_OK, "vectors solve it");

    require(!memcmp(plain, vector, bytes) && first.objective == second.objective &&
                first.gap == second.gap,
            "both give the same bits");
    require(progress.done == count, "the progress is complete");
    require(banded || first.gap <= settings.tolerance || first.objective < 1e-6, "it converges");
    require(fabs(objective(&format, settings.tv_order, plain) - first.objective) <=
                1e-10 * (1 + first.objective),
            "the objective is the image's");
    require(first.objective <=
                (1 + first.gap) * objective(&format, settings.tv_order, original) + 1e-9,
            "the lower bound is below the original's objective");
    check_refusals(&frame, plain, count);
    free(original);
    free(plain);
    free(vector);
    free(frame.codes);
    free(frame.tail);
}

int main(void) {
    for (current_case = 0; current_case < CASES; current_case++)
        check_case(current_case % BANDED_EVERY == 0);
    printf("solve: %d cases agree, with %s\n", CASES, sdc_simd_name());
    return 0;
}
