/* Restarted Halpern iteration, in epochs that grow by half. A small programme on which it is slow
 * goes to the interior-point method instead.
 *
 * The gap needs a good state and a good dual, but not from the same epoch. Once both are close, an
 * epoch whose steps are far out of balance improves one of them much faster, and spoils the other,
 * which is thrown away. */
#include <math.h>

#include "certificate.h"
#include "matrix.h"
#include "solvers.h"
#include "sweep.h"

enum { FIRST_EPOCH = 48, LONGEST_EPOCH = 32768 };

/* The gap falls about as steps^(-1 / DECAY). */
static const double DECAY = 0.62;

/* Unless the caller sets a limit. Frames that are flat to within a step need the most. */
static const double LEAST_LIMIT = 2e5, LIMIT_IN_SAMPLE_STEPS = 1e10;
/* A gap that falls by under a tenth in this many steps has met the precision of float32. */
static const double PATIENCE = 1e5;

/* Work is samples times the square of the band. These allow some seconds and under 100 MB. */
static const double MOST_INTERIOR_WORK = 3e8, MOST_INTERIOR_SAMPLES = 65536;
/* The interior-point method takes about as long as this many steps for each band^2. */
static const double STEPS_PER_SQUARE_BAND = 20;

typedef struct {
    float balance;
    size_t first_kept, last_kept; /* fields */
    double skipped;               /* as a share of its length */
    double length;                /* of a polish, as a share of the steps before */
} epoch_kind;

static const epoch_kind BALANCED = {1, SDC_STATE, SDC_ACROSS, 0.17, 0};
static const epoch_kind POLISHES[] = {{32, SDC_MULTIPLIER, SDC_ACROSS, 0.1, 0.13},
                                      {0x1p-5f, SDC_STATE, SDC_ERROR, 0.1, 0.18},
                                      {512, SDC_MULTIPLIER, SDC_ACROSS, 0.1, 0.1},
                                      {0x1p-8f, SDC_STATE, SDC_ERROR, 0.1, 0.1}};

/* Polishes of these lengths cut the gap about POLISH_GAIN times, and the gain goes as their
 * length^DECAY. The work is least if they start from AIM times the tolerance, and they are
 * given up at HOPELESS times it once each side has had one. */
static const double POLISH_GAIN = 4.2, AIM = 4.2, FARTHEST_AIM = 5.5, HOPELESS = 1.6;

typedef struct {
    sdc_grid *grid;
    sdc_task *task;
    sdc_bounds bounds;
    double gap;
    double taken, limit, expected; /* steps; the last is for the progress */
    double marked_slack, marked_at;
    sdc_status status;
} run;

/* False once the run is over. */
static bool run_epoch(run *r, const epoch_kind *kind, double wanted) {
    const double length = fmin(fmin(fmax(wanted, FIRST_EPOCH), LONGEST_EPOCH), r->limit - r->taken);
    sdc_steps steps = {.first = (uint32_t)(kind->skipped * length)};
    sdc_grid_begin(r->grid, steps.first, kind->balance);
    for (steps.end = steps.first + (uint32_t)length; steps.first < steps.end;
         steps.first += steps.count) {
        if (sdc_cancelled(r->task)) {
            r->status = SDC_CANCELLED;
            return false;
        }
        steps.count = (uint32_t)fmin(steps.end - steps.first, SDC_MOST_STEPS);
        sdc_grid_advance(r->grid, steps);
        r->taken += steps.count;
        sdc_report(r->task,
                   fmin(r->taken / r->expected, 0.99) * sdc_programme_size(r->grid->programme));
    }
    sdc_grid_keep(r->grid, kind->first_kept, kind->last_kept);
    r->bounds = sdc_with_rounding(r->grid->programme, sdc_grid_measure(r->grid));
    r->gap = sdc_relative_gap(r->bounds);
    if (r->bounds.slack < 0.9 * r->marked_slack) {
        r->marked_slack = r->bounds.slack;
        r->marked_at = r->taken;
    }
    return r->gap > r->task->tolerance && r->taken < r->limit &&
           r->taken - r->marked_at <= PATIENCE;
}

static bool polish(run *r) {
    const double scale = r->taken * pow(r->gap / r->task->tolerance / POLISH_GAIN, 1 / DECAY);
    for (size_t index = 0; index < sizeof POLISHES / sizeof *POLISHES; index++) {
        if (!run_epoch(r, &POLISHES[index], POLISHES[index].length * scale))
            return false;
        /* Wide flat areas hold errors that only balanced epochs remove. */
        if (index > 0 && r->gap > HOPELESS * r->task->tolerance)
            break;
    }
    return true;
}

/* Long epochs gain most, but only an epoch's end can be measured, so the last is cut to fit. */
static void iterate(run *r) {
    double target = r->task->tolerance;
    for (double length = 0; run_epoch(r, &BALANCED, length);) {
        const double gap = r->gap, taken = r->taken;
        if (gap <= FARTHEST_AIM * target) {
            if (!polish(r))
                return;
            target = gap / AIM * fmin(0.7, r->task->tolerance / r->gap);
        }
        const double wanted = taken * (pow(gap / (AIM * target), DECAY) - 1);
        r->expected = fmin(1.5 * (r->taken + wanted), r->limit);
        const double usual = taken / 2;
        length = wanted < 1.4 * usual ? fmax(wanted, 0.5 * usual) : fmin(usual, wanted / 2);
    }
}

/* The steps after which the interior-point method is the better bet, if it ever is. */
static double handover(const sdc_programme *programme) {
    const double band = sdc_band_of(programme), size = sdc_programme_size(programme);
    if (size > MOST_INTERIOR_SAMPLES || size * band * band > MOST_INTERIOR_WORK)
        return INFINITY;
    return fmin(STEPS_PER_SQUARE_BAND * band * band, LEAST_LIMIT);
}

sdc_status sdc_solve_planar(const sdc_programme *programme, sdc_task *task, sdc_bounds *bounds) {
    const double usual =
        fmax(LEAST_LIMIT, ceil(LIMIT_IN_SAMPLE_STEPS / sdc_programme_size(programme)));
    const double limit = task->max_iterations ? task->max_iterations : usual;
    sdc_grid grid;
    run r = {.grid = &grid,
             .task = task,
             .limit = fmin(limit, handover(programme)),
             .expected = limit,
             .marked_slack = INFINITY,
             .status = sdc_grid_new(programme, task->threads, &grid)};
    if (r.status == SDC_OK)
        iterate(&r);
    const sdc_status status = r.status;
    *bounds = r.bounds;
    const bool hand_over = status == SDC_OK && handover(programme) < limit &&
                           sdc_relative_gap(*bounds) > task->tolerance;
    if (status == SDC_OK && !hand_over)
        sdc_grid_write(&grid);
    sdc_grid_free(&grid);
    return hand_over ? sdc_solve_interior(programme, 1, task, bounds) : status;
}
