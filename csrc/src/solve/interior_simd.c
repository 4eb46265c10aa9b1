#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "matrix.h"
#include "simd.h"
#include "solvers.h"

#if SDC_DOUBLE_VECTORS
SDC_SIMD_BEGIN

typedef double lanes __attribute__((vector_size(SDC_VECTOR_BYTES)));
#define LANES (SDC_VECTOR_BYTES / 8)
#define LANE(value, lane) (value)[lane]
#define INTERIOR sdc_interior_simd

#if SDC_AVX2
SDC_INLINE lanes splat(double value) {
    return _mm256_set1_pd(value);
}

SDC_INLINE lanes larger(lanes a, lanes b) {
    return _mm256_max_pd(a, b);
}
#else
SDC_INLINE lanes splat(double value) {
    return vdupq_n_f64(value);
}

SDC_INLINE lanes larger(lanes a, lanes b) {
    return vbslq_f64(vcgtq_f64(a, b), a, b);
}
#endif

#include "interior_template.h"

SDC_SIMD_END
#endif
