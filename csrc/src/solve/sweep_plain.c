typedef float lanes;
#define LANES 1
#define SWEEP sdc_sweep_plain

static inline float splat(float value) {
    return value;
}

static inline float clip(float value, float bound) {
    value = value < bound ? value : bound;
    return value > -bound ? value : -bound;
}

static inline float multiply_add(float a, float b, float c) {
    return a * b + c;
}

#include "sweep_template.h"
