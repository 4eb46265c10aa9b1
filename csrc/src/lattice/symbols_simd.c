/* The coder's steps in vectors, with a quad in each 32-bit lane. */
#include "symbols.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#include "encode/lanes.h"
#include "symbols_template.h"

enum { QUAD_LANES = SDC_VECTOR_BYTES / 4, QUAD_VECTORS = SDC_CHUNK_QUADS / QUAD_LANES };

/* Packs two vectors of symbols into quads, and adds up each quad's group. */
SDC_INLINE vec_u32 pack_quads(vec_u16 first, vec_u16 second, vec_u32 *sums) {
#if SDC_AVX2
    const __m256i bytes =
        _mm256_permute4x64_epi64(_mm256_packus_epi16((__m256i)first, (__m256i)second), 0xd8);
    *sums = (vec_u32)_mm256_shuffle_epi32(_mm256_sad_epu8(bytes, _mm256_setzero_si256()), 0xa0);
    return (vec_u32)_mm256_madd_epi16(_mm256_maddubs_epi16(bytes, _mm256_set1_epi16(0x0801)),
                                      _mm256_set1_epi32(0x00400001));
#else
    const uint8x16_t bytes = vuzpq_u8((uint8x16_t)first, (uint8x16_t)second).val[0];
    const uint32x4_t fours = vpaddlq_u16(vpaddlq_u8(bytes));
    *sums = (vec_u32)vaddq_u32(fours, vrev64q_u32(fours));
    const vec_u32 pairs = (vec_u32)(((vec_u16)bytes + ((vec_u16)bytes >> 5)) & 63);
    return (pairs + (pairs >> 10)) & 0xfff;
#endif
}

/* The upper half of every lane is 0 in these, so 16-bit operations serve. */
SDC_INLINE vec_u32 at_most(vec_u32 value, vec_u32 limit) {
    return (vec_u32)least((vec_u16)value, (vec_u16)limit);
}

SDC_INLINE vec_u32 excess_over(vec_u32 value, uint32_t floor) {
    return (vec_u32)greatest((vec_u16)value, (vec_u16)((vec_u32){0} + floor)) - floor;
}

SDC_INLINE void choose(const uint32_t *activities, choices *chosen) {
    /* A float's exponent and first bit count half octaves. */
    enum { LEVEL_ZERO = 2 * (127 + 3) - 1 };
    vec_u32 any_activity = {0}, any_shift = {0};
#pragma GCC unroll 4
    for (size_t index = 0; index < QUAD_VECTORS; index++) {
        const vec_u32 activity = ((const vec_u32 *)activities)[index];
        const vec_u32 level = (vec_u32) __builtin_convertvector((vec_i32)activity, vec_f32) >> 22;
        const vec_u32 shift =
            at_most(excess_over(level, LEVEL_ZERO + 9) >> 1, (vec_u32){0} + MOST_SHIFT);
        ((vec_u32 *)chosen->tables)[index] =
            at_most(excess_over(level, LEVEL_ZERO + 4), 9 + (level & 1));
        ((vec_u32 *)chosen->shifts)[index] = shift;
        any_activity |= activity;
        any_shift |= shift;
    }
    chosen->shifted = any_set((vec_u16)any_shift);
    chosen->idle = !any_set((vec_u16)(any_activity & -(uint32_t)IDLE_BELOW));
}

SDC_INLINE bool summarise(const uint16_t *values, const choices *chosen, uint32_t *activities,
                          uint32_t *quads) {
    const vec_u16 escape = (vec_u16){0} + ESCAPE;
    vec_u16 highest = {0};
#pragma GCC unroll 4
    for (size_t index = 0; index < QUAD_VECTORS; index++) {
        const vec_u16 first = least(((const vec_u16 *)values)[2 * index], escape);
        const vec_u16 second = least(((const vec_u16 *)values)[2 * index + 1], escape);
        highest = greatest(highest, greatest(first, second));
        vec_u32 sums, *activity = (vec_u32 *)activities + index;
        ((vec_u32 *)quads)[index] = pack_quads(first, second, &sums) |
                                    ((const vec_u32 *)chosen->tables)[index] << SDC_QUAD_BITS;
        *activity +=
            4 * (((sums + 4) << ((const vec_u32 *)chosen->shifts)[index]) - 4) - *activity / 4;
    }
    return any_set((vec_u16)(highest == escape));
}

SDC_INLINE uint64_t escapes_in(const uint16_t *values) {
    const vec_u16 escape = (vec_u16){0} + ESCAPE;
    uint64_t escapes = 0;
    for (size_t index = 0; index < SDC_CHUNK; index += WORD_LANES)
        escapes |= (uint64_t)lane_bits(least(*(const vec_u16 *)(values + index), escape) == escape)
                   << index;
    return escapes;
}

SDC_INLINE void expand(const uint16_t *entries, uint16_t *values) {
#pragma GCC unroll 8
    for (size_t index = 0; index < SDC_CHUNK / WORD_LANES; index++) {
        const vec_u32 pairs = load_words_as_u32(entries + index * QUAD_LANES) >> 8;
        ((vec_u32 *)values)[index] = (pairs | pairs << 12) & 0x00070007;
    }
}

SDC_SIMD_END

void sdc_symbols_init_simd(sdc_symbol_kernels *kernels) {
    *kernels = (sdc_symbol_kernels){.write = write_line, .read = read_line};
}
#endif
