/* Which vector instructions this build has, and whether this processor may run them. */
#ifndef SDC_CPU_H
#define SDC_CPU_H

#include <stdbool.h>

/* Chosen by the compiler's target, never by the kernel's: a 32-bit Pi OS boots a 64-bit kernel. */
#if defined(__x86_64__)
#define SDC_AVX2 1
#define SDC_NEON 0
#elif defined(__aarch64__) || (defined(__arm__) && defined(__ARM_PCS_VFP) && !defined(__clang__))
#define SDC_AVX2 0
#define SDC_NEON 1
#else
#define SDC_AVX2 0
#define SDC_NEON 0
#endif
#define SDC_SIMD (SDC_AVX2 || SDC_NEON)

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "sdcam needs a little-endian processor"
#endif

/* True if code between SDC_SIMD_BEGIN and SDC_SIMD_END (simd.h) may run. */
bool sdc_simd_enabled(void);

/* The same after SDC_WIDE_BEGIN: AVX-512, unless SDCAM_SIMD=avx2 is in the environment. */
bool sdc_wide_simd_enabled(void);

#endif
