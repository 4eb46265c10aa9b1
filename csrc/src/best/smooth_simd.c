#include "simd.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#define STEP sdc_smooth_step_simd
#include "smooth_template.h"
SDC_SIMD_END
#endif
