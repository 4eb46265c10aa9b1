/* The few operations that GCC's vector extensions cannot express well. Include this after
 * SDC_SIMD_BEGIN. */
#ifndef SDC_ENCODE_LANES_H
#define SDC_ENCODE_LANES_H

#include "simd.h"

enum { WORD_LANES = SDC_VECTOR_BYTES / 2 };

typedef uint64_t vec_u64 SDC_VECTOR;

/* Even lanes, then odd lanes. */
SDC_INLINE vec_u16 alternate(uint16_t even, uint16_t odd) {
    return (vec_u16)((vec_u32){0} + (even | (uint32_t)odd << 16));
}

/* A load that happens once. On x86, GCC would repeat it for each use of the value. */
SDC_INLINE vec_u16 in_register(const void *words) {
    vec_u16 loaded = *(const vec_u16 *)words;
#if SDC_AVX2
    __asm__("" : "+x"(loaded));
#endif
    return loaded;
}

#if SDC_AVX2

SDC_INLINE vec_u16 least(vec_u16 a, vec_u16 b) {
    return (vec_u16)_mm256_min_epu16((__m256i)a, (__m256i)b);
}

SDC_INLINE vec_u16 greatest(vec_u16 a, vec_u16 b) {
    return (vec_u16)_mm256_max_epu16((__m256i)a, (__m256i)b);
}

/* The high halves of the products. */
SDC_INLINE vec_u16 multiply_high(vec_u16 a, vec_u16 b) {
    return (vec_u16)_mm256_mulhi_epu16((__m256i)a, (__m256i)b);
}

SDC_INLINE bool any_set(vec_u16 a) {
    return !_mm256_testz_si256((__m256i)a, (__m256i)a);
}

/* One bit for each lane of a comparison's result. */
SDC_INLINE uint32_t lane_bits(vec_i16 mask) {
    const __m128i low = _mm256_castsi256_si128((__m256i)mask);
    return (uint32_t)_mm_movemask_epi8(
        _mm_packs_epi16(low, _mm256_extracti128_si256((__m256i)mask, 1)));
}

SDC_INLINE vec_u16 load_bytes_as_words(const uint8_t *bytes) {
    return (vec_u16)_mm256_cvtepu8_epi16(_mm_loadu_si128((const __m128i_u *)bytes));
}

SDC_INLINE vec_u32 load_words_as_u32(const uint16_t *words) {
    return (vec_u32)_mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i_u *)words));
}

/* Every lane must be below 2^16. */
SDC_INLINE vec_u16 narrow_to_words(vec_u32 first, vec_u32 second) {
    const __m256i mixed = _mm256_packus_epi32((__m256i)first, (__m256i)second);
    return (vec_u16)_mm256_permute4x64_epi64(mixed, 0xd8);
}

/* Builds each eight words from 16 bytes, picked by `order`; the next eight start `advance` on. */
SDC_INLINE vec_u16 load_picked(const uint8_t *bytes, size_t advance, const uint8_t order[16]) {
    const __m256i both =
        _mm256_loadu2_m128i((const __m128i_u *)(bytes + advance), (const __m128i_u *)bytes);
    return (vec_u16)_mm256_shuffle_epi8(
        both, _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i_u *)order)));
}

/* Moves each 128 bits' contents up by a constant number of bytes, bringing in zeros. */
#define SHIFT_UP(vector, bytes) ((__typeof__(vector))_mm256_slli_si256((__m256i)(vector), bytes))

/* Repeats the last 2, 4, 8 or 16 bytes of each 128 bits across them. */
SDC_INLINE vec_u16 repeat_last(vec_u16 a, const size_t bytes) {
    const __m256i whole = (__m256i)a;
    return (vec_u16)(bytes == 2   ? _mm256_shuffle_epi8(whole, _mm256_set1_epi16(0x0f0e))
                     : bytes == 4 ? _mm256_shuffle_epi32(whole, 0xff)
                     : bytes == 8 ? _mm256_shuffle_epi32(whole, 0xee)
                                  : whole);
}

/* A vector's worth of the words of two in a row, from a constant lane of the first. */
#define LANES_FROM(first, second, lane)                                                            \
    ((vec_u16)((lane) < 8 ? _mm256_alignr_epi8(middle_of(first, second), (__m256i)(first),         \
                                               2 * (lane) % 16)                                    \
                          : _mm256_alignr_epi8((__m256i)(second), middle_of(first, second),        \
                                               2 * (lane) % 16)))

SDC_INLINE __m256i middle_of(vec_u16 first, vec_u16 second) {
    return _mm256_permute2x128_si256((__m256i)first, (__m256i)second, 0x21);
}

SDC_INLINE vec_u16 swap_halves(vec_u16 a) {
    return (vec_u16)_mm256_permute4x64_epi64((__m256i)a, 0x4e);
}

SDC_INLINE vec_u16 upper_half_only(vec_u16 a) {
    return (vec_u16)_mm256_blend_epi32(_mm256_setzero_si256(), (__m256i)a, 0xf0);
}

#else

SDC_INLINE vec_u16 least(vec_u16 a, vec_u16 b) {
    return (vec_u16)vminq_u16((uint16x8_t)a, (uint16x8_t)b);
}

SDC_INLINE vec_u16 greatest(vec_u16 a, vec_u16 b) {
    return (vec_u16)vmaxq_u16((uint16x8_t)a, (uint16x8_t)b);
}

SDC_INLINE vec_u16 multiply_high(vec_u16 a, vec_u16 b) {
    const uint32x4_t low = vmull_u16(vget_low_u16((uint16x8_t)a), vget_low_u16((uint16x8_t)b));
    const uint32x4_t high = vmull_u16(vget_high_u16((uint16x8_t)a), vget_high_u16((uint16x8_t)b));
    return (vec_u16)vuzpq_u16(vreinterpretq_u16_u32(low), vreinterpretq_u16_u32(high)).val[1];
}

SDC_INLINE bool any_set(vec_u16 a) {
    return vget_lane_u64(vreinterpret_u64_u8(vqmovn_u16((uint16x8_t)a)), 0) != 0;
}

SDC_INLINE uint32_t lane_bits(vec_i16 mask) {
    const vec_u16 bits = (vec_u16)mask & (vec_u16){1, 2, 4, 8, 16, 32, 64, 128};
    const uint64x2_t halves = vpaddlq_u32(vpaddlq_u16((uint16x8_t)bits));
    return (uint32_t)(vgetq_lane_u64(halves, 0) + vgetq_lane_u64(halves, 1));
}

SDC_INLINE vec_u16 load_bytes_as_words(const uint8_t *bytes) {
    return (vec_u16)vmovl_u8(vld1_u8(bytes));
}

SDC_INLINE vec_u32 load_words_as_u32(const uint16_t *words) {
    return (vec_u32)vmovl_u16(vld1_u16(words));
}

SDC_INLINE vec_u16 narrow_to_words(vec_u32 first, vec_u32 second) {
    return (vec_u16)vuzpq_u16((uint16x8_t)first, (uint16x8_t)second).val[0];
}

SDC_INLINE vec_u16 load_picked(const uint8_t *bytes, size_t advance, const uint8_t order[16]) {
    (void)advance;
#ifdef __aarch64__
    return (vec_u16)vqtbl1q_u8(vld1q_u8(bytes), vld1q_u8(order));
#else
    const uint8x8x2_t table = {{vld1_u8(bytes), vld1_u8(bytes + 8)}};
    return (vec_u16)vcombine_u8(vtbl2_u8(table, vld1_u8(order)),
                                vtbl2_u8(table, vld1_u8(order + 8)));
#endif
}

#define SHIFT_UP(vector, bytes)                                                                    \
    ((__typeof__(vector))vextq_u8(vdupq_n_u8(0), (uint8x16_t)(vector), 16 - (bytes)))

#define LANES_FROM(first, second, lane)                                                            \
    ((vec_u16)vextq_u16((uint16x8_t)(first), (uint16x8_t)(second), lane))

SDC_INLINE vec_u16 repeat_last(vec_u16 a, const size_t bytes) {
    if (bytes == 2)
        return (vec_u16)vdupq_lane_u16(vget_high_u16((uint16x8_t)a), 3);
    if (bytes == 4)
        return (vec_u16)vdupq_lane_u32(vget_high_u32((uint32x4_t)a), 1);
    if (bytes == 8)
        return (vec_u16)vdupq_lane_u64(vget_high_u64((uint64x2_t)a), 0);
    return a;
}

#endif

/* Defines `name(values, bytes, &carry)`: the running sums of a vector in which one plane's samples
 * lie `bytes` apart. `carry` holds the sums of the vectors before, and is brought up to date. */
#define DEFINE_RUNNING_SUM(name, vector)                                                           \
    SDC_INLINE vector name(vector values, const size_t bytes, vector *carry) {                     \
        if (bytes <= 2)                                                                            \
            values += SHIFT_UP(values, 2);                                                         \
        if (bytes <= 4)                                                                            \
            values += SHIFT_UP(values, 4);                                                         \
        if (bytes <= 8)                                                                            \
            values += SHIFT_UP(values, 8);                                                         \
        vector total = (vector)repeat_last((vec_u16)values, bytes);                                \
        JOIN_HALVES(vector, values, total);                                                        \
        values += *carry;                                                                          \
        *carry += total;                                                                           \
        return values;                                                                             \
    }

#if SDC_AVX2
#define JOIN_HALVES(vector, values, total)                                                         \
    const vec_u16 other = swap_halves((vec_u16)total);                                             \
    values += (vector)upper_half_only(other);                                                      \
    total += (vector)other
#else
#define JOIN_HALVES(vector, values, total) (void)0
#endif

DEFINE_RUNNING_SUM(running_sum_16, vec_u16)
DEFINE_RUNNING_SUM(running_sum_32, vec_u32)
DEFINE_RUNNING_SUM(running_sum_64, vec_u64)

#endif
