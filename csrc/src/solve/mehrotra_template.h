/* Mehrotra's predictor-corrector method on
 *
 *     minimise sum (rise + fall)  with  K u + c = rise - fall,  rise, fall >= 0,  |u| <= radius.
 *
 * The multipliers of the four bounds are 1 - p, 1 + p, lift (from the box's floor) and press. */
#include <math.h>

#include "band_template.h"

enum { MOST_REFINEMENTS = 4 };

/* Past this, a constant fixes the sign of its difference, and its size changes nothing else. */
static const double LARGEST_CONSTANT = 256;

typedef struct {
    lanes *u, *lift, *press; /* one for each column */
    lanes *p, *rise, *fall;  /* one for each row */
} variables;

typedef struct {
    const sdc_matrix *matrix;
    variables at, step;
    variables push; /* the part of a step that does not depend on those of u and p */
    lanes *radii, *g, *column_weights, *column_work, *column_residual, *best_u;
    lanes *c, *d, *row_weights, *row_work;
    lanes *factor;
} method;

enum { COLUMN_ARRAYS = 14, ROW_ARRAYS = 12 };

static void share_memory(method *m, lanes *memory) {
    lanes **columns[COLUMN_ARRAYS] = {
        &m->at.u,       &m->at.lift,        &m->at.press,        &m->step.u,     &m->step.lift,
        &m->step.press, &m->push.lift,      &m->push.press,      &m->radii,      &m->g,
        &m->best_u,     &m->column_weights, &m->column_residual, &m->column_work};
    lanes **rows[ROW_ARRAYS] = {&m->at.p,      &m->at.rise,     &m->at.fall,   &m->step.p,
                                &m->step.rise, &m->step.fall,   &m->push.rise, &m->push.fall,
                                &m->d,         &m->row_weights, &m->row_work,  &m->c};
    for (size_t index = 0; index < COLUMN_ARRAYS; index++, memory += m->matrix->column_count)
        *columns[index] = memory;
    for (size_t index = 0; index < ROW_ARRAYS; index++, memory += m->matrix->row_count)
        *rows[index] = memory;
    m->factor = memory;
}

static lanes absolute(lanes value) {
    return larger(value, -value);
}

static lanes limited(lanes constant) {
    return larger(-larger(-constant, splat(-LARGEST_CONSTANT)), splat(-LARGEST_CONSTANT));
}

static void start(method *m, const sdc_programme *programmes, size_t count) {
    const uint32_t width = programmes->width, order = programmes->horizontal_order;
    for (size_t j = 0; j < m->matrix->column_count; j++)
        m->radii[j] = splat(programmes->radius);
    for (uint32_t back = 1; programmes->circulant && back <= order && back <= width; back++)
        m->radii[sdc_column_of(programmes, 0, width - back)] =
            splat(pow(2.0 * width, -1.0 * order));
    for (size_t j = 0; j < m->matrix->column_count; j++)
        m->at.lift[j] = m->at.press[j] = 1 / m->radii[j];
    for (size_t i = 0; i < m->matrix->row_count; i++) {
        for (size_t lane = 0; lane < LANES; lane++)
            LANE(m->c[i], lane) = sdc_row_constant(&programmes[lane % count], &m->matrix->rows[i]);
        m->at.rise[i] = larger(limited(m->c[i]), splat(0)) + 1;
        m->at.fall[i] = larger(-limited(m->c[i]), splat(0)) + 1;
    }
}

typedef struct {
    lanes objective, slack;
    lanes overshoot; /* negative if the iterate is strictly inside its bounds */
} measures;

/* Also sets d = K u and g = K^T p, for the next step. */
static measures measure(method *m) {
    multiply(m->matrix, m->at.u, m->d);
    multiply_transposed(m->matrix, m->at.p, m->g);
    measures sums = {splat(0), splat(0), splat(-1)};
    for (size_t i = 0; i < m->matrix->row_count; i++) {
        const lanes d = m->d[i] + m->c[i];
        sums.objective += absolute(d);
        sums.slack += absolute(d) - m->at.p[i] * d;
        sums.overshoot = larger(sums.overshoot, absolute(m->at.p[i]) - 1);
    }
    for (size_t j = 0; j < m->matrix->column_count; j++) {
        sums.slack += m->radii[j] * absolute(m->g[j]) + m->at.u[j] * m->g[j];
        sums.overshoot = larger(sums.overshoot, absolute(m->at.u[j]) - m->radii[j]);
    }
    return sums;
}

/* The mean product of a bound's distance and its multiplier, after steps of these lengths. */
static lanes mean_product(const method *m, lanes primal, lanes dual) {
    const variables at = m->at, step = m->step;
    lanes sum = splat(0);
    for (size_t i = 0; i < m->matrix->row_count; i++) {
        const lanes p = at.p[i] + dual * step.p[i];
        sum += (at.rise[i] + primal * step.rise[i]) * (1 - p) +
               (at.fall[i] + primal * step.fall[i]) * (1 + p);
    }
    for (size_t j = 0; j < m->matrix->column_count; j++) {
        const lanes u = at.u[j] + primal * step.u[j];
        sum += (at.lift[j] + dual * step.lift[j]) * (m->radii[j] + u) +
               (at.press[j] + dual * step.press[j]) * (m->radii[j] - u);
    }
    return sum / (2.0 * (double)(m->matrix->row_count + m->matrix->column_count));
}

static void weigh(method *m) {
    const variables at = m->at;
    for (size_t i = 0; i < m->matrix->row_count; i++)
        m->row_weights[i] = 1 / (at.rise[i] / (1 - at.p[i]) + at.fall[i] / (1 + at.p[i]));
    for (size_t j = 0; j < m->matrix->column_count; j++)
        m->column_weights[j] =
            at.lift[j] / (m->radii[j] + at.u[j]) + at.press[j] / (m->radii[j] - at.u[j]);
    factorise(m->matrix, m->row_weights, m->column_weights, m->factor);
}

/* Aims each product at `target`, allowing for `curvature` times the last step's own product. */
static void aim(method *m, lanes target, double curvature) {
    const variables at = m->at, step = m->step, push = m->push;
    for (size_t i = 0; i < m->matrix->row_count; i++) {
        const lanes bend = curvature * step.p[i];
        push.rise[i] = (target + bend * step.rise[i]) / (1 - at.p[i]) - at.rise[i];
        push.fall[i] = (target - bend * step.fall[i]) / (1 + at.p[i]) - at.fall[i];
    }
    for (size_t j = 0; j < m->matrix->column_count; j++) {
        const lanes bend = curvature * step.u[j];
        push.lift[j] = (target - bend * step.lift[j]) / (m->radii[j] + at.u[j]) - at.lift[j];
        push.press[j] = (target + bend * step.press[j]) / (m->radii[j] - at.u[j]) - at.press[j];
    }
}

/* Newton's steps for u and p. Refining p itself, rather than deriving it from the final u, keeps
 * K^T p accurate, and the certificate with it, when the weights span thirty powers of ten. */
static void solve_newton(method *m, lanes accuracy) {
    const variables at = m->at, step = m->step, push = m->push;
    const size_t rows = m->matrix->row_count, columns = m->matrix->column_count;
    for (size_t i = 0; i < rows; i++)
        step.p[i] = m->row_weights[i] * (m->d[i] + limited(m->c[i]) - at.rise[i] + at.fall[i] -
                                         push.rise[i] + push.fall[i]);
    for (size_t j = 0; j < columns; j++) {
        step.u[j] = splat(0);
        m->column_residual[j] = at.lift[j] - at.press[j] - m->g[j] + push.lift[j] - push.press[j];
    }
    for (int round = 0; round <= MOST_REFINEMENTS; round++) {
        lanes *correction = m->column_work, error = splat(0);
        multiply_transposed(m->matrix, step.p, correction);
        for (size_t j = 0; j < columns; j++) {
            correction[j] =
                m->column_residual[j] - correction[j] - m->column_weights[j] * step.u[j];
            error += m->radii[j] * absolute(correction[j]);
        }
        /* A lane that needs no more is left exactly as it would be alone. */
        lanes wanted = splat(0);
        bool any = false;
        for (size_t lane = 0; lane < LANES; lane++) {
            if (round == 0 || LANE(error, lane) > LANE(accuracy, lane) * (double)columns) {
                LANE(wanted, lane) = 1;
                any = true;
            }
        }
        if (!any)
            return;
        for (size_t j = 0; j < columns; j++)
            correction[j] *= wanted;
        divide(m->matrix, m->factor, correction);
        multiply(m->matrix, correction, m->row_work);
        for (size_t j = 0; j < columns; j++)
            step.u[j] += correction[j];
        for (size_t i = 0; i < rows; i++)
            step.p[i] += m->row_weights[i] * m->row_work[i];
    }
}

typedef struct {
    lanes primal, dual;
} lengths;

/* Completes the step, and returns `share` of the way to the nearest bounds, but at most 1. */
static lengths complete_step(method *m, double share) {
    const variables at = m->at, step = m->step, push = m->push;
    lanes primal = splat(share), dual = primal; /* the fastest approach to a bound, as a rate */
    for (size_t i = 0; i < m->matrix->row_count; i++) {
        const lanes up = step.p[i] / (1 - at.p[i]), down = -step.p[i] / (1 + at.p[i]);
        step.rise[i] = push.rise[i] + at.rise[i] * up;
        step.fall[i] = push.fall[i] + at.fall[i] * down;
        primal = larger(primal, larger(-step.rise[i] / at.rise[i], -step.fall[i] / at.fall[i]));
        dual = larger(dual, larger(up, down));
    }
    for (size_t j = 0; j < m->matrix->column_count; j++) {
        const lanes up = step.u[j] / (m->radii[j] - at.u[j]);
        const lanes down = -step.u[j] / (m->radii[j] + at.u[j]);
        step.lift[j] = push.lift[j] + at.lift[j] * down;
        step.press[j] = push.press[j] + at.press[j] * up;
        primal = larger(primal, larger(up, down));
        dual = larger(dual, larger(-step.lift[j] / at.lift[j], -step.press[j] / at.press[j]));
    }
    return (lengths){share / primal, share / dual};
}

static void move(lanes *values, lanes length, const lanes *step, size_t count) {
    for (size_t index = 0; index < count; index++)
        values[index] += length * step[index];
}

/* `laxity` is the share of the mean product that Newton's equations may be wrong by. */
static void take_step(method *m, lanes laxity) {
    const size_t rows = m->matrix->row_count, columns = m->matrix->column_count;
    const lanes product = mean_product(m, splat(0), splat(0)), accuracy = laxity * product;
    weigh(m);
    aim(m, splat(0), 0);
    solve_newton(m, accuracy);
    lengths length = complete_step(m, 1);
    const lanes progress = mean_product(m, length.primal, length.dual) / product;
    aim(m, progress * progress * progress * product, 1);
    solve_newton(m, accuracy);
    length = complete_step(m, 0.99);
    move(m->at.u, length.primal, m->step.u, columns);
    move(m->at.rise, length.primal, m->step.rise, rows);
    move(m->at.fall, length.primal, m->step.fall, rows);
    move(m->at.p, length.dual, m->step.p, rows);
    move(m->at.lift, length.dual, m->step.lift, columns);
    move(m->at.press, length.dual, m->step.press, columns);
}
