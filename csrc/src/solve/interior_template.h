/* Runs the interior-point method on LANES programmes in step. Lanes never mix, so each gets the
 * bits that it would get alone.
 *
 * The including file defines `lanes`, LANES, LANE, splat, larger and INTERIOR. */
#include <stdlib.h>

#include "mehrotra_template.h"
#include "solvers.h"

enum { MOST_ITERATIONS = 150, MOST_IDLE_ITERATIONS = 8 };

/* The last digits cost only a few iterations, and class 3 needs them to show its accuracy. */
static const double LOOSEST_TOLERANCE = 1e-7;
static const double SLACK_PER_SAMPLE = 1e-13; /* below this, only rounding is left */

typedef struct {
    sdc_bounds best;
    int idle;
    bool finished;
} lane_record;

static void keep_best(method *m, const measures *now, size_t lane, double tolerance,
                      lane_record *record) {
    const sdc_bounds bounds = {LANE(now->objective, lane), LANE(now->slack, lane)};
    const bool sound = LANE(now->overshoot, lane) < 0 && isfinite(bounds.slack);
    record->idle++;
    if (sound && bounds.slack < record->best.slack) {
        *record = (lane_record){.best = bounds};
        for (size_t j = 0; j < m->matrix->column_count; j++)
            LANE(m->best_u[j], lane) = LANE(m->at.u[j], lane);
    }
    record->finished = !sound || record->idle == MOST_IDLE_ITERATIONS ||
                       sdc_relative_gap(record->best) <= tolerance ||
                       record->best.slack <= SLACK_PER_SAMPLE * (double)m->matrix->column_count;
}

static sdc_status iterate(method *m, const sdc_task *task, lane_record records[LANES]) {
    const double tolerance = fmin(0.5 * task->tolerance, LOOSEST_TOLERANCE);
    for (size_t lane = 0; lane < LANES; lane++)
        records[lane] = (lane_record){.best = {INFINITY, INFINITY}};
    for (uint32_t taken = 0; taken < MOST_ITERATIONS; taken++) {
        const measures now = measure(m);
        lanes laxity = splat(0.01);
        bool finished = true;
        for (size_t lane = 0; lane < LANES; lane++) {
            if (!records[lane].finished)
                keep_best(m, &now, lane, tolerance, &records[lane]);
            if (records[lane].finished)
                LANE(laxity, lane) = INFINITY;
            finished &= records[lane].finished;
        }
        if (finished || (taken > 0 && taken == task->max_iterations))
            break;
        if (sdc_cancelled(task))
            return SDC_CANCELLED;
        take_step(m, laxity);
    }
    return SDC_OK;
}

static sdc_status solve_group(method *m, const sdc_programme *programmes, size_t count,
                              const sdc_task *task, sdc_bounds *bounds) {
    lane_record records[LANES];
    start(m, programmes, count);
    const sdc_status status = iterate(m, task, records);
    for (size_t lane = 0; status == SDC_OK && lane < count; lane++) {
        sdc_add_states(&programmes[lane], (const double *)m->best_u + lane, LANES);
        bounds[lane] = sdc_with_rounding(&programmes[lane], records[lane].best);
    }
    return status;
}

sdc_status INTERIOR(const sdc_programme *programmes, size_t count, const sdc_task *task,
                    sdc_bounds *bounds) {
    sdc_matrix matrix;
    sdc_status status = sdc_matrix_new(programmes, &matrix);
    const size_t bytes = sizeof(lanes) * ((COLUMN_ARRAYS + matrix.band) * matrix.column_count +
                                          ROW_ARRAYS * matrix.row_count + matrix.band);
    lanes *memory = aligned_alloc(sizeof(lanes), bytes);
    if (!memory)
        status = SDC_OUT_OF_MEMORY;
    for (size_t first = 0; status == SDC_OK && first < count; first += LANES) {
        method m = {.matrix = &matrix};
        share_memory(&m, memset(memory, 0, bytes));
        status = solve_group(&m, programmes + first, count - first < LANES ? count - first : LANES,
                             task, bounds + first);
    }
    free(memory);
    sdc_matrix_free(&matrix);
    return status;
}
