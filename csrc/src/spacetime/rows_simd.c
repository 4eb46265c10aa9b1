/* What vector_template.h needs of AVX2 and of NEON. */
#include "rows.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#include "encode/lanes.h"

#if SDC_AVX2
typedef struct {
    __m256i low_bytes, high_bytes;
} word_table;

SDC_INLINE word_table table_of(const uint16_t words[SDC_STEP_CLASSES]) {
    const vec_u16 all = *(const vec_u16 *)words;
    const __m256i mixed = _mm256_packus_epi16((__m256i)(all & 255), (__m256i)(all >> 8));
    return (word_table){_mm256_permute4x64_epi64(mixed, 0x88),
                        _mm256_permute4x64_epi64(mixed, 0xdd)};
}

/* An index byte with its top bit set picks a zero. */
SDC_INLINE vec_u16 look_up(word_table table, vec_u16 index) {
    return (vec_u16)_mm256_shuffle_epi8(table.low_bytes, (__m256i)(index | 0x8000)) |
           (vec_u16)_mm256_shuffle_epi8(table.high_bytes, (__m256i)index) << 8;
}

SDC_INLINE vec_u16 least_signed(vec_u16 a, vec_u16 b) {
    return (vec_u16)_mm256_min_epi16((__m256i)a, (__m256i)b);
}

SDC_INLINE vec_u16 greatest_signed(vec_u16 a, vec_u16 b) {
    return (vec_u16)_mm256_max_epi16((__m256i)a, (__m256i)b);
}

SDC_INLINE vec_u16 size_of(vec_u16 a) {
    return (vec_u16)_mm256_abs_epi16((__m256i)a);
}

/* Signed lanes times so many eighths, rounded. */
SDC_INLINE vec_u16 eighths_of(vec_u16 a, int16_t eighths) {
    return (vec_u16)_mm256_mulhrs_epi16((__m256i)a, _mm256_set1_epi16((int16_t)(eighths << 12)));
}
#else
typedef struct {
    uint8x16_t halves[2];
} word_table;

SDC_INLINE word_table table_of(const uint16_t words[SDC_STEP_CLASSES]) {
    return (word_table){{vld1q_u8((const uint8_t *)words), vld1q_u8((const uint8_t *)(words + 8))}};
}

SDC_INLINE vec_u16 look_up(word_table table, vec_u16 index) {
    const uint8x16_t bytes = (uint8x16_t)(index * 0x0202 + 0x0100);
#ifdef __aarch64__
    return (vec_u16)vqtbl2q_u8((uint8x16x2_t){{table.halves[0], table.halves[1]}}, bytes);
#else
    const uint8x8x4_t quarters = {{vget_low_u8(table.halves[0]), vget_high_u8(table.halves[0]),
                                   vget_low_u8(table.halves[1]), vget_high_u8(table.halves[1])}};
    return (vec_u16)vcombine_u8(vtbl4_u8(quarters, vget_low_u8(bytes)),
                                vtbl4_u8(quarters, vget_high_u8(bytes)));
#endif
}

SDC_INLINE vec_u16 least_signed(vec_u16 a, vec_u16 b) {
    return (vec_u16)vminq_s16((int16x8_t)a, (int16x8_t)b);
}

SDC_INLINE vec_u16 greatest_signed(vec_u16 a, vec_u16 b) {
    return (vec_u16)vmaxq_s16((int16x8_t)a, (int16x8_t)b);
}

SDC_INLINE vec_u16 size_of(vec_u16 a) {
    return (vec_u16)vabsq_s16((int16x8_t)a);
}

SDC_INLINE vec_u16 eighths_of(vec_u16 a, int16_t eighths) {
    return (vec_u16)vqrdmulhq_n_s16((int16x8_t)a, (int16_t)(eighths << 12));
}
#endif

#include "vector_template.h"

SDC_SIMD_END

void sdc_spacetime_kernels_init_simd(sdc_spacetime_kernels *kernels) {
    *kernels = SPACETIME_KERNELS;
}
#endif
