/* The coder's steps in vectors, with a group or a quad in each 32-bit lane. */
#include "symbols.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#include "encode/lanes.h"
#include "symbols_template.h"

enum { LANES = SDC_VECTOR_BYTES / 4, GROUP_VECTORS = SDC_CHUNK_GROUPS / LANES };

typedef uint8_t vec_u8 SDC_VECTOR;

/* Two vectors of values as one of symbols. */
SDC_INLINE vec_u8 symbols_of(const vec_u16 *values) {
#if SDC_AVX2
    /* A value that looks negative becomes a byte of 128 or more. */
    const __m256i bytes = _mm256_packs_epi16((__m256i)values[0], (__m256i)values[1]);
    return (vec_u8)_mm256_permute4x64_epi64(_mm256_min_epu8(bytes, _mm256_set1_epi8(ESCAPE)), 0xd8);
#else
    const uint8x16_t bytes =
        vcombine_u8(vqmovn_u16((uint16x8_t)values[0]), vqmovn_u16((uint16x8_t)values[1]));
    return (vec_u8)vminq_u8(bytes, vdupq_n_u8(ESCAPE));
#endif
}

/* Packs symbols into quads, above which go their groups' tables. Returns each group's sum. */
SDC_INLINE vec_u32 pack_quads(const vec_u8 symbols[2], vec_u32 tables, vec_u32 quads[2]) {
    tables <<= SDC_QUAD_BITS;
#if SDC_AVX2
    __m256i sums[2];
    for (size_t half = 0; half < 2; half++) {
        const __m256i pairs =
            _mm256_maddubs_epi16((__m256i)symbols[half], _mm256_set1_epi16(0x0801));
        const vec_u32 groups = (vec_u32){0, 0, 1, 1, 2, 2, 3, 3} + 4 * (uint32_t)half;
        sums[half] = _mm256_sad_epu8((__m256i)symbols[half], _mm256_setzero_si256());
        quads[half] = (vec_u32)_mm256_madd_epi16(pairs, _mm256_set1_epi32(0x00400001)) |
                      (vec_u32)_mm256_permutevar8x32_epi32((__m256i)tables, (__m256i)groups);
    }
    return (vec_u32)_mm256_permute4x64_epi64(_mm256_packus_epi32(sums[0], sums[1]), 0xd8);
#else
    uint16x8_t twos[2];
    const uint32x4x2_t doubled = vzipq_u32((uint32x4_t)tables, (uint32x4_t)tables);
    for (size_t half = 0; half < 2; half++) {
        const vec_u16 both = (vec_u16)symbols[half];
        const vec_u32 pairs = (vec_u32)((both + (both >> 5)) & 63);
        twos[half] = vpaddlq_u8((uint8x16_t)symbols[half]);
        quads[half] = ((pairs + (pairs >> 10)) & 0xfff) | (vec_u32)doubled.val[half];
    }
    const uint16x8x2_t sides = vuzpq_u16(twos[0], twos[1]);
    return (vec_u32)vpaddlq_u16(vaddq_u16(sides.val[0], sides.val[1]));
#endif
}

SDC_INLINE vec_u32 least_32(vec_u32 a, vec_u32 b) {
#if SDC_AVX2
    return (vec_u32)_mm256_min_epu32((__m256i)a, (__m256i)b);
#else
    return (vec_u32)vminq_u32((uint32x4_t)a, (uint32x4_t)b);
#endif
}

/* For values below 2^16; 0 at the least. */
SDC_INLINE vec_u32 excess_over(vec_u32 value, uint32_t floor) {
#if SDC_AVX2
    return (vec_u32)_mm256_subs_epu16((__m256i)value, _mm256_set1_epi32((int)floor));
#else
    return (vec_u32)vqsubq_u32((uint32x4_t)value, vdupq_n_u32(floor));
#endif
}

SDC_INLINE void choose(const uint32_t *activities, const bool unshifted, choices *chosen) {
    /* A float's exponent and first bit count half octaves. */
    enum { LEVEL_ZERO = 2 * (127 + 3) - 1 };
    vec_u32 any = {0};
#pragma GCC unroll 2
    for (size_t index = 0; index < GROUP_VECTORS; index++) {
        const vec_u32 activity = ((const vec_u32 *)activities)[index];
        const vec_u32 level = (vec_u32) __builtin_convertvector((vec_i32)activity, vec_f32) >> 22;
        vec_u32 table = excess_over(level, LEVEL_ZERO + 4), shift = {0};
        if (!unshifted) {
            table = least_32(table, 9 + (level & 1));
            shift = least_32(excess_over(level, LEVEL_ZERO + 9) >> 1, shift + MOST_SHIFT);
        }
        ((vec_u32 *)chosen->tables)[index] = table;
        ((vec_u32 *)chosen->shifts)[index] = shift;
        any |= activity;
    }
    chosen->kind = any_set((vec_u16)(any & -(uint32_t)SHIFTED_FROM)) ? SHIFTED
                   : any_set((vec_u16)(any & -(uint32_t)IDLE_BELOW)) ? USUAL
                                                                     : IDLE;
}

SDC_INLINE bool summarise(const uint16_t *values, const choices *chosen, uint32_t *activities,
                          uint32_t *quads) {
    vec_u16 escapes = {0};
#pragma GCC unroll 2
    for (size_t index = 0; index < GROUP_VECTORS; index++) {
        const vec_u16 *words = (const vec_u16 *)values + 4 * index;
        const vec_u8 symbols[2] = {symbols_of(words), symbols_of(words + 2)};
        escapes |= (vec_u16)((symbols[0] == ESCAPE) | (symbols[1] == ESCAPE));
        const vec_u32 tables = ((const vec_u32 *)chosen->tables)[index];
        const vec_u32 sums = pack_quads(symbols, tables, (vec_u32 *)quads + 2 * index);
        vec_u32 *activity = (vec_u32 *)activities + index;
        const vec_u32 size = ((sums + 4) << ((const vec_u32 *)chosen->shifts)[index]) - 4;
        *activity = least_32(*activity - *activity / 4 + 4 * size, 32 * size + 64);
    }
    return any_set(escapes);
}

SDC_INLINE uint64_t escapes_in(const uint16_t *values) {
    const vec_u16 escape = (vec_u16){0} + ESCAPE;
    uint64_t escapes = 0;
    for (size_t index = 0; index < SDC_CHUNK; index += WORD_LANES)
        escapes |= (uint64_t)lane_bits(least(*(const vec_u16 *)(values + index), escape) == escape)
                   << index;
    return escapes;
}

SDC_INLINE void expand(const uint32_t *entries, uint16_t *values) {
#pragma GCC unroll 8
    for (size_t index = 0; index < SDC_CHUNK / WORD_LANES; index++) {
        const vec_u32 pairs = load_words_as_u32((const uint16_t *)entries + index * LANES) >> 8;
        ((vec_u32 *)values)[index] = (pairs | pairs << 12) & 0x00070007;
    }
}

SDC_SIMD_END

void sdc_symbols_init_simd(sdc_symbol_kernels *kernels) {
    *kernels = (sdc_symbol_kernels){.write = write_line, .read = read_line};
}
#endif
