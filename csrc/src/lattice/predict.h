/* Predicts the low 16 bits of each place from earlier lines.
 *
 * A line is a row's even columns or its odd ones. Nothing in the line itself is used, so the
 * decoder works in vectors too; the odd line has the even one on both sides. All sums wrap. */
#ifndef SDC_LATTICE_PREDICT_H
#define SDC_LATTICE_PREDICT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The first terms use only lines of the same kind. */
enum { SDC_OWN_TERMS = 3, SDC_TERMS = 5, SDC_WEIGHT_BITS = 8, SDC_SHIFT_BITS = 3 };

/* The prediction is the sample above, plus the weighted terms over 2^shift. */
typedef struct sdc_weights {
    int8_t terms[SDC_TERMS];
    uint8_t shift; /* 1 to 8 */
} sdc_weights;

/* Each line repeats its ends one sample beyond them, and may be read a chunk further. */
typedef struct sdc_neighbours {
    const uint16_t *above, *two_above;     /* of the same kind */
    const uint16_t *beside, *beside_above; /* the other columns: items x and x + 1 flank sample x */
    const uint16_t *other, *other_above;   /* another colour, in the same columns; NULL for grey */
    size_t count;
} sdc_neighbours;

static inline void sdc_terms_at(const sdc_neighbours *near, size_t x, int16_t terms[SDC_TERMS]) {
    const int above = near->above[x], beside = near->beside[x] + near->beside[x + 1];
    terms[0] = (int16_t)((near->above - 1)[x] + near->above[x + 1] - 2 * above);
    terms[1] = (int16_t)(near->two_above[x] - above);
    terms[2] = (int16_t)((near->two_above - 1)[x] + near->two_above[x + 1] - 2 * above);
    terms[3] = (int16_t)(beside - near->beside_above[x] - near->beside_above[x + 1]);
    terms[4] = (int16_t)(near->other ? near->other[x] - near->other_above[x] : beside - 2 * above);
}

/* Counts outwards from a prediction: 0, one above, one below, two above and so on. */
static inline uint16_t sdc_rank_of(uint16_t sample, uint16_t prediction) {
    const int16_t shortfall = (int16_t)(prediction - sample);
    return (uint16_t)(2 * shortfall ^ shortfall >> 15);
}

static inline uint16_t sdc_sample_of(uint16_t rank, uint16_t prediction) {
    return (uint16_t)(prediction - (rank >> 1 ^ -(rank & 1)));
}

/* Turns samples into residuals, or back. It may write up to a chunk past the end. */
typedef void sdc_prediction(const sdc_neighbours *near, sdc_weights weights, const uint16_t *from,
                            uint16_t *to);

typedef struct sdc_predict_kernels {
    sdc_prediction *subtract, *restore;
} sdc_predict_kernels;

void sdc_predict_init(sdc_predict_kernels *kernels);
void sdc_predict_init_simd(sdc_predict_kernels *kernels);

/* Least squares over a few samples of each line of one kind. Start it as zeros, but for the
 * number of those lines. */
typedef struct sdc_weight_fit {
    float products[SDC_TERMS + 1][SDC_TERMS + 1]; /* of the terms and the target */
    float samples, size; /* their count, and the sum of their distances from the sample above */
    size_t lines, next_batch, next_update;
} sdc_weight_fit;

/* Looks at line y of its kind, and returns true if it changed the weights. */
bool sdc_fit_weights(sdc_weight_fit *fit, const sdc_neighbours *near, const uint16_t *samples,
                     size_t y, sdc_weights *weights);

#endif
