/* The plain C kernels, which define the results. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "simd.h"
#include "tile.h"

typedef uint16_t lanes;
enum { LANES = 1 };

SDC_INLINE lanes load(const int16_t *from) {
    return (lanes)*from;
}

SDC_INLINE void store(int16_t *to, lanes a) {
    *to = (int16_t)a;
}

SDC_INLINE lanes splat(int16_t a) {
    return (lanes)a;
}

/* a times a 15-bit fraction, rounded. The fraction is never -1. */
SDC_INLINE lanes scale(lanes a, lanes fraction) {
    return (lanes)(((int16_t)a * (int16_t)fraction + 0x4000) >> 15);
}

SDC_INLINE lanes clamp(lanes a, lanes low, lanes high) {
    return (int16_t)a < (int16_t)low ? low : (int16_t)a > (int16_t)high ? high : a;
}

SDC_INLINE lanes magnitude(lanes a) {
    return (int16_t)a < 0 ? (lanes)-a : a;
}

SDC_INLINE lanes average(lanes a, lanes b) {
    return (lanes)((a + b + 1) >> 1);
}

SDC_INLINE lanes least_unsigned(lanes a, lanes b) {
    return a < b ? a : b;
}

SDC_INLINE lanes greatest_unsigned(lanes a, lanes b) {
    return a > b ? a : b;
}

/* How far a lies below the limit, or 0. */
SDC_INLINE lanes shortfall(lanes a, lanes limit) {
    return a < limit ? (lanes)(limit - a) : 0;
}

/* Each lane's left neighbour, given the lanes that came before. */
SDC_INLINE lanes move_right(lanes before, lanes a) {
    (void)a;
    return before;
}

/* Each lane's right neighbour, given the lanes that come after. */
SDC_INLINE lanes move_left(lanes a, lanes after) {
    (void)a;
    return after;
}

#define KERNELS sdc_fast_plain
#include "kernels_template.h"
