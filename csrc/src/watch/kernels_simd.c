#include "simd.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#define KERNELS sdc_watch_simd
#include "kernels_template.h"
SDC_SIMD_END
#endif
