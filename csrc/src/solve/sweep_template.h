/* Reflected Halpern steps of Chambolle and Pock's method, fused into one pass down the rows:
 *
 *     u' = clip(u - tau K^T p)        p' = clip(p + sigma (K (2u' - u) + c))
 *     (u, p) <- weight (2 (u', p') - (u, p)) + (1 - weight) anchor
 *
 * The including file defines `lanes`, LANES, splat, clip and SWEEP. */
#include "grid.h"
#include "simd.h"

#define AT(pointer) (*(lanes *)(pointer))

/* The orders are constants wherever these functions are inlined. */
typedef struct {
    int order, tv_order;
} orders;

/* One step, on rows top to bottom - 1 as if they were the whole image. */
typedef struct {
    const sdc_grid *grid;
    const sdc_band *band;
    int top, bottom;
    float *divergences, *reflections, *images;
    float primal_size, dual_size;
    float weight; /* 0 marks the last step of an epoch, which keeps (u', p') */
} step;

SDC_INLINE lanes difference(int order, lanes first, lanes second, lanes third) {
    if (order == 0)
        return first;
    return order == 1 ? first - second : (first - second) - (second - third);
}

/* Along a row, towards `direction`. */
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
    if (y < s->top)
        return grid->zeros;
    if (y < top)
        return s->band->above[grid->copy] + (size_t)(y - top + (int)grid->ghost_rows) * stride;
    if (y >= bottom)
        return s->band->below[grid->copy] + (size_t)(y - bottom) * stride;
    return grid->iterate + (size_t)y * stride;
}

SDC_INLINE float *ring_row(const step *s, float *ring, int y, float *outside) {
    if (y < s->top || y >= s->bottom)
        return outside;
    return ring + ((uint32_t)y & (s->grid->ring_rows - 1)) * s->grid->pitch;
}

SDC_INLINE void continue_row(float *end, float value) {
    for (size_t x = 0; x < (LANES > 1 ? LANES : 2); x += LANES)
        AT(end + x) = splat(value);
}

SDC_INLINE lanes pull(lanes reflected, const float *anchor, float weight) {
    return splat(weight) * reflected + splat(1 - weight) * AT(anchor);
}

SDC_INLINE void divergence_row(const step *s, orders o, int y) {
    const size_t pitch = s->grid->pitch, width = s->grid->programme->width;
    const float *across = iterate_row(s, y) + SDC_ACROSS * pitch;
    const float *down[3];
    for (int lag = 0; lag < 3; lag++)
        down[lag] = iterate_row(s, y - lag) + SDC_DOWN * pitch;
    float *w = ring_row(s, s->divergences, y, NULL);
    for (size_t x = 0; x < width; x += LANES)
        AT(w + x) = difference(o.tv_order, AT(down[0] + x), AT(down[1] + x), AT(down[2] + x)) +
                    along(o.tv_order, across + x, -1);
    continue_row(w + width, 0);
}

SDC_INLINE void state_row(const step *s, orders o, int y, bool last) {
    const size_t width = s->grid->programme->width;
    const float *w[3], *anchor = sdc_fixed_row(s->grid, (size_t)y);
    for (int lag = 0; lag < 3; lag++)
        w[lag] = ring_row(s, s->divergences, y + lag, s->grid->zeros);
    float *u = iterate_row(s, y), *reflections = ring_row(s, s->reflections, y, NULL);
    const lanes size = splat(s->primal_size), radius = splat((float)s->grid->programme->radius);
    for (size_t x = 0; x < width; x += LANES) {
        const lanes old = AT(u + x);
        const lanes next = clip(old - size * mixed(o.order, w, x, 1), radius);
        const lanes reflected = next + next - old;
        AT(reflections + x) = reflected;
        if (last)
            AT(u + x) = next;
        else
            AT(u + x) = pull(reflected, anchor + x, s->weight);
    }
}

SDC_INLINE void image_row(const step *s, orders o, int y) {
    const size_t width = s->grid->programme->width;
    const float *u[3], *q = sdc_fixed_row(s->grid, (size_t)y) + SDC_INPUT * s->grid->pitch;
    for (int lag = 0; lag < 3; lag++)
        u[lag] = ring_row(s, s->reflections, y - lag, s->grid->zeros);
    float *z = ring_row(s, s->images, y, NULL);
    for (size_t x = 0; x < width; x += LANES)
        AT(z + x) = AT(q + x) + mixed(o.order, u, x, -1);
    continue_row(z + width, s->grid->black[0]);
}

SDC_INLINE void dual_row(const step *s, orders o, int y, bool last) {
    const size_t pitch = s->grid->pitch, width = s->grid->programme->width;
    const float *z[3], *anchor = sdc_fixed_row(s->grid, (size_t)y);
    for (int lag = 0; lag < 3; lag++)
        z[lag] = ring_row(s, s->images, y + lag, s->grid->black);
    float *row = iterate_row(s, y);
    const lanes size = splat(s->dual_size), one = splat(1);
    for (size_t x = 0; x < width; x += LANES) {
        const lanes d[] = {difference(o.tv_order, AT(z[0] + x), AT(z[1] + x), AT(z[2] + x)),
                           along(o.tv_order, z[0] + x, 1)};
        for (size_t axis = 0; axis < 2; axis++) {
            const size_t at = (SDC_DOWN + axis) * pitch + x;
            const lanes old = AT(row + at), next = clip(old + size * d[axis], one);
            if (last)
                AT(row + at) = next;
            else
                AT(row + at) = pull(next + next - old, anchor + at, s->weight);
        }
    }
}

#define FOR_ROWS(y, s, from, to)                                                                   \
    for (int y = (from) > (s)->top ? (from) : (s)->top; y < (to) && y < (s)->bottom; y++)

/* Takes in rows from to to - 1. Each stage trails the last by as many rows as it reads ahead. */
SDC_INLINE void run_rows(const step *s, orders o, int from, int to, bool last) {
    FOR_ROWS(y, s, from, to) divergence_row(s, o, y);
    FOR_ROWS(y, s, from - o.order, to - o.order) state_row(s, o, y, last);
    FOR_ROWS(y, s, from - o.order, to - o.order) image_row(s, o, y);
    FOR_ROWS(y, s, from - o.order - o.tv_order, to - o.order - o.tv_order) dual_row(s, o, y, last);
}

SDC_INLINE step plan_step(const sdc_grid *grid, const sdc_band *band, sdc_steps steps,
                          uint32_t index, int reach) {
    const size_t ring = grid->ring_rows * grid->pitch;
    float *rings = band->rings + index % grid->steps_in_flight * 3 * ring;
    /* Each step spoils `reach` more of the rows beyond the band. */
    const int margin = reach * (int)(steps.count - index), height = (int)grid->programme->height;
    const int top = (int)band->top - margin, bottom = (int)band->bottom + margin;
    const uint32_t taken = steps.first + index + 1;
    return (step){.grid = grid,
                  .band = band,
                  .top = top > 0 ? top : 0,
                  .bottom = bottom < height ? bottom : height,
                  .divergences = rings,
                  .reflections = rings + ring,
                  .images = rings + 2 * ring,
                  .primal_size = steps.primal_size,
                  .dual_size = steps.dual_size,
                  .weight = taken == steps.epoch_length ? 0 : (float)taken / (float)(taken + 1)};
}

/* Several steps follow one another down the image, so that a row is used while it is in cache. */
SDC_INLINE void sweep(const sdc_grid *grid, const sdc_band *band, sdc_steps steps, orders o) {
    const int reach = o.order + o.tv_order, chunk = (int)grid->ring_rows - 2;
    for (uint32_t first = 0; first < steps.count; first += grid->steps_in_flight) {
        step flight[SDC_MOST_STEPS];
        int count = 0;
        do
            flight[count] = plan_step(grid, band, steps, first + (uint32_t)count, reach);
        while (++count < (int)grid->steps_in_flight && first + (uint32_t)count < steps.count);
        for (int y = flight[0].top; y < flight[0].bottom + count * reach; y += chunk) {
            for (int k = 0; k < count; k++) {
                const step s = flight[k];
                if (s.weight == 0)
                    run_rows(&s, o, y - k * reach, y - k * reach + chunk, true);
                else
                    run_rows(&s, o, y - k * reach, y - k * reach + chunk, false);
            }
        }
    }
}

void SWEEP(const sdc_grid *grid, const sdc_band *band, sdc_steps steps) {
#define CASE(order, tv)                                                                            \
    if (grid->programme->vertical_order == order && grid->programme->tv_order == tv)               \
        sweep(grid, band, steps, (orders){order, tv});
    CASE(0, 1) CASE(0, 2) CASE(1, 1) CASE(1, 2) CASE(2, 1) CASE(2, 2)
}
