/* Each solver overwrites the programme's samples with a feasible image, and bounds it. */
#ifndef SDC_SOLVERS_H
#define SDC_SOLVERS_H

#include "programme.h"

/* A line of first order with first differences, in linear time and to rounding error. */
sdc_status sdc_solve_taut_string(const sdc_programme *line, sdc_bounds *bounds);

/* A planar programme of any size, by primal-dual steps. */
sdc_status sdc_solve_halpern(const sdc_programme *programme, sdc_task *task, sdc_bounds *bounds);

#endif
