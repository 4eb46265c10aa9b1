/* The kernels in AVX2 or NEON. kernels.c says what each operation does. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "simd.h"
#include "tile.h"

#if SDC_SIMD
SDC_SIMD_BEGIN

/* Unlike vec_u16, it cannot alias the tile's sizes, which so stay in registers from row to row. */
typedef uint16_t lanes __attribute__((vector_size(SDC_VECTOR_BYTES), aligned(2)));
enum { LANES = SDC_VECTOR_BYTES / 2 };

SDC_INLINE lanes load(const int16_t *from) {
    return *(const lanes *)from;
}

SDC_INLINE void store(int16_t *to, lanes a) {
    *(lanes *)to = a;
}

SDC_INLINE lanes splat(int16_t a) {
    return (lanes){0} + (uint16_t)a;
}

#if SDC_AVX2
#define BINARY(name, avx2, neon, neon_type)                                                        \
    SDC_INLINE lanes name(lanes a, lanes b) {                                                      \
        return (lanes)avx2((__m256i)a, (__m256i)b);                                                \
    }
#else
#define BINARY(name, avx2, neon, neon_type)                                                        \
    SDC_INLINE lanes name(lanes a, lanes b) {                                                      \
        return (lanes)neon((neon_type)a, (neon_type)b);                                            \
    }
#endif

BINARY(scale, _mm256_mulhrs_epi16, vqrdmulhq_s16, int16x8_t)
BINARY(least, _mm256_min_epi16, vminq_s16, int16x8_t)
BINARY(greatest, _mm256_max_epi16, vmaxq_s16, int16x8_t)
BINARY(average, _mm256_avg_epu16, vrhaddq_u16, uint16x8_t)
BINARY(least_unsigned, _mm256_min_epu16, vminq_u16, uint16x8_t)
BINARY(greatest_unsigned, _mm256_max_epu16, vmaxq_u16, uint16x8_t)
BINARY(subtract_saturating, _mm256_subs_epu16, vqsubq_u16, uint16x8_t)

SDC_INLINE lanes clamp(lanes a, lanes low, lanes high) {
    return least(greatest(a, low), high);
}

SDC_INLINE lanes shortfall(lanes a, lanes limit) {
    return subtract_saturating(limit, a);
}

SDC_INLINE lanes magnitude(lanes a) {
#if SDC_AVX2
    return (lanes)_mm256_abs_epi16((__m256i)a);
#else
    return (lanes)vabsq_s16((int16x8_t)a);
#endif
}

SDC_INLINE lanes move_right(lanes before, lanes a) {
#if SDC_AVX2
    const __m256i between = _mm256_permute2x128_si256((__m256i)before, (__m256i)a, 0x21);
    return (lanes)_mm256_alignr_epi8((__m256i)a, between, 14);
#else
    return (lanes)vextq_u16((uint16x8_t)before, (uint16x8_t)a, 7);
#endif
}

SDC_INLINE lanes move_left(lanes a, lanes after) {
#if SDC_AVX2
    const __m256i between = _mm256_permute2x128_si256((__m256i)a, (__m256i)after, 0x21);
    return (lanes)_mm256_alignr_epi8(between, (__m256i)a, 2);
#else
    return (lanes)vextq_u16((uint16x8_t)a, (uint16x8_t)after, 1);
#endif
}

#define KERNELS sdc_fast_simd
#include "kernels_template.h"

SDC_SIMD_END
#endif
