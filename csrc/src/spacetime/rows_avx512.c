/* What vector_template.h needs of AVX-512. The quantizer is bound by its count of instructions, so
 * unlike the other kernels it gains from vectors twice as wide. */
#define SDC_WIDE_VECTORS
#include "rows.h"

#if SDC_AVX2
SDC_WIDE_BEGIN

enum { WORD_LANES = SDC_VECTOR_BYTES / 2 };

#define OF_TWO(name, instruction)                                                                  \
    SDC_INLINE vec_u16 name(vec_u16 a, vec_u16 b) {                                                \
        return (vec_u16)instruction((__m512i)a, (__m512i)b);                                       \
    }
OF_TWO(least, _mm512_min_epu16)
OF_TWO(greatest, _mm512_max_epu16)
OF_TWO(least_signed, _mm512_min_epi16)
OF_TWO(greatest_signed, _mm512_max_epi16)
OF_TWO(multiply_high, _mm512_mulhi_epu16)

SDC_INLINE vec_u16 in_register(const void *words) {
    vec_u16 loaded = *(const vec_u16 *)words;
    __asm__("" : "+v"(loaded));
    return loaded;
}

typedef __m512i word_table;

SDC_INLINE word_table table_of(const uint16_t words[SDC_STEP_CLASSES]) {
    return _mm512_maskz_loadu_epi16((1 << SDC_STEP_CLASSES) - 1, words);
}

SDC_INLINE vec_u16 look_up(word_table table, vec_u16 index) {
    return (vec_u16)_mm512_permutexvar_epi16((__m512i)index, table);
}

SDC_INLINE vec_u16 size_of(vec_u16 a) {
    return (vec_u16)_mm512_abs_epi16((__m512i)a);
}

SDC_INLINE vec_u16 eighths_of(vec_u16 a, int16_t eighths) {
    return (vec_u16)_mm512_mulhrs_epi16((__m512i)a, _mm512_set1_epi16((int16_t)(eighths << 12)));
}

#include "vector_template.h"

SDC_SIMD_END

void sdc_spacetime_kernels_init_wide(sdc_spacetime_kernels *kernels) {
    *kernels = SPACETIME_KERNELS;
}
#endif
