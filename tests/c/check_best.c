/* The learned decoder's kernels, plain and vectorised, against their definitions. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "best/best.h"

enum { TRIALS = 40, GROUP = 16, STEPS = 60 };

static uint32_t next_random(void) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33);
}

/* Exactly as large as asked, so that a sanitizer sees any access outside. */
static float *random_floats(size_t count) {
    float *values = malloc(count * sizeof *values);
    for (size_t index = 0; index < count; index++)
        values[index] = (float)(next_random() % 2001) / 1000 - 1;
    return values;
}

static double by_definition(const sdc_layer *layer, size_t pitch, const float *input, size_t y,
                            size_t x, size_t channel, double before) {
    const size_t size = layer->size, inputs = layer->inputs;
    double sum = before + layer->biases[channel];
    for (size_t tap = 0; tap < size * size * inputs; tap++) {
        const size_t row = y + tap / inputs / size - size / 2;
        const size_t column = x + tap / inputs % size - size / 2;
        const size_t weight = (channel / GROUP * size * size * inputs + tap) * GROUP;
        sum += (double)input[(row * pitch + column) * inputs + tap % inputs] *
               layer->weights[weight + channel % GROUP];
    }
    return layer->rectify ? fmax(sum, 0) : sum;
}

static int check_convolution(void) {
    const uint32_t height = 1 + next_random() % 4, width = 1 + next_random() % 20;
    sdc_layer layer = {.inputs = 1 + next_random() % 9, .outputs = GROUP};
    layer.outputs *= 1 + next_random() % 3;
    layer.size = next_random() % 2 ? 3 : 1;
    layer.rectify = next_random() % 2;
    const size_t pitch = width + 2, pixels = (height + 2) * pitch, count = pixels * layer.outputs;
    float *weights = random_floats(layer.outputs * layer.size * layer.size * layer.inputs);
    float *biases = random_floats(layer.outputs), *input = random_floats(pixels * layer.inputs);
    float *before = random_floats(count), *output = random_floats(count);
    layer.weights = weights;
    layer.biases = biases;
    int failures = 0;
    for (int allowed = 0; allowed <= 1; allowed++) {
        sdc_simd_allow(allowed);
        memcpy(output, before, count * sizeof *output);
        int wrong = sdc_convolve(&layer, height, width, input, output) != SDC_OK;
        for (size_t index = 0; index < count; index++) {
            const size_t y = index / layer.outputs / pitch, x = index / layer.outputs % pitch;
            double expected = before[index];
            if (y >= 1 && y <= height && x >= 1 && x <= width)
                expected =
                    by_definition(&layer, pitch, input, y, x, index % layer.outputs, expected);
            wrong |= !(fabs(output[index] - expected) < 1e-4);
        }
        if (wrong)
            fprintf(stderr, "%s: wrong convolution of %ux%u, %u to %u channels, size %u\n",
                    sdc_simd_name(), width, height, layer.inputs, layer.outputs, layer.size);
        failures += wrong;
    }
    failures += sdc_convolve(&layer, height, width, output, output) != SDC_BAD_ARGUMENT;
    layer.outputs--;
    failures += sdc_convolve(&layer, height, width, input, output) != SDC_BAD_ARGUMENT;
    free(weights), free(biases), free(input), free(before), free(output);
    return failures;
}

static double variation(const sdc_cutout *tile, const float *samples) {
    double sum = 0;
    for (size_t index = 0; index < (size_t)tile->height * tile->width; index++) {
        sum += index % tile->width ? fabs(samples[index] - samples[index - 1]) : 0;
        sum += index >= tile->width ? fabs(samples[index] - samples[index - tile->width]) : 0;
    }
    return sum;
}

/* Beside a cut the samples depend on a state that is not written, so they are passed over. */
static int is_feasible(const sdc_cutout *tile, const float *samples, const float *state) {
    for (size_t y = tile->cut_top; y < tile->height; y++) {
        for (size_t x = tile->cut_left; x < tile->width; x++) {
            const size_t here = y * tile->width + x;
            const int up = tile->vertical && y, left = tile->horizontal && x;
            const double error = state[here] - (up ? state[here - tile->width] : 0) -
                                 (left ? state[here - 1] : 0) +
                                 (up && left ? state[here - tile->width - 1] : 0);
            if (!(fabs(state[here]) <= tile->radius) ||
                !(fabs(tile->positions[here] + error - samples[here]) < 1e-5))
                return 0;
        }
    }
    return 1;
}

static int check_smoothing(void) {
    const uint32_t flags = next_random(), height = 2 + next_random() % 20;
    sdc_cutout tile = {.height = height,
                       .width = 1 + next_random() % 40,
                       .vertical = flags & 1,
                       .horizontal = flags >> 1 & 1,
                       .cut_top = flags >> 2 & 1,
                       .cut_left = flags >> 3 & 1,
                       .radius = flags & 16 ? 1 : 0.5f};
    const size_t count = (size_t)tile.height * tile.width;
    float *positions = random_floats(count), *state = random_floats(count);
    float *plain = random_floats(count), *samples = random_floats(count);
    tile.positions = positions;
    const float overshoot = flags & 32 ? 0.9f : 0;
    sdc_simd_allow(0);
    int wrong = sdc_smooth_tile(&tile, 0.5f, STEPS, overshoot, plain, state) != SDC_OK;
    sdc_simd_allow(1);
    wrong |= sdc_smooth_tile(&tile, 0.5f, STEPS, overshoot, samples, state) != SDC_OK;
    wrong |= memcmp(plain, samples, count * sizeof *samples) != 0;
    wrong |= !is_feasible(&tile, samples, state);
    wrong |= !(variation(&tile, samples) < 0.8 * variation(&tile, positions));
    if (wrong)
        fprintf(stderr, "wrong smoothing of %ux%u, flags %u\n", tile.width, height, flags % 64);
    tile.width = 0;
    wrong |= sdc_smooth_tile(&tile, 0.5f, STEPS, overshoot, samples, state) != SDC_BAD_SIZE;
    free(positions), free(state), free(plain), free(samples);
    return wrong;
}

int main(void) {
    int failures = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        failures += check_convolution();
        failures += check_smoothing();
    }
    printf("best: %d failures\n", failures);
    return failures != 0;
}
