/* The predictor in plain C, which defines the results. */
#include "predict.h"

/* In half steps. The half says which neighbour of the rounded-down prediction is the likelier. */
static inline int correction(const sdc_neighbours *near, sdc_weights weights, size_t x) {
    int16_t terms[SDC_TERMS];
    sdc_terms_at(near, x, terms);
    int sum = 0;
    for (size_t term = 0; term < SDC_TERMS; term++)
        sum += weights.terms[term] * terms[term];
    return (int16_t)sum >> (weights.shift - 1);
}

static void subtract(const sdc_neighbours *near, sdc_weights weights, const uint16_t *samples,
                     uint16_t *residuals) {
    for (size_t x = 0; x < near->count; x++) {
        const int halves = correction(near, weights, x);
        residuals[x] =
            sdc_rank_of(samples[x], (uint16_t)(near->above[x] + (halves >> 1))) ^ (halves & 1);
    }
}

static void restore(const sdc_neighbours *near, sdc_weights weights, const uint16_t *residuals,
                    uint16_t *samples) {
    for (size_t x = 0; x < near->count; x++) {
        const int halves = correction(near, weights, x);
        samples[x] =
            sdc_sample_of(residuals[x] ^ (halves & 1), (uint16_t)(near->above[x] + (halves >> 1)));
    }
}

void sdc_predict_init(sdc_predict_kernels *kernels) {
    *kernels = (sdc_predict_kernels){.subtract = subtract, .restore = restore};
}
