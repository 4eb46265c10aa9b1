/* Each solver overwrites a programme's samples with a feasible image, and bounds it. */
#ifndef SDC_SOLVERS_H
#define SDC_SOLVERS_H

#include "cpu.h"
#include "programme.h"

/* A whole plane, as its patches or lines. The programme describes a column as if laid flat. */
sdc_status sdc_solve_plane(const sdc_format *format, const sdc_programme *whole,
                           const sdc_solve_settings *settings, sdc_bounds *total);

/* A line of first order with first differences, in linear time and to rounding error. */
sdc_status sdc_solve_taut_string(const sdc_programme *line, sdc_bounds *bounds);

/* A planar programme of any size. */
sdc_status sdc_solve_planar(const sdc_programme *programme, sdc_task *task, sdc_bounds *bounds);

/* Lines, or small planar programmes, all of one shape, by an interior-point method. */
typedef sdc_status sdc_interior(const sdc_programme *programmes, size_t count, const sdc_task *task,
                                sdc_bounds *bounds);
sdc_interior sdc_solve_interior, sdc_interior_plain, sdc_interior_simd;

/* 32-bit NEON has no double precision. */
#define SDC_DOUBLE_VECTORS (SDC_SIMD && UINTPTR_MAX > UINT32_MAX)

#endif
