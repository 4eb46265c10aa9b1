/* The fast decoder's kernels, written once for single numbers and for vectors.
 *
 * The includer defines KERNELS, the table's name; `lanes`, LANES unsigned 16-bit numbers that wrap;
 * and the operations that treat them as signed: see kernels.c. */

/* Rows are short, so the hottest loops are unrolled whole, which makes every offset a constant.
 * Doing so for every stencil would be slow to compile. tools/neon_cycles.py needs loops. */
#ifndef UNROLL_ROWS
#define UNROLL_ROWS (LANES > 1)
#endif
#define ACROSS_ROW(hot, span, ...)                                                                 \
    if (UNROLL_ROWS && (hot)) {                                                                    \
        _Pragma("GCC unroll 26") for (size_t x = 0; x < SDC_TILE_WIDTH; x += LANES) {              \
            if (x % SDC_TILE_BLOCK == 0 && x >= (span))                                            \
                break;                                                                             \
            __VA_ARGS__                                                                            \
        }                                                                                          \
    } else {                                                                                       \
        for (size_t x = 0; x < (span); x += LANES)                                                 \
            __VA_ARGS__                                                                            \
    }
#define IS_USUAL(shape) (shape.vertical == 1 && shape.horizontal == 1 && !shape.patched)
#define EACH_LAG(lag, order) _Pragma("GCC unroll 4") for (uint32_t lag = 0; lag <= (order); lag++)
#define EACH_LINK(link, set)                                                                       \
    _Pragma("GCC unroll 4") for (size_t link = 0; link < SDC_LINKS; link++) if (set >> link & 1)
#define SPECIALISE_LINKS(kernel, tile, ...)                                                        \
    (tile->links == SDC_AXES        ? kernel(tile, SDC_AXES, __VA_ARGS__)                          \
     : tile->links == SDC_DIAGONALS ? kernel(tile, SDC_DIAGONALS, __VA_ARGS__)                     \
                                    : kernel(tile, SDC_ALL_LINKS, __VA_ARGS__))

/* The constant arguments by which a kernel is specialised. */
typedef struct {
    uint32_t vertical, horizontal;
    bool patched;
} stencil;

#define STENCIL_CASE(kernel, tile, v, h, p, ...)                                                   \
    if (tile->vertical_order == v && tile->horizontal_order == h && tile->patched == p)            \
        kernel(tile, (stencil){v, h, p}, __VA_ARGS__);
#define STENCIL_PAIR(kernel, tile, v, h, ...)                                                      \
    STENCIL_CASE(kernel, tile, v, h, false, __VA_ARGS__)                                           \
    STENCIL_CASE(kernel, tile, v, h, true, __VA_ARGS__)
#define SPECIALISE(kernel, tile, ...)                                                              \
    STENCIL_CASE(kernel, tile, 0, 0, false, __VA_ARGS__)                                           \
    STENCIL_CASE(kernel, tile, 1, 0, false, __VA_ARGS__)                                           \
    STENCIL_CASE(kernel, tile, 2, 0, false, __VA_ARGS__)                                           \
    STENCIL_CASE(kernel, tile, 3, 0, false, __VA_ARGS__)                                           \
    STENCIL_PAIR(kernel, tile, 0, 1, __VA_ARGS__)                                                  \
    STENCIL_PAIR(kernel, tile, 0, 2, __VA_ARGS__)                                                  \
    STENCIL_PAIR(kernel, tile, 0, 3, __VA_ARGS__)                                                  \
    STENCIL_PAIR(kernel, tile, 1, 1, __VA_ARGS__)                                                  \
    STENCIL_PAIR(kernel, tile, 2, 2, __VA_ARGS__)

/* The difference of this order, given the terms from lag 0 up. */
SDC_INLINE lanes difference(const lanes terms[], const uint32_t order) {
    switch (order) {
    case 0:
        return terms[0];
    case 1:
        return terms[0] - terms[1];
    case 2:
        return terms[0] + terms[2] - 2 * terms[1];
    default:
        return terms[0] - terms[3] + 3 * (terms[2] - terms[1]);
    }
}

/* D u D^T at x from the rows above, or for a direction of +1 its transpose from the rows below.
 * The usual stencil is limited by loads, so it passes the columns' differences on in `carried`. */
SDC_INLINE lanes differences(const sdc_tile *tile, const stencil shape, const int16_t *const rows[],
                             size_t x, const int direction, lanes *carried) {
    if (IS_USUAL(shape)) {
        const size_t at = direction > 0 ? x + LANES : x;
        const lanes first = *carried, second = load(rows[0] + at) - load(rows[1] + at);
        *carried = second;
        return direction > 0 ? first - move_left(first, second)
                             : second - move_right(first, second);
    }
    lanes columns[SDC_MAX_ORDER + 1];
    EACH_LAG(lag, shape.horizontal) {
        lanes terms[SDC_MAX_ORDER + 1];
        EACH_LAG(row, shape.vertical) {
            terms[row] = load(rows[row] + x + direction * (int)lag);
        }
        columns[lag] = difference(terms, shape.vertical);
        if (shape.patched && lag)
            columns[lag] &= load(tile->lag_masks[lag - 1] + x + (direction > 0 ? lag : 0));
    }
    return difference(columns, shape.horizontal);
}

SDC_INLINE int16_t *z_row(sdc_tile *tile, size_t y) {
    return tile->lines.z[y % SDC_TILE_RING];
}

SDC_INLINE int16_t *slope_row(sdc_tile *tile, size_t y) {
    return tile->lines.slopes[y % SDC_TILE_RING];
}

SDC_INLINE void compute_z(sdc_tile *tile, const stencil shape, size_t y) {
    const int16_t *rows[SDC_MAX_ORDER + 1], *q = tile->q[y];
    EACH_LAG(lag, shape.vertical) {
        rows[lag] =
            lag <= tile->row_lags[y] ? tile->states[tile->newest][1 + y - lag] : tile->lines.zeros;
    }
    int16_t *z = z_row(tile, y);
    const size_t span = tile->span;
    lanes carried = splat(0);
    ACROSS_ROW(IS_USUAL(shape), span,
               { store(z + x, load(q + x) + differences(tile, shape, rows, x, -1, &carried)); })
}

static void compute_any_z(sdc_tile *tile, size_t y){SPECIALISE(compute_z, tile, y)}

SDC_INLINE void cell_jumps(const int16_t *upper, const int16_t *lower, lanes jumps[SDC_LINKS]) {
    const lanes here = load(upper), right = load(upper + 1), below = load(lower);
    jumps[SDC_ACROSS] = right - here;
    jumps[SDC_DOWN] = below - here;
    jumps[SDC_FALLING] = load(lower + 1) - here;
    jumps[SDC_RISING] = below - right;
}

/* ---- Weights ---- */

SDC_INLINE const int16_t *link_mask(const sdc_tile *tile, size_t y, size_t link) {
    if (y < tile->first_row || y + (link != SDC_ACROSS) >= tile->height)
        return tile->lines.zeros;
    return link == SDC_DOWN ? tile->sample_mask : tile->cell_mask;
}

SDC_INLINE lanes blur(lanes before, lanes middle, lanes after) {
    return average(average(before, after), middle);
}

/* Leaves row y's limited jumps in `jumps`, and its links' least activity in their weights. */
SDC_INLINE void measure_jumps(sdc_tile *tile, const uint32_t links, const bool on_lattice, size_t y,
                              const sdc_weighting *weighting) {
    const lanes cap = splat(weighting->cap), own = splat(weighting->own);
    const int16_t *upper = z_row(tile, y), *lower = z_row(tile, y + 1), *masks[SDC_LINKS];
    EACH_LINK(link, links) {
        masks[link] = link_mask(tile, y, link == SDC_RISING ? SDC_FALLING : link);
    }
    const size_t span = tile->span;
    ACROSS_ROW(true, span, {
        const lanes cliff = on_lattice ? load(tile->cliffs[y] + x) : splat(0);
        lanes jumps[SDC_LINKS];
        cell_jumps(upper + x, lower + x, jumps);
        EACH_LINK(link, links) {
            const lanes size = magnitude(jumps[link]), mask = load(masks[link] + x);
            store(tile->lines.jumps[link] + x, least_unsigned(size | cliff, cap) & mask);
            store(tile->weights[y][link] + x, scale(size, own) | cliff | ~mask);
        }
    })
}

/* Blurs row y's jumps into the two rows before, which completes the weights of row y - 1. */
SDC_INLINE void finish_weights(sdc_tile *tile, size_t y, const sdc_weighting *weighting) {
    const lanes edge = splat(weighting->edge), ramp = splat(weighting->ramp);
    const lanes most_room = splat(weighting->most_room);
    const size_t span = tile->span;
    for (size_t link = 0; link < SDC_LINKS; link++) {
        if (!(tile->links >> link & 1))
            continue;
        const lanes pull = splat(weighting->pulls[link]);
        const int16_t *jumps = y < tile->height ? tile->lines.jumps[link] : tile->lines.zeros;
        const int16_t *middle = tile->lines.blurred[(y + 1) % 2][link];
        int16_t *oldest = tile->lines.blurred[y % 2][link];
        int16_t *weights = y ? tile->weights[y - 1][link] : tile->lines.spare;
        ACROSS_ROW(true, span, {
            const lanes newest = blur(load(jumps + x - 1), load(jumps + x), load(jumps + x + 1));
            const lanes mean = blur(load(oldest + x), load(middle + x), newest);
            const lanes activity = greatest_unsigned(mean, load(weights + x));
            const lanes room = least_unsigned(shortfall(activity, edge), most_room) * ramp;
            store(oldest + x, newest);
            store(weights + x, scale(scale(room, room), pull));
        })
    }
}

/* Needs rows y and y + 1 of z, and completes the weights of row y - 1. */
static __attribute__((noinline)) void weigh_row(sdc_tile *tile, size_t y,
                                                const sdc_weighting *weighting) {
    if (y == 0)
        memset(tile->lines.blurred, 0, sizeof tile->lines.blurred);
    if (y < tile->height && tile->on_lattice)
        measure_jumps(tile, SDC_ALL_LINKS, true, y, weighting);
    else if (y < tile->height)
        SPECIALISE_LINKS(measure_jumps, tile, false, y, weighting);
    finish_weights(tile, y, weighting);
}

static double roughness(sdc_tile *tile) {
    enum { ROW_SPACING = 8, CAP = SDC_ONE_STEP / 8 };
    const size_t width = tile->width;
    uint32_t sum = 0, count = 0;
    for (size_t y = tile->first_row; y + 1 < tile->height; y += ROW_SPACING) {
        compute_any_z(tile, y);
        compute_any_z(tile, y + 1);
        const int16_t *upper = z_row(tile, y), *lower = z_row(tile, y + 1);
        for (size_t x = 1; x < width; x++, count += 2) {
            const int across = abs((int16_t)(upper[x] - upper[x - 1]));
            const int down = abs((int16_t)(lower[x] - upper[x]));
            sum += (uint32_t)((across < CAP ? across : CAP) + (down < CAP ? down : CAP));
        }
    }
    return count ? (double)sum / count / SDC_ONE_STEP : 0;
}

/* ---- Descent ---- */

/* The slope of the weighted squares at each sample of row y. What the row's cells add to the next
 * row's slopes waits in `owed`. */
SDC_INLINE void compute_slopes(sdc_tile *tile, const uint32_t links, size_t y) {
    const int16_t *upper = z_row(tile, y), *lower = z_row(tile, y + 1);
    int16_t *slopes = slope_row(tile, y), *owed = tile->lines.owed;
    const size_t span = tile->span;
    lanes last_right = splat(0), last_falling = splat(0);
    ACROSS_ROW(true, span, {
        lanes jumps[SDC_LINKS], flux[SDC_LINKS] = {0};
        cell_jumps(upper + x, lower + x, jumps);
        EACH_LINK(link, links) {
            flux[link] = scale(jumps[link], load(tile->weights[y][link] + x));
        }
        const lanes right = flux[SDC_ACROSS] - flux[SDC_RISING], falling = flux[SDC_FALLING];
        const lanes here = flux[SDC_ACROSS] + flux[SDC_DOWN] + falling;
        store(slopes + x, load(owed + x) - here + move_right(last_right, right));
        const lanes fallen = links & SDC_DIAGONALS ? move_right(last_falling, falling) : splat(0);
        store(owed + x, flux[SDC_DOWN] + flux[SDC_RISING] + fallen);
        last_right = right;
        last_falling = falling;
    })
}

static __attribute__((noinline)) void compute_any_slopes(sdc_tile *tile, size_t y) {
    SPECIALISE_LINKS(compute_slopes, tile, y);
}

SDC_INLINE void move_states(sdc_tile *tile, const stencil shape, size_t y, sdc_descent descent) {
    const int16_t *rows[SDC_MAX_ORDER + 1], *states = tile->states[tile->newest][1 + y];
    EACH_LAG(lag, shape.vertical) {
        const bool reaches = y + lag < tile->height && lag <= tile->row_lags[y + lag];
        rows[lag] = reaches ? slope_row(tile, y + lag) : tile->lines.zeros;
    }
    int16_t *older = tile->states[!tile->newest][1 + y];
    const lanes gain = splat(descent.gain), momentum = splat(descent.momentum);
    const lanes high = splat(descent.bound), low = splat((int16_t)-descent.bound);
    const size_t span = tile->span;
    lanes carried = IS_USUAL(shape) ? load(rows[0]) - load(rows[1]) : splat(0);
    ACROSS_ROW(IS_USUAL(shape), span, {
        const lanes u = load(states + x), slope = differences(tile, shape, rows, x, 1, &carried);
        const lanes moved = u + scale(u - load(older + x), momentum) - scale(slope, gain);
        store(older + x, clamp(moved, low, high));
    })
}

/* One sweep down the tile. Each part trails the one before by an extra row, because a load that
 * straddles two stores still in flight must wait for both. */
SDC_INLINE void sweep(sdc_tile *tile, const stencil shape, sdc_descent descent,
                      const sdc_weighting *weighting) {
    const size_t height = tile->height, weight_lag = 2, slope_lag = weighting ? 3 : 2;
    const size_t state_lag = slope_lag + 1 + shape.vertical;
    for (size_t y = 0; y < height + state_lag; y++) {
        if (y < height)
            compute_z(tile, shape, y);
        if (weighting && y >= weight_lag && y - weight_lag <= height)
            weigh_row(tile, y - weight_lag, weighting);
        if (y >= slope_lag && y - slope_lag < height)
            compute_any_slopes(tile, y - slope_lag);
        if (y >= state_lag)
            move_states(tile, shape, y - state_lag, descent);
    }
}

/* The last row's downward links have no weight, so `owed` is left zero for the next sweep. */
static void descend(sdc_tile *tile, sdc_descent descent, const sdc_weighting *weighting) {
    SPECIALISE(sweep, tile, descent, weighting)
    tile->newest = !tile->newest;
}

/* ---- Output ---- */

SDC_INLINE void convert(sdc_tile *tile, size_t y, const sdc_output_map map, const bool squared,
                        size_t first, size_t count, float *restrict values) {
    const int16_t *z = z_row(tile, y) + first, *q = tile->q[y] + first;
    const uint8_t *codes = tile->codes[y] + first;
    for (size_t x = 0; x < count; x++) {
        const int32_t place = codes[x] * SDC_ONE_STEP + (int16_t)(z[x] - q[x]) - map.zero;
        const float share = (float)place * map.per_place;
        const float value = map.lo + (squared ? share * fabsf(share) : share) * map.width;
        const float raised = value > map.lo ? value : map.lo;
        values[x] = raised < map.hi ? raised : map.hi;
    }
}

static void render(sdc_tile *tile, size_t y, const sdc_output_map *map, size_t first, size_t count,
                   float *values) {
    compute_any_z(tile, y);
    map->squared ? convert(tile, y, *map, true, first, count, values)
                 : convert(tile, y, *map, false, first, count, values);
}

static void find_changes(sdc_tile *tile, size_t y, int16_t *changes) {
    compute_any_z(tile, y);
    ACROSS_ROW(false, tile->span,
               { store(changes + x, load(z_row(tile, y) + x) - load(tile->q[y] + x)); })
}

const sdc_fast_kernels KERNELS = {roughness, descend, render, find_changes};
