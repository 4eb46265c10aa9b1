#include "tile.h"

#include <math.h>
#include <string.h>

/* Weights are scaled up this much and the gain down, so that small fluxes survive rounding. Sums
 * then overflow only where one step would carry a state four times across its box. */
enum { FLUX_SCALE = 8 };

/* In steps. No schedule smooths across a jump this large, and twice as much does not yet wrap. */
enum { CLIFF = 16 };

/* In a flat tile, what roughness remains is mostly the quantizer's own slow ripple, which only more
 * steps remove. They are spent on dark tiles, where any tone curve will magnify it. */
static const sdc_stage CALM_STAGE = {
    0.2, 0.25, 0.2, 0.5, 1, {0.018, 0.018, 0.06, 0.06}, {1, 1, 1, 1}, {0.88, 0.88, 0.88, 0.88}};
static const double CALM_ROUGHNESS = 0.028, ROUGHNESS_A_REPEAT = 0.002;
static const double DARK_LEVEL = 0.4, LEVEL_A_REPEAT = 0.05, MOST_CALM_REPEATS = 4;

static uint32_t lags_at(uint32_t place, uint32_t start, uint32_t patch, uint32_t order) {
    const uint32_t in_patch = patch ? (start + place) % patch : place;
    const uint32_t lags = in_patch < place ? in_patch : place;
    return lags < order ? lags : order;
}

static void lay_out(sdc_tile *tile, const sdc_format *format) {
    tile->vertical_order = sdc_vertical_order(format);
    tile->horizontal_order = sdc_horizontal_order(format);
    tile->patched = format->patch_width && tile->horizontal_order;
    tile->span = (tile->width + SDC_TILE_BLOCK - 1) / SDC_TILE_BLOCK * SDC_TILE_BLOCK;
    tile->first_row = tile->top ? tile->vertical_order : 0;
    const uint32_t first_column = tile->left ? tile->horizontal_order : 0;
    for (uint32_t x = 0; x < SDC_TILE_STRIDE; x++) {
        const uint32_t lags = lags_at(x, tile->left, format->patch_width, tile->horizontal_order);
        tile->sample_mask[x] = x >= first_column && x < tile->width ? -1 : 0;
        tile->cell_mask[x] = x >= first_column && x + 1 < tile->width ? -1 : 0;
        for (uint32_t lag = 0; lag < SDC_MAX_ORDER; lag++)
            tile->lag_masks[lag][x] = lag < lags ? -1 : 0;
    }
    for (uint32_t y = 0; y < tile->height; y++)
        tile->row_lags[y] =
            (uint8_t)lags_at(y, tile->top, format->patch_height, tile->vertical_order);
}

static void load_codes(sdc_tile *tile, const sdc_frame *frame, uint32_t plane) {
    const size_t span = tile->span;
    for (uint32_t y = 0; y < tile->height; y++) {
        memset(tile->codes[y] + span - SDC_TILE_BLOCK, 0, SDC_TILE_BLOCK);
        sdc_read_codes(frame, plane, tile->top + y, tile->left, tile->width, tile->codes[y]);
    }
    for (uint32_t y = 0; y < tile->height; y++)
        for (size_t x = 0; x < span; x++)
            tile->q[y][x] = (int16_t)(tile->codes[y][x] << SDC_FRACTION_BITS);
}

static int far_apart(int32_t a, int32_t b) {
    return (uint32_t)a - (uint32_t)b + CLIFF > 2 * CLIFF;
}

static void load_places(sdc_tile *tile, const sdc_coded *frame, uint32_t plane) {
    const sdc_plane shape = sdc_plane_of(&frame->format, plane);
    const int32_t *corner = frame->places + shape.origin + tile->left * shape.column_step;
    const size_t span = tile->span, width = tile->width;
    int32_t rows[2][SDC_TILE_WIDTH + 1];
    for (size_t y = tile->height; y-- > 0;) {
        const int32_t *source = corner + (tile->top + y) * shape.row_step;
        int32_t *row = rows[y % 2];
        const int32_t *below = y + 1 < tile->height ? rows[(y + 1) % 2] : row;
        for (size_t x = 0; x < width; x++)
            row[x] = source[x * shape.column_step];
        for (size_t x = width; x <= span; x++)
            row[x] = row[width - 1];
        for (size_t x = 0; x < span; x++) {
            tile->q[y][x] = (int16_t)((uint32_t)row[x] << SDC_FRACTION_BITS);
            tile->cliffs[y][x] =
                (int16_t) - (far_apart(row[x], row[x + 1]) | far_apart(row[x], below[x]) |
                             far_apart(row[x], below[x + 1]));
        }
    }
}

static void load(sdc_tile *tile, const sdc_coded *frame, uint32_t plane) {
    tile->on_lattice = frame->lattice;
    tile->on_lattice ? load_places(tile, frame, plane) : load_codes(tile, frame->fixed, plane);
    for (size_t age = 0; age < 2; age++)
        memset(tile->states[age], 0, (1 + tile->height) * sizeof(sdc_tile_line));
    memset(&tile->lines, 0, sizeof tile->lines);
    tile->newest = 0;
}

/* The states under a fine tail are known. */
static void pin_tail(sdc_tile *tile, const sdc_coded *frame, uint32_t plane) {
    const sdc_tail_span tail = sdc_tail_of(&frame->format, plane);
    const sdc_plane shape = sdc_plane_of(&frame->format, plane);
    const bool columns = frame->format.scheme == SDC_SCHEME_COLUMN;
    const uint32_t first_line = columns ? tile->left : tile->top;
    const uint32_t lines = columns ? tile->width : tile->height;
    for (uint32_t k = 0; k < tail.depth; k++) {
        const uint32_t place =
            (columns ? shape.height - tile->top : shape.width - tile->left) - tail.depth + k;
        if (place >= (columns ? tile->height : tile->width))
            return;
        const double *states =
            frame->fixed->tail + tail.first + (size_t)k * tail.lines + first_line;
        for (uint32_t line = 0; line < lines; line++)
            tile->states[tile->newest][1 + (columns ? place : line)][columns ? line : place] =
                (int16_t)lround(states[line] * SDC_ONE_STEP);
    }
}

static int16_t fixed(double value, double one) {
    return (int16_t)lround(fmin(value * one, INT16_MAX));
}

static double largest(const double *values, size_t count) {
    double result = values[0];
    while (count--)
        result = fmax(result, values[count]);
    return result;
}

/* The factor by which a stage's weights are stored larger, and its gains smaller. */
static double weight_scale(const sdc_stage *stage) {
    return fmin(FLUX_SCALE * largest(stage->steps, SDC_STEPS_A_STAGE),
                1 / largest(stage->pulls, SDC_LINKS));
}

static sdc_weighting weighting_of(const sdc_stage *stage, bool turned) {
    sdc_weighting weighting = {
        .edge = fixed(stage->edge, SDC_ONE_STEP),
        .cap = fixed(stage->cap, SDC_ONE_STEP),
        .own = fixed(stage->own, 32768),
        .most_room = fixed(stage->edge * (1 - stage->plateau), SDC_ONE_STEP),
    };
    weighting.ramp = (int16_t)(INT16_MAX / weighting.most_room);
    const double peak = weighting.ramp * weighting.most_room / 32768.0;
    for (size_t link = 0; link < SDC_LINKS; link++) {
        const double pull = stage->pulls[turned && link <= SDC_DOWN ? SDC_DOWN - link : link];
        weighting.pulls[link] = fixed(pull * weight_scale(stage) / (peak * peak), 32768);
    }
    return weighting;
}

static void run_stage(sdc_tile *tile, const sdc_coded *frame, uint32_t plane,
                      const sdc_fast_kernels *kernels, const sdc_stage *stage, uint32_t repeats) {
    const int16_t bound = fixed(tile->radius * stage->bound, SDC_ONE_STEP);
    const sdc_weighting weighting = weighting_of(stage, frame->format.scheme == SDC_SCHEME_ROW);
    tile->links =
        (stage->pulls[SDC_ACROSS] ? SDC_AXES : 0) | (stage->pulls[SDC_FALLING] ? SDC_DIAGONALS : 0);
    for (size_t count = 0; count < repeats * SDC_STEPS_A_STAGE; count++) {
        const size_t step = count % SDC_STEPS_A_STAGE;
        if (!stage->steps[step])
            continue;
        const int16_t gain = fixed(stage->steps[step] / weight_scale(stage), 32768);
        kernels->descend(tile, (sdc_descent){gain, fixed(stage->momenta[step], 32768), bound},
                         count ? NULL : &weighting);
        pin_tail(tile, frame, plane);
    }
}

/* The tile's mean as a share of the window, roughly. */
static double level_of(const sdc_tile *tile, const sdc_format *format) {
    uint32_t sum = 0, count = 0;
    for (size_t y = 0; y < tile->height; y += 7, count += tile->width)
        for (size_t x = 0; x < tile->width; x++)
            sum += tile->codes[y][x];
    return ((double)sum / count - sdc_zero_code(format)) / sdc_window_steps(format);
}

/* The count changes gradually, so that neighbouring tiles look alike. A tile with no roughness to
 * speak of is already right. */
static uint32_t calm_repeats(sdc_tile *tile, const sdc_format *format,
                             const sdc_fast_kernels *kernels) {
    const double level = tile->on_lattice ? 0 : level_of(tile, format);
    const double by_level = (DARK_LEVEL - level) / LEVEL_A_REPEAT;
    const double roughness = by_level >= 1 ? kernels->roughness(tile) : 0;
    if (roughness < 0.002 || roughness > CALM_ROUGHNESS)
        return 0;
    const double by_roughness = (CALM_ROUGHNESS - roughness) / ROUGHNESS_A_REPEAT;
    return (uint32_t)fmin(fmin(by_level, by_roughness), MOST_CALM_REPEATS);
}

void sdc_solve_tile(sdc_tile *tile, const sdc_coded *frame, uint32_t plane,
                    const sdc_schedule *schedule, const sdc_fast_kernels *kernels) {
    lay_out(tile, &frame->format);
    load(tile, frame, plane);
    pin_tail(tile, frame, plane);
    /* No sum binds a temporal frame, so its second and widest stage would spread a faint star. */
    const bool narrow = frame->lattice && frame->format.scheme == SDC_SCHEME_TEMPORAL;
    for (uint32_t index = 0; index < schedule->count; index++)
        if (!(narrow && index == 1))
            run_stage(tile, frame, plane, kernels, &schedule->stages[index], 1);
    if (tile->vertical_order != 1 || tile->horizontal_order != 1)
        return;
    const uint32_t repeats = calm_repeats(tile, &frame->format, kernels);
    if (repeats) {
        const sdc_schedule *first = &sdc_first_2d_schedule;
        run_stage(tile, frame, plane, kernels, &CALM_STAGE, repeats);
        run_stage(tile, frame, plane, kernels, &first->stages[first->count - 1], 1);
    }
}
