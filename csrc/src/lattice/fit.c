/* Chooses the predictor's weights as the frame goes by. The decoder is told them. */
#include <math.h>
#include <string.h>

#include "predict.h"

enum {
    BATCH = 32,
    EARLY_LINES = 4, /* each of these gives a batch */
    BATCHES_AN_UPDATE = 4,
    MOST_UPDATES = 24,
    LEAST_BETWEEN_UPDATES = 4096 /* samples, as new weights cost 43 bits */
};
static const float MEMORY = 0.5f, RIDGE = 0.05f;
/* A term that saves less than this share of the error's energy is not worth its time. */
static const float LEAST_GAIN = 0.02f;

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
        for (size_t i = 0; i <= SDC_TERMS; i++)
            for (size_t j = 0; j <= SDC_TERMS; j++)
                fit->products[i][j] += weight * rows[index][i] * rows[index][j];
    }
    fit->samples += (float)count;
}

/* From the first `terms` terms. Gives the error's energy that they leave. */
static sdc_weights solve(const sdc_weight_fit *fit, size_t terms, float *energy) {
    float rows[SDC_TERMS + 1][SDC_TERMS + 1];
    memcpy(rows, fit->products, sizeof rows);
    for (size_t i = 0; i < SDC_TERMS; i++)
        rows[i][i] += RIDGE;
    for (size_t pivot = 0; pivot < terms; pivot++) {
        for (size_t i = 0; i <= SDC_TERMS; i++) {
            const float share = i == pivot ? 0 : rows[i][pivot] / rows[pivot][pivot];
            for (size_t j = pivot; j <= SDC_TERMS; j++)
                rows[i][j] -= share * rows[pivot][j];
        }
    }
    *energy = rows[SDC_TERMS][SDC_TERMS];
    /* The weighted sum has 16 bits, so large residuals leave fewer for its fraction. */
    sdc_weights weights = {.shift = 6};
    while (weights.shift > 2 && fit->size * (float)(1 << weights.shift) > 2048 * fit->samples)
        weights.shift--;
    for (size_t i = 0; i < terms; i++) {
        const float scaled = rows[i][SDC_TERMS] / rows[i][i] * (float)(1 << weights.shift);
        weights.terms[i] = (int8_t)rintf(fminf(fmaxf(scaled, -127), 127));
    }
    return weights;
}

bool sdc_fit_weights(sdc_weight_fit *fit, const sdc_neighbours *near, const uint16_t *samples,
                     size_t y, sdc_weights *weights) {
    const size_t affordable = LEAST_BETWEEN_UPDATES / near->count,
                 enough = fit->lines / MOST_UPDATES;
    const size_t interval = affordable > enough ? affordable : enough;
    if (y < 2 || (y > EARLY_LINES && y < fit->next_batch))
        return false;
    fit->next_batch = y + 1 + interval / BATCHES_AN_UPDATE;
    add_batch(fit, near, samples, y);
    if (y < fit->next_update || fit->samples < 2 * BATCH || fit->size == 0)
        return false;
    fit->next_update = y + interval;
    const sdc_weights before = *weights;
    float least, energy;
    *weights = solve(fit, SDC_TERMS, &least);
    for (size_t terms = SDC_TERMS - 1; terms >= SDC_OWN_TERMS; terms--) {
        const sdc_weights fewer = solve(fit, terms, &energy);
        if (energy <= least * (1 + LEAST_GAIN))
            *weights = fewer;
    }
    for (size_t i = 0; i <= SDC_TERMS; i++)
        for (size_t j = 0; j <= SDC_TERMS; j++)
            fit->products[i][j] *= MEMORY;
    fit->samples *= MEMORY;
    fit->size *= MEMORY;
    return memcmp(&before, weights, sizeof before) != 0;
}
