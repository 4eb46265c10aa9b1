/* Each solver overwrites a programme's samples with a feasible image, and bounds it.
 *
 * The bound comes from a feasible point of the dual programme, evaluated in double precision and
 * lowered by a bound on its rounding error.
 *
 * - Lines of first order with first differences take the taut string.
 * - Other lines, and class 3, take a banded interior-point method, which reaches a gap of about
 *   1e-7 even if the tolerance is looser. So do planes up to about 64x64 on which the next is slow.
 * - Planes take restarted Halpern steps of Chambolle and Pock's method, in float32 and 52 bytes a
 *   sample. The error D u D^T is a variable of its own, tied to u by a multiplier, so that smooth
 *   modes move several times faster. */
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
