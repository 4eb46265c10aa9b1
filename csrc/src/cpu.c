#include "cpu.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#if SDC_NEON && !defined(__aarch64__)
#include <sys/auxv.h>
#endif

#include "sdcam.h"

enum { UNDECIDED = -1 };

static atomic_int simd_enabled = UNDECIDED;

static bool processor_has_simd(void) {
#if SDC_AVX2
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
           __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
#elif defined(__aarch64__)
    return true;
#elif SDC_NEON
    return (getauxval(AT_HWCAP) & HWCAP_ARM_NEON) != 0;
#else
    return false;
#endif
}

void sdc_simd_allow(int allowed) {
    atomic_store(&simd_enabled, allowed && processor_has_simd());
}

bool sdc_simd_enabled(void) {
    if (atomic_load(&simd_enabled) == UNDECIDED) {
        const char *setting = getenv("SDCAM_SIMD");
        sdc_simd_allow(!setting || (strcmp(setting, "off") != 0 && strcmp(setting, "0") != 0));
    }
    return atomic_load(&simd_enabled) == 1;
}

bool sdc_wide_simd_enabled(void) {
#if SDC_AVX2
    const char *setting = getenv("SDCAM_SIMD");
    return sdc_simd_enabled() && (!setting || strcmp(setting, "avx2") != 0) &&
           __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
#else
    return false;
#endif
}

const char *sdc_simd_name(void) {
    if (!sdc_simd_enabled())
        return "plain";
    return SDC_AVX2 ? "avx2" : "neon";
}
