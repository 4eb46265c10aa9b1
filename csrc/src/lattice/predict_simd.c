#include "predict.h"
#include "simd.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#include "encode/lanes.h"

SDC_INLINE vec_u16 at(const uint16_t *line) {
    return *(const vec_u16 *)line;
}

SDC_INLINE void predict(sdc_neighbours near, sdc_weights weights, const bool grey,
                        const bool restoring, const uint16_t *from, uint16_t *to) {
    /* The terms multiplied out, which wrapping sums allow. */
    const int8_t *w = weights.terms;
    const uint16_t own = (uint16_t)(-2 * w[0] - w[1] - 2 * w[2] - (grey ? 2 * w[4] : 0));
    const uint16_t sides = (uint16_t)w[0], far = (uint16_t)w[1], far_sides = (uint16_t)w[2];
    const uint16_t rise = (uint16_t)w[3], last = (uint16_t)w[4];
    const int shift = weights.shift - 1;
    for (size_t x = 0; x < near.count; x += WORD_LANES) {
        const vec_u16 above = in_register(near.above + x);
        const vec_u16 beside = at(near.beside + x) + at(near.beside + x + 1);
        vec_u16 other = beside;
        if (!grey)
            other = at(near.other + x) - at(near.other_above + x);
        const vec_u16 sum =
            above * own + (at(near.above + x - 1) + at(near.above + x + 1)) * sides +
            at(near.two_above + x) * far +
            (at(near.two_above + x - 1) + at(near.two_above + x + 1)) * far_sides +
            (beside - at(near.beside_above + x) - at(near.beside_above + x + 1)) * rise +
            other * last;
        const vec_i16 halves = (vec_i16)sum >> shift;
        const vec_u16 prediction = above + (vec_u16)(halves >> 1), half = (vec_u16)halves & 1;
        if (restoring) {
            const vec_u16 rank = at(from + x) ^ half;
            *(vec_u16 *)(to + x) = prediction - (rank >> 1 ^ -(rank & 1));
        } else {
            const vec_u16 shortfall = prediction - at(from + x);
            *(vec_u16 *)(to + x) =
                (shortfall + shortfall) ^ (vec_u16)((vec_i16)shortfall >> 15) ^ half;
        }
    }
}

static void subtract(const sdc_neighbours *near, sdc_weights weights, const uint16_t *samples,
                     uint16_t *residuals) {
    near->other ? predict(*near, weights, false, false, samples, residuals)
                : predict(*near, weights, true, false, samples, residuals);
}

static void restore(const sdc_neighbours *near, sdc_weights weights, const uint16_t *residuals,
                    uint16_t *samples) {
    near->other ? predict(*near, weights, false, true, residuals, samples)
                : predict(*near, weights, true, true, residuals, samples);
}

SDC_SIMD_END

void sdc_predict_init_simd(sdc_predict_kernels *kernels) {
    *kernels = (sdc_predict_kernels){.subtract = subtract, .restore = restore};
}
#endif
