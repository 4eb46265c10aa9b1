/* Vector types for the *_simd.c files, which serve AVX2 and NEON from one source.
 *
 * Such a file wraps its code in `#if SDC_SIMD`, SDC_SIMD_BEGIN and SDC_SIMD_END, so the library
 * needs no -m flags and still runs on a processor without these instructions. */
#ifndef SDC_SIMD_H
#define SDC_SIMD_H

#include <stdint.h>

#include "cpu.h"

// clang-format off
#if SDC_AVX2 && defined(__clang__)
#define SDC_SIMD_BEGIN                                                                             \
    _Pragma("clang attribute push(__attribute__((target(\"avx2,fma,bmi,bmi2\"))),apply_to=function)")
#define SDC_WIDE_BEGIN                                                                             \
    _Pragma("clang attribute push(__attribute__((target(\"avx512bw,avx512vl\"))),apply_to=function)")
#define SDC_SIMD_END _Pragma("clang attribute pop")
#elif SDC_AVX2
#define SDC_SIMD_BEGIN _Pragma("GCC push_options") _Pragma("GCC target(\"avx2,fma,bmi,bmi2\")")
#define SDC_WIDE_BEGIN _Pragma("GCC push_options") _Pragma("GCC target(\"avx512bw,avx512vl\")")
#define SDC_SIMD_END _Pragma("GCC pop_options")
#elif SDC_NEON && !defined(__ARM_NEON)
#define SDC_SIMD_BEGIN _Pragma("GCC push_options") _Pragma("GCC target(\"arch=armv7-a,fpu=neon\")")
#define SDC_SIMD_END _Pragma("GCC pop_options")
#else
#define SDC_SIMD_BEGIN
#define SDC_SIMD_END
#endif
// clang-format on

/* Forced inlining specialises the kernels. A build for checking would only compile slowly. */
#if defined(__OPTIMIZE__) && !defined(SDC_CHECKING)
#define SDC_INLINE static inline __attribute__((always_inline))
#else
#define SDC_INLINE static inline
#endif

#if SDC_AVX2
#include <immintrin.h>
#ifdef SDC_WIDE_VECTORS /* for a file that uses SDC_WIDE_BEGIN */
#define SDC_VECTOR_BYTES 64
#else
#define SDC_VECTOR_BYTES 32
#endif
#elif SDC_NEON
#include <arm_neon.h>
#define SDC_VECTOR_BYTES 16
#endif

#if SDC_SIMD
/* Unaligned and free to alias, so `*(const vec_u16 *)pointer` is a load from anywhere.
 * Keep the attributes in this order: with `aligned` before `may_alias`, gcc 14 crashes on arm64. */
#define SDC_VECTOR __attribute__((vector_size(SDC_VECTOR_BYTES), may_alias, aligned(1)))
typedef uint16_t vec_u16 SDC_VECTOR;
typedef int16_t vec_i16 SDC_VECTOR;
typedef uint32_t vec_u32 SDC_VECTOR;
typedef int32_t vec_i32 SDC_VECTOR;
typedef float vec_f32 SDC_VECTOR;
_Static_assert(_Alignof(vec_u16) == 1, "vectors are loaded from any address");
#endif

#endif
