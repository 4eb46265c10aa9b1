#include "sweep.h"
#include "simd.h"

#if SDC_SIMD
SDC_SIMD_BEGIN

typedef vec_f32 lanes;
#define LANES (SDC_VECTOR_BYTES / 4)
#define SWEEP sdc_sweep_simd

#if SDC_AVX2
SDC_INLINE lanes splat(float value) {
    return _mm256_set1_ps(value);
}

SDC_INLINE lanes clip(lanes value, lanes bound) {
    return _mm256_max_ps(_mm256_min_ps(value, bound), -bound);
}

SDC_INLINE lanes multiply_add(lanes a, lanes b, lanes c) {
    return _mm256_fmadd_ps(a, b, c);
}
#else
SDC_INLINE lanes splat(float value) {
    return (lanes)vdupq_n_f32(value);
}

SDC_INLINE lanes clip(lanes value, lanes bound) {
    return (lanes)vmaxq_f32(vminq_f32((float32x4_t)value, (float32x4_t)bound), (float32x4_t)-bound);
}

SDC_INLINE lanes multiply_add(lanes a, lanes b, lanes c) {
#ifdef __aarch64__
    return (lanes)vfmaq_f32((float32x4_t)c, (float32x4_t)a, (float32x4_t)b);
#else
    return (lanes)vmlaq_f32((float32x4_t)c, (float32x4_t)a, (float32x4_t)b);
#endif
}
#endif

#include "sweep_template.h"

SDC_SIMD_END
#endif
