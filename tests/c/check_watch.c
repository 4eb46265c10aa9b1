/* Sums, cells, scores and blobs: vector against plain bit for bit, and both against definitions. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "encode/image.h"
#include "watch/watch.h"

enum { TRIALS = 280, LAYOUTS = 7, MOST_BLOBS = 8 };

static uint32_t next_random(void) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33);
}

static int fail(const char *what, int trial) {
    fprintf(stderr, "%s: wrong %s in trial %d\n", sdc_simd_name(), what, trial);
    return 1;
}

static double sample(const sdc_image *image, size_t y, size_t index) {
    return sdc_value_at(image->layout, image->shift, image->data + y * image->stride, index);
}

static int check_sums(const sdc_format *format, const sdc_image *image, size_t channels) {
    uint32_t *sums = calloc(sdc_sample_count(format), sizeof *sums), *sum = sums;
    int wrong = sdc_add_image(format, image, sums) || sdc_add_image(format, image, sums);
    for (size_t y = 0; y < format->height; y++)
        for (size_t channel = 0; channel < channels; channel++)
            for (size_t x = 0; x < format->width; x++)
                wrong |= *sum++ != 2 * (sample(image, y, x * channels + channel) +
                                        sdc_layout_bias(image->layout));
    free(sums);
    return wrong;
}

static int check_cells(const sdc_format *format, const sdc_image *image, size_t channels,
                       float *cells) {
    int wrong = sdc_bin_image(format, image, cells) != SDC_OK;
    const size_t span = SDC_CELL * channels;
    for (size_t top = 0; top + SDC_CELL <= format->height; top += SDC_CELL) {
        for (size_t x = 0; x < format->width / SDC_CELL; x++) {
            double sum = 0;
            for (size_t index = 0; index < span * SDC_CELL; index++)
                sum += sample(image, top + index / span, x * span + index % span);
            wrong |= fabs(*cells++ - sum / (double)(span * SDC_CELL)) > (channels > 1 ? 0.01 : 0);
        }
    }
    return wrong;
}

/* The bytes end where their allocation does, so that a sanitizer sees any read past them. */
static int check_image(int trial) {
    sdc_format format;
    sdc_format_default(&format, 1 + next_random() % 600, 1 + next_random() % 13);
    sdc_image image = {.layout = (sdc_layout)(trial % LAYOUTS)};
    const bool packed = image.layout == SDC_LAYOUT_CSI2P_10 || image.layout == SDC_LAYOUT_CSI2P_12;
    const size_t channels = !packed && trial % 3 == 0 ? 3 : 1;
    const size_t row_bytes = sdc_row_bytes(image.layout, format.width * channels);
    format.colour = channels == 3 ? SDC_RGB : SDC_GREY;
    image.shift = image.layout == SDC_LAYOUT_U16 && trial % 2 ? 4 : 0;
    image.stride = row_bytes + next_random() % 5;
    image.size = image.stride * (format.height - 1) + row_bytes;
    uint8_t *data = malloc(image.size);
    for (size_t index = 0; index < image.size; index++)
        data[index] = trial % 5 ? (uint8_t)next_random() : 255;
    for (size_t y = 0; sdc_layout_is_float(image.layout) && y < format.height; y++) {
        for (size_t x = 0; x < format.width * channels; x++) {
            const double value = next_random() % 4096 / 8.0;
            const float single = (float)value;
            const size_t size = sdc_row_bytes(image.layout, 1);
            memcpy(data + y * image.stride + x * size,
                   size == sizeof value ? (const void *)&value : &single, size);
        }
    }
    image.data = data;

    const size_t size = format.width / SDC_CELL * (format.height / SDC_CELL) * sizeof(float);
    float *cells[2] = {malloc(size + 1), malloc(size + 1)};
    int failures = 0;
    for (int allowed = 0; allowed <= 1; allowed++) {
        sdc_simd_allow(allowed);
        if (!sdc_layout_is_float(image.layout) && check_sums(&format, &image, channels))
            failures += fail("sums", trial);
        if (check_cells(&format, &image, channels, cells[allowed]))
            failures += fail("cells", trial);
    }
    if (memcmp(cells[0], cells[1], size))
        failures += fail("bits of cells", trial);
    image.size--;
    if (sdc_bin_image(&format, &image, cells[0]) != SDC_BUFFER_TOO_SMALL)
        failures += fail("status", trial);
    free(cells[0]);
    free(cells[1]);
    free(data);
    return failures;
}

enum { WIDTH = 61, HEIGHT = 23, CELLS = WIDTH * HEIGHT };

typedef struct {
    float means[CELLS], variances[CELLS];
    int16_t scores[CELLS];
    sdc_blob blobs[MOST_BLOBS];
    size_t count;
} outcome;

/* Noise within two deviations, with a bright bar or, in every fourth trial, wild cells. */
static int check_search(int trial) {
    static outcome start, results[2];
    static float cells[CELLS];
    for (size_t x = 0; x < CELLS; x++) {
        const float deviation = 1 + (float)(next_random() % 50);
        start.means[x] = (float)(next_random() % 4096);
        start.variances[x] = deviation * deviation - 0.5f;
        cells[x] = start.means[x] + deviation * ((float)(next_random() % 401) / 100 - 2);
    }
    const uint32_t left = next_random() % (WIDTH - 8), top = next_random() % HEIGHT;
    for (size_t x = top * WIDTH + left; x < top * WIDTH + left + 9; x++)
        cells[x] = start.means[x] + 20 * sqrtf(start.variances[x] + 0.5f);
    const bool wild = trial % 4 == 0;
    for (int count = 0; wild && count < trial * 4; count++)
        cells[next_random() % CELLS] = (float)next_random() - 1e9f;

    int failures = 0;
    for (int allowed = 0; allowed <= 1; allowed++) {
        sdc_simd_allow(allowed);
        outcome *result = memcpy(&results[allowed], &start, sizeof start);
        const sdc_history history = {result->means, result->variances, 0.25f, 0.5f, 0.5f, 3};
        sdc_score_cells(&history, cells, CELLS, result->scores);
        int wrong = 0;
        for (size_t x = 0; x < CELLS; x++) {
            const double deviation = sqrt(start.variances[x] + 0.5);
            const double sigmas = ((double)cells[x] - start.means[x]) / deviation;
            const double score = fmax(fmin(sigmas * SDC_SIGMA, INT16_MAX), -INT16_MAX);
            const double taught = fmax(fmin(sigmas, 3), -3) * deviation;
            const double variance = (start.variances[x] + taught * taught) / 2;
            wrong |= fabs(result->scores[x] - score) > 1 + 0.002 * fabs(score);
            wrong |= fabs(result->means[x] - start.means[x] - taught / 4) > 0.003 * deviation;
            wrong |= fabs(result->variances[x] - variance) > 0.005 * variance;
        }
        failures += wrong && fail("scores", trial);
        result->count = MOST_BLOBS;
        wrong = sdc_find_blobs(result->scores, start.scores, WIDTH, HEIGHT, 4, result->blobs,
                               &result->count);
        const sdc_blob bar = result->blobs[0];
        if (wrong || (!wild && (result->count != 1 || bar.novelty != 1 || bar.left != left ||
                                bar.right != left + 9 || fabsf(bar.y - (float)top) > 0.01f ||
                                fabsf(bar.length - 9) > 0.1f)))
            failures += fail("blobs", trial);
    }
    return failures + (memcmp(&results[0], &results[1], sizeof start) && fail("bits", trial));
}

static int check_prediction(int trial) {
    enum { MARGIN = 200 };
    static float cells[CELLS], predicted[2][CELLS];
    int32_t offsets[SDC_PAIRS];
    float weights[SDC_PAIRS];
    for (size_t x = 0; x < CELLS; x++)
        cells[x] = (float)(next_random() % 4096) / 7;
    for (size_t pair = 0; pair < SDC_PAIRS; pair++) {
        offsets[pair] = (int32_t)(next_random() % (2 * MARGIN + 1)) - MARGIN;
        weights[pair] = (float)(next_random() % 200) / 100 - 1;
    }
    const size_t count = next_random() % (CELLS - 2 * MARGIN);
    for (int allowed = 0; allowed <= 1; allowed++) {
        sdc_simd_allow(allowed);
        sdc_predict_cells(cells + MARGIN, count, offsets, weights, predicted[allowed]);
    }
    int wrong = memcmp(predicted[0], predicted[1], count * sizeof(float)) != 0;
    for (int32_t x = 0; x < (int32_t)count; x++) {
        double sum = 0;
        for (size_t pair = 0; pair < SDC_PAIRS; pair++)
            sum += weights[pair] *
                   ((double)cells[MARGIN + x - offsets[pair]] + cells[MARGIN + x + offsets[pair]]);
        wrong |= fabs(predicted[0][x] - sum) > 0.01;
    }
    return wrong && fail("prediction", trial);
}

int main(void) {
    int failures = 0;
    for (int trial = 0; trial < TRIALS; trial++)
        failures += check_image(trial) + check_search(trial) + check_prediction(trial);
    printf("watch: %d failures\n", failures);
    return failures != 0;
}
