/* Reflected Halpern steps of Chambolle and Pock's method, fused into one pass down the rows.
 *
 * K is a product G D, of the picture's differences and the quantizer's, and moves a smooth mode as
 * slowly as both together. So the error e = D u is a variable of its own, tied to u by a multiplier
 * m, and each operator gets its own step size. With x" = 2 x' - x, step k = 1, 2, ... is
 *
 *     u' = clip(u - a D^T m)        e' = e - b G^T p + c m
 *     m' = m + D u" - e"            p' = clip(p + G (q + e"))
 *     x <- (k x" + anchor) / (k + 1)
 *
 * The duals are held over their step sizes, and the iterate as k x. Where D is the identity, e is
 * u and there is no m. Only exact products are fused, so every kernel gives the same bits.
 *
 * The including file defines `lanes`, LANES, splat, clip, multiply_add and SWEEP. */
#include "sweep.h"
#include "simd.h"

#define AT(pointer) (*(lanes *)(pointer))

enum { ROWS_AHEAD = 2 };

/* These are constants wherever speed matters. */
typedef struct {
    int order, tv_order;
} orders;

/* One step, on rows top to bottom - 1 as if they were the whole image. */
typedef struct {
    const sdc_grid *grid;
    const sdc_band *band;
    int top, bottom;
    float *reflections, *images;
    float k;
    uint32_t place; /* among the steps in flight */
    bool last;      /* of its epoch: it keeps x', which is feasible */
} step;

SDC_INLINE lanes difference(int order, lanes first, lanes second, lanes third) {
    if (order == 0)
        return first;
    return order == 1 ? first - second : (first - second) - (second - third);
}

SDC_INLINE lanes along(int order, const float *at, int direction) {
    return difference(order, AT(at), AT(at + direction), AT(at + 2 * direction));
}

SDC_INLINE lanes mixed(int order, const float *const rows[3], size_t x, int direction) {
    return difference(order, along(order, rows[0] + x, direction),
                      along(order, rows[1] + x, direction), along(order, rows[2] + x, direction));
}

SDC_INLINE float *iterate_row(const step *s, int y) {
    const sdc_grid *grid = s->grid;
    const int top = (int)s->band->top, bottom = (int)s->band->bottom;
    const size_t stride = SDC_FIELDS * grid->pitch;
    if (y < s->top || y >= s->bottom)
        return grid->zeros;
    if (y < top)
        return s->band->above[grid->copy] + (size_t)(y - top + (int)grid->ghost_rows) * stride;
    if (y >= bottom)
        return s->band->below[grid->copy] + (size_t)(y - bottom) * stride;
    return grid->iterate + (size_t)y * stride;
}

SDC_INLINE float *ring_row(const step *s, float *ring, int y) {
    if (y < s->top || y >= s->bottom)
        return s->grid->zeros;
    return ring + ((uint32_t)y & (s->grid->ring_rows - 1)) * s->grid->pitch;
}

SDC_INLINE void continue_row(float *end, float value) {
    for (size_t x = 0; x < (LANES > 1 ? LANES : 2); x += LANES)
        AT(end + x) = splat(value);
}

/* Moves one value from `old` to `next`, and returns its reflection. */
SDC_INLINE lanes update(const step *s, float *value, const float *anchor, lanes old, lanes next,
                        bool last) {
    const lanes reflected = multiply_add(splat(2), next, -old);
    AT(value) = last ? next / splat(s->k) : reflected + AT(anchor);
    return reflected;
}

SDC_INLINE lanes update_within(const step *s, float *value, const float *anchor, lanes old,
                               lanes moved, float bound, bool last) {
    const lanes reflected = update(s, value, anchor, old, clip(moved, splat(s->k * bound)), last);
    if (last)
        AT(value) = clip(AT(value), splat(bound));
    return reflected;
}

/* The steps in flight each fetch a field of a row that the first of them will soon need. */
SDC_INLINE int upcoming_row(const step *s, orders o, int y) {
    const int soon = y + (int)((s->place + 1) * sdc_reach(o.order, o.tv_order)) + ROWS_AHEAD;
    return soon < s->bottom ? soon : y;
}

SDC_INLINE void fetch(const float *upcoming) {
    if (LANES > 1)
        __builtin_prefetch(upcoming, 0, 2);
}

SDC_INLINE void state_row(const step *s, orders o, int y, bool last) {
    const size_t pitch = s->grid->pitch, width = s->grid->programme->width;
    const float *m[3], *anchor = sdc_fixed_row(s->grid, (size_t)y);
    for (int lag = 0; lag < 3; lag++)
        m[lag] = iterate_row(s, y + lag) + SDC_MULTIPLIER * pitch;
    float *u = iterate_row(s, y), *reflections = ring_row(s, s->reflections, y);
    const float *upcoming = iterate_row(s, upcoming_row(s, o, y)) + s->place % SDC_FIELDS * pitch;
    const float radius = (float)s->grid->programme->radius;
    const lanes a = splat(s->grid->state_size);
    for (size_t x = 0; x < width; x += LANES) {
        fetch(upcoming + x);
        const lanes old = AT(u + x), moved = old - a * mixed(o.order, m, x, 1);
        AT(reflections + x) = update_within(s, u + x, anchor + x, old, moved, radius, last);
    }
}

/* Moves e and m, and leaves q + e" in the ring of images. */
SDC_INLINE void image_row(const step *s, orders o, int y, bool last) {
    const size_t pitch = s->grid->pitch, width = s->grid->programme->width;
    float *z = s->images + ((uint32_t)y & (s->grid->ring_rows - 1)) * pitch;
    const float black = s->k * s->grid->black, radius = (float)s->grid->programme->radius;
    if (y >= s->bottom) {
        for (size_t x = 0; x < width; x += LANES)
            AT(z + x) = splat(black);
        return;
    }
    const float *u[3], *down[3], *fixed = sdc_fixed_row(s->grid, (size_t)y);
    for (int lag = 0; lag < 3; lag++) {
        u[lag] = ring_row(s, s->reflections, y - lag);
        down[lag] = iterate_row(s, y - lag) + SDC_DOWN * pitch;
    }
    float *row = iterate_row(s, y);
    const size_t error = (o.order ? SDC_ERROR : SDC_STATE) * pitch, tie = SDC_MULTIPLIER * pitch;
    const lanes b = splat(s->grid->error_size), c = splat(s->grid->tie_size);
    for (size_t x = 0; x < width; x += LANES) {
        const lanes force =
            difference(o.tv_order, AT(down[0] + x), AT(down[1] + x), AT(down[2] + x)) +
            along(o.tv_order, row + SDC_ACROSS * pitch + x, -1);
        const lanes old = AT(row + error + x), moved = old - b * force;
        lanes e;
        if (o.order) {
            const lanes m = AT(row + tie + x);
            e = update(s, row + error + x, fixed + error + x, old, moved + c * m, last);
            update(s, row + tie + x, fixed + tie + x, m, m + (mixed(o.order, u, x, -1) - e), last);
        } else {
            e = update_within(s, row + error + x, fixed + error + x, old, moved, radius, last);
        }
        AT(z + x) = splat(s->k) * AT(fixed + SDC_INPUT * pitch + x) + e;
    }
    continue_row(row + tie + width, 0);
    continue_row(z + width, black);
}

SDC_INLINE void dual_row(const step *s, orders o, int y, bool last) {
    const size_t pitch = s->grid->pitch, width = s->grid->programme->width;
    const float *z[3], *anchors = sdc_fixed_row(s->grid, (size_t)y);
    for (int lag = 0; lag < 3; lag++)
        z[lag] = s->images + ((uint32_t)(y + lag) & (s->grid->ring_rows - 1)) * pitch;
    float *row = iterate_row(s, y);
    const float *upcoming =
        sdc_fixed_row(s->grid, (size_t)upcoming_row(s, o, y)) + s->place % SDC_FIXED_FIELDS * pitch;
    const float bound = s->grid->dual_bound;
    for (size_t x = 0; x < width; x += LANES) {
        fetch(upcoming + x);
        const lanes d[] = {difference(o.tv_order, AT(z[0] + x), AT(z[1] + x), AT(z[2] + x)),
                           along(o.tv_order, z[0] + x, 1)};
        for (size_t axis = 0; axis < 2; axis++) {
            const size_t at = (SDC_DOWN + axis) * pitch + x;
            const lanes old = AT(row + at);
            update_within(s, row + at, anchors + at, old, old + d[axis], bound, last);
        }
    }
}

#define FOR_ROWS(y, from, to, end)                                                                 \
    for (int y = (from) > s->top ? (from) : s->top; y < (to) && y < (end); y++)

/* Takes in rows from to to - 1. The duals trail by as many rows as they read ahead. */
SDC_INLINE void run_rows(const step *s, orders o, int from, int to, bool last) {
    if (o.order)
        FOR_ROWS(y, from, to, s->bottom) state_row(s, o, y, last);
    FOR_ROWS(y, from, to, s->bottom + o.tv_order) image_row(s, o, y, last);
    FOR_ROWS(y, from - o.tv_order, to - o.tv_order, s->bottom) dual_row(s, o, y, last);
}

/* Last steps are rare, so one copy of the code serves every order. */
static __attribute__((noinline)) void run_last_rows(step s, orders o, int from, int to) {
    run_rows(&s, o, from, to, true);
}

SDC_INLINE step plan_step(const sdc_grid *grid, const sdc_band *band, sdc_steps steps,
                          uint32_t index, int reach) {
    const size_t ring = grid->ring_rows * grid->pitch;
    float *rings = band->rings + index % grid->steps_in_flight * sdc_ring_floats(grid);
    /* Each step spoils `reach` more of the rows beyond the band. */
    const int margin = reach * (int)(steps.count - index), height = (int)grid->programme->height;
    const int top = (int)band->top - margin, bottom = (int)band->bottom + margin;
    return (step){.grid = grid,
                  .band = band,
                  .top = top > 0 ? top : 0,
                  .bottom = bottom < height ? bottom : height,
                  .reflections = rings,
                  .images = rings + ring,
                  .place = index % grid->steps_in_flight,
                  .k = (float)(steps.first + index + 1),
                  .last = steps.first + index + 1 == steps.end};
}

/* Several steps follow one another down the image, so that a row is used while it is in cache. */
SDC_INLINE void sweep(const sdc_grid *grid, const sdc_band *band, sdc_steps steps, orders o) {
    const int reach = (int)sdc_reach(o.order, o.tv_order), chunk = (int)grid->ring_rows - 2;
    for (uint32_t first = 0; first < steps.count; first += grid->steps_in_flight) {
        step flight[SDC_MOST_STEPS];
        int count = 0;
        do
            flight[count] = plan_step(grid, band, steps, first + (uint32_t)count, reach);
        while (++count < (int)grid->steps_in_flight && first + (uint32_t)count < steps.count);
        for (int y = flight[0].top; y < flight[0].bottom + count * reach; y += chunk) {
            for (int index = 0; index < count; index++) {
                const step s = flight[index];
                const int from = y - index * reach;
                if (s.last)
                    run_last_rows(s, o, from, from + chunk);
                else
                    run_rows(&s, o, from, from + chunk, false);
            }
        }
    }
}

/* A function for each pair of orders: one that held them all would be slow to compile. */
#define DEFINE_SWEEP(order, tv_order)                                                              \
    static void sweep_##order##_##tv_order(const sdc_grid *grid, const sdc_band *band,             \
                                           sdc_steps steps) {                                      \
        sweep(grid, band, steps, (orders){order, tv_order});                                       \
    }

DEFINE_SWEEP(0, 1)
DEFINE_SWEEP(0, 2)
DEFINE_SWEEP(1, 1)
DEFINE_SWEEP(1, 2)
DEFINE_SWEEP(2, 1)
DEFINE_SWEEP(2, 2)

void SWEEP(const sdc_grid *grid, const sdc_band *band, sdc_steps steps) {
    static void (*const sweeps[][2])(const sdc_grid *, const sdc_band *, sdc_steps) = {
        {sweep_0_1, sweep_0_2}, {sweep_1_1, sweep_1_2}, {sweep_2_1, sweep_2_2}};
    sweeps[grid->programme->vertical_order][grid->programme->tv_order - 1](grid, band, steps);
}
