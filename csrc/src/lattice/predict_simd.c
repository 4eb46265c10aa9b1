#include "predict.h"
#include "simd.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#include "encode/lanes.h"

/* Which terms have weights: see sdc_terms_at. The last is not the same for grey. */
typedef enum { THREE, FOUR, FIVE_GREY, FIVE_COLOUR } terms_used;

/* The lanes of two vectors in a row, from one before the second or from one after the first. */
SDC_INLINE vec_u16 one_before(vec_u16 first, vec_u16 second) {
    return LANES_FROM(first, second, WORD_LANES - 1);
}

SDC_INLINE vec_u16 one_after(vec_u16 first, vec_u16 second) {
    return LANES_FROM(first, second, 1);
}

/* What a vector of columns gives to the sums to its right, to its left and in its own place. */
typedef struct {
    vec_u16 right, left, own, above;
} shares;

/* The terms multiplied out, which wrapping sums allow. Each line is loaded once. */
SDC_INLINE shares shares_at(const sdc_neighbours *near, const int8_t *w, const terms_used used,
                            ptrdiff_t x) {
    const vec_u16 above = in_register(near->above + x),
                  two_above = in_register(near->two_above + x);
    const vec_u16 beside = *(const vec_u16 *)(near->beside + x);
    const vec_u16 beside_above = *(const vec_u16 *)(near->beside_above + x);
    const vec_u16 sides = above * (uint16_t)w[0] + two_above * (uint16_t)w[2];
    vec_u16 flank = (beside - beside_above) * (uint16_t)w[3];
    vec_u16 own =
        above * (uint16_t)(-2 * w[0] - w[1] - 2 * w[2] - (used == FIVE_GREY ? 2 * w[4] : 0)) +
        two_above * (uint16_t)w[1];
    if (used == THREE)
        return (shares){sides, sides, own, above};
    if (used == FIVE_GREY)
        flank += beside * (uint16_t)w[4];
    if (used == FIVE_COLOUR)
        own += (*(const vec_u16 *)(near->other + x) - *(const vec_u16 *)(near->other_above + x)) *
               (uint16_t)w[4];
    return (shares){sides, sides + flank, own + flank, above};
}

SDC_INLINE void predict(sdc_neighbours near, sdc_weights weights, const terms_used used,
                        const bool restoring, const uint16_t *from, uint16_t *to) {
    const int shift = weights.shift - 1;
    vec_u16 from_left = shares_at(&near, weights.terms, used, -WORD_LANES).right;
    shares here = shares_at(&near, weights.terms, used, 0);
#pragma GCC unroll 2
    for (size_t x = 0; x < near.count; x += WORD_LANES) {
        const shares next = shares_at(&near, weights.terms, used, (ptrdiff_t)x + WORD_LANES);
        const vec_u16 sum =
            one_before(from_left, here.right) + here.own + one_after(here.left, next.left);
        const vec_i16 halves = (vec_i16)sum >> shift;
        const vec_u16 half = (vec_u16)halves & 1, given = *(const vec_u16 *)(from + x);
        if (restoring) {
            const vec_u16 rank = given ^ half;
            *(vec_u16 *)(to + x) = here.above + (vec_u16)(halves >> 1) - (rank >> 1 ^ -(rank & 1));
        } else {
            const vec_u16 shortfall = here.above - given + (vec_u16)(halves >> 1);
            *(vec_u16 *)(to + x) =
                (shortfall + shortfall) ^ half ^ (vec_u16)((vec_i16)shortfall >> 15);
        }
        from_left = here.right;
        here = next;
    }
}

SDC_INLINE void predict_any(const sdc_neighbours *near, sdc_weights weights, const bool restoring,
                            const uint16_t *from, uint16_t *to) {
    if (!weights.terms[3] && !weights.terms[4])
        predict(*near, weights, THREE, restoring, from, to);
    else if (!weights.terms[4])
        predict(*near, weights, FOUR, restoring, from, to);
    else if (near->other)
        predict(*near, weights, FIVE_COLOUR, restoring, from, to);
    else
        predict(*near, weights, FIVE_GREY, restoring, from, to);
}

static void subtract(const sdc_neighbours *near, sdc_weights weights, const uint16_t *samples,
                     uint16_t *residuals) {
    predict_any(near, weights, false, samples, residuals);
}

static void restore(const sdc_neighbours *near, sdc_weights weights, const uint16_t *residuals,
                    uint16_t *samples) {
    predict_any(near, weights, true, residuals, samples);
}

SDC_SIMD_END

void sdc_predict_init_simd(sdc_predict_kernels *kernels) {
    *kernels = (sdc_predict_kernels){.subtract = subtract, .restore = restore};
}
#endif
