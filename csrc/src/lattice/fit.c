/* Chooses the predictor's weights as the frame goes by. The decoder is told them. */
#include <math.h>
#include <string.h>

#include "predict.h"

enum {
    BATCH = 32,
    EARLY_LINES = 8,          /* each of these gives a batch */
    BATCH_EVERY = 8192,       /* samples, after them */
    UPDATE_EVERY = 32768,     /* new weights cost 43 bits */
    LEAST_SAMPLES = 2 * BATCH /* to fit to */
};
static const float MEMORY = 0.75f, RIDGE = 0.05f;

static float geometric_mean(const float *values, size_t count) {
    uint64_t sum = 0;
    for (size_t index = 0; index < count; index++) {
        uint32_t bits; /* nearly a logarithm, and the same on every processor */
        memcpy(&bits, values + index, sizeof bits);
        sum += bits;
    }
    float mean;
    memcpy(&mean, &(uint32_t){(uint32_t)(sum / count)}, sizeof mean);
    return mean;
}

/* The rate goes with the logarithm of the error, so a star or an edge must count for little. */
static void add_batch(sdc_weight_fit *fit, const sdc_neighbours *near, const uint16_t *samples,
                      size_t y) {
    const size_t count = near->count < BATCH ? near->count : BATCH, stride = near->count / count;
    float rows[BATCH][SDC_TERMS + 1], energies[BATCH];
    for (size_t index = 0; index < count; index++) {
        const size_t x = index * stride + (y * 37) % stride;
        int16_t terms[SDC_TERMS];
        sdc_terms_at(near, x, terms);
        const float target = rows[index][SDC_TERMS] = (int16_t)(samples[x] - near->above[x]);
        energies[index] = 2 + target * target;
        for (size_t term = 0; term < SDC_TERMS; term++) {
            rows[index][term] = terms[term];
            energies[index] += rows[index][term] * rows[index][term];
        }
        fit->size += fabsf(target);
    }
    const float usual = 4 * geometric_mean(energies, count);
    for (size_t index = 0; index < count; index++) {
        const float weight = 1 / (energies[index] + usual);
        for (size_t i = 0; i < SDC_TERMS; i++)
            for (size_t j = 0; j <= SDC_TERMS; j++)
                fit->products[i][j] += weight * rows[index][i] * rows[index][j];
    }
    fit->samples += (float)count;
}

static sdc_weights solve(const sdc_weight_fit *fit) {
    float rows[SDC_TERMS][SDC_TERMS + 1];
    memcpy(rows, fit->products, sizeof rows);
    for (size_t i = 0; i < SDC_TERMS; i++)
        rows[i][i] += RIDGE;
    for (size_t pivot = 0; pivot < SDC_TERMS; pivot++) {
        for (size_t i = 0; i < SDC_TERMS; i++) {
            const float share = i == pivot ? 0 : rows[i][pivot] / rows[pivot][pivot];
            for (size_t j = pivot; j <= SDC_TERMS; j++)
                rows[i][j] -= share * rows[pivot][j];
        }
    }
    /* The weighted sum has 16 bits, so large residuals leave fewer for its fraction. */
    sdc_weights weights = {.shift = 6};
    while (weights.shift > 2 && fit->size * (float)(1 << weights.shift) > 2048 * fit->samples)
        weights.shift--;
    for (size_t i = 0; i < SDC_TERMS; i++) {
        const float scaled = rows[i][SDC_TERMS] / rows[i][i] * (float)(1 << weights.shift);
        weights.terms[i] = (int8_t)rintf(fminf(fmaxf(scaled, -127), 127));
    }
    return weights;
}

bool sdc_fit_weights(sdc_weight_fit *fit, const sdc_neighbours *near, const uint16_t *samples,
                     size_t y, sdc_weights *weights) {
    if (y < 2 || (y > EARLY_LINES && y % (1 + BATCH_EVERY / (near->count + BATCH_EVERY / 16))))
        return false;
    add_batch(fit, near, samples, y);
    if (y < fit->next_update || fit->samples < LEAST_SAMPLES || fit->size == 0)
        return false;
    const size_t interval = UPDATE_EVERY / near->count + 8;
    fit->next_update = y + (3 * y < interval ? 3 * y : interval);
    const sdc_weights before = *weights;
    *weights = solve(fit);
    for (size_t i = 0; i < SDC_TERMS; i++)
        for (size_t j = 0; j <= SDC_TERMS; j++)
            fit->products[i][j] *= MEMORY;
    fit->samples *= MEMORY;
    fit->size *= MEMORY;
    return memcmp(&before, weights, sizeof before) != 0;
}
