/* The kernels as loops that the compiler vectorises. Define KERNELS as their table's name. */
#include <string.h>

#include "kernels.h"

static void add_line(const uint8_t *restrict line, size_t width, uint32_t *restrict sums) {
    for (size_t x = 0; x < width; x++) {
        uint16_t word;
        memcpy(&word, line + x * sizeof word, sizeof word);
        sums[x] += word;
    }
}

/* Words are added in pairs, as the halves of 32 bits, so that only the last step shuffles. */
static void bin_lines(const uint8_t *const lines[SDC_CELL], size_t count, float *restrict cells) {
    enum { RUN = 64 };
    for (size_t first = 0; first < count; first += RUN) {
        const size_t size = count - first < RUN ? count - first : RUN;
        int32_t halves[2 * RUN];
        for (size_t x = 0; x < 2 * size; x++) {
            uint32_t both = 0, high = 0;
            for (size_t y = 0; y < SDC_CELL; y++) {
                uint32_t pair;
                memcpy(&pair, lines[y] + (2 * first + x) * sizeof pair, sizeof pair);
                both += pair;
                high += pair >> 16;
            }
            halves[x] = (int32_t)(both - (high << 16) + high);
        }
        for (size_t x = 0; x < size; x++)
            cells[first + x] = (float)(halves[2 * x] + halves[2 * x + 1]) / (SDC_CELL * SDC_CELL);
    }
}

/* Also turns NaN into a number. */
static inline float within(float value, float limit) {
    const float least = -limit, capped = value < limit ? value : limit;
    return capped > least ? capped : least;
}

/* 1 / sqrt(value) to 0.2%, by one Newton step from a guess made of the exponent. A Pi's square
 * root and division would each take longer than the rest of the loop. */
static inline float inverse_root(float value) {
    uint32_t bits;
    float guess;
    memcpy(&bits, &value, sizeof bits);
    bits = 0x5f3759dfu - (bits >> 1);
    memcpy(&guess, &bits, sizeof guess);
    return guess * (1.5f - 0.5f * value * guess * guess);
}

static void score(const sdc_history *history, const float *restrict cells, size_t count,
                  int16_t *restrict scores) {
    const sdc_history h = *history;
    float *restrict means = h.means, *restrict variances = h.variances;
    for (size_t x = 0; x < count; x++) {
        const float variance = variances[x] + h.least_variance, scale = inverse_root(variance);
        const float change = cells[x] - means[x];
        const float taught = within(change, h.limit * (variance * scale));
        scores[x] = (int16_t)(int32_t)within(change * scale * SDC_SIGMA, INT16_MAX);
        means[x] += h.mean_rate * taught;
        /* A variance that decayed to nothing would pass through the slow subnormal numbers. */
        variances[x] += h.variance_rate * (taught * taught + 1e-30f - variances[x]);
    }
}

static void predict(const float *restrict cells, size_t count, const int32_t offsets[SDC_PAIRS],
                    const float weights[SDC_PAIRS], float *restrict predicted) {
    for (size_t x = 0; x < count; x++) {
        const float *cell = cells + x;
        float sum = 0;
        for (size_t pair = 0; pair < SDC_PAIRS; pair++)
            sum += weights[pair] * (cell[-offsets[pair]] + cell[offsets[pair]]);
        predicted[x] = sum;
    }
}

static size_t skip_quiet(const int16_t *scores, size_t count, int16_t least) {
    size_t x = 0;
    for (; x + SDC_SCAN <= count; x += SDC_SCAN) {
        uint16_t loud = 0;
#pragma GCC unroll 1
        for (size_t index = 0; index < SDC_SCAN; index++)
            loud |= (uint16_t)(least - 1 - scores[x + index]) |
                    (uint16_t)(least - 1 + scores[x + index]);
        if (loud >> 15)
            break;
    }
    return x;
}

const sdc_watch_kernels KERNELS = {add_line, bin_lines, score, predict, skip_quiet};
