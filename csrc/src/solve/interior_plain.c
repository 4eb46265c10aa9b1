#include "cpu.h"

typedef double lanes;
#define LANES 1
#define LANE(value, lane) (&(value))[lane]
#define INTERIOR sdc_interior_plain

static inline double splat(double value) {
    return value;
}

static inline double larger(double a, double b) {
    return a > b ? a : b;
}

#include "interior_template.h"

sdc_status sdc_solve_interior(const sdc_programme *programmes, size_t count, const sdc_task *task,
                              sdc_bounds *bounds) {
#if SDC_DOUBLE_VECTORS
    if (count > 1 && sdc_simd_enabled())
        return sdc_interior_simd(programmes, count, task, bounds);
#endif
    return sdc_interior_plain(programmes, count, task, bounds);
}
