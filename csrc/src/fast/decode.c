/* The fast decoder: cuts each plane into overlapping tiles and shares them among threads.
 *
 * It looks for the states that make the picture smooth where it already seems smooth. Each stage
 * weighs the links between neighbours by how quiet the picture is round them, and then takes a few
 * gradient steps with momentum on the weighted sum of squared jumps. It stops early on purpose:
 * converging would flatten texture, as the paper's programme does.
 *
 * tools/tune_fast.py refits the constants in schedules.c. */
#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "cpu.h"
#include "lattice/lattice.h"
#include "parallel.h"
#include "tile.h"

static const double WIDEST_RADIUS = 2, RADIUS_A_COUNT = 0.13; /* in steps */

/* A length cut into cores, equal but for the last, each decoded with a halo on both sides. */
typedef struct {
    uint32_t count, core, halo;
} tiling;

typedef struct {
    uint32_t start, length; /* with the halo */
    uint32_t skip, core;
} piece;

typedef struct {
    const sdc_coded *frame;
    const sdc_schedule *schedule; /* or NULL for each plane's own */
    double grid;                  /* of the input to a lattice, or 0 */
    const sdc_fast_kernels *kernels;
    tiling columns, rows;
    sdc_tile *tiles; /* one for each thread */
    float *image;
} task;

static uint32_t least(uint32_t a, uint32_t b) {
    return a < b ? a : b;
}

/* Kernels work on whole blocks, so a piece with its halo fills its last one. */
static tiling tiling_of(uint32_t length, uint32_t tile_length, uint32_t block, uint32_t halo) {
    const uint32_t most = tile_length - 2 * halo;
    const uint32_t count = (length + most - 1) / most, core = (length + count - 1) / count;
    return (tiling){count, (core + 2 * halo + block - 1) / block * block - 2 * halo, halo};
}

static piece piece_of(tiling cut, uint32_t index, uint32_t length) {
    const uint32_t first = least(index * cut.core, length), skip = least(cut.halo, first);
    const uint32_t rest = length - first;
    return (piece){first - skip, skip + least(cut.core + cut.halo, rest), skip,
                   least(cut.core, rest)};
}

static float finite_float(double value) {
    return (float)(value < -FLT_MAX ? -FLT_MAX : value > FLT_MAX ? FLT_MAX : value);
}

static sdc_output_map output_map(const sdc_frame *frame, uint32_t plane) {
    const sdc_window window = frame->windows[plane];
    return (sdc_output_map){
        .zero = (int32_t)(sdc_zero_code(&frame->format) * SDC_ONE_STEP),
        .per_place = (float)(1 / (sdc_top_position(frame, plane) * SDC_ONE_STEP)),
        .squared = frame->format.curve == SDC_CURVE_SQRT,
        .lo = finite_float(window.lo),
        .hi = finite_float(window.hi),
        .width = finite_float(window.hi - window.lo),
    };
}

/* Rounding leaves nothing to reconstruct. */
static void look_up_row(const sdc_frame *frame, uint32_t plane, uint32_t y, piece columns,
                        const float *table, float *values) {
    uint8_t codes[SDC_TILE_WIDTH];
    sdc_read_codes(frame, plane, y, columns.start + columns.skip, columns.core, codes);
    for (size_t x = 0; x < columns.core; x++)
        values[x] = table[codes[x]];
}

/* Under a curve, the mean of levels is above the level of their mean by growth times their
 * variance. What smoothing took of that is put back, so that sums keep their size. */
static void lattice_row(sdc_levels levels, const int32_t *places, const int16_t *changes,
                        size_t count, size_t stride, float *row) {
    for (size_t x = 0; x < count; x++) {
        const double change = changes[x] * (1.0 / SDC_ONE_STEP),
                     place = places[x * stride] + change;
        const double lost = place > levels.knee ? levels.growth * (change * change) : 0;
        const double value = sdc_level_value(levels, place) + lost;
        row[x * stride] = finite_float(value);
    }
}

/* Rounding, and a plane that was stored without loss, leave nothing to reconstruct. */
static bool is_final(const task *job, uint32_t plane) {
    const sdc_lattice_frame *lattice = job->frame->lattice;
    return job->frame->format.scheme == SDC_SCHEME_MSQ ||
           (lattice && job->grid > 0 && lattice->levels[plane].growth == 0 &&
            fmod(job->grid, lattice->levels[plane].step) == 0 &&
            (lattice->prior_steps[plane] == 0 ||
             fmod(job->grid, lattice->prior_steps[plane]) == 0));
}

static const sdc_schedule *schedule_of(const sdc_coded *frame, uint32_t plane) {
    static const sdc_schedule *const by_order[] = {
        &sdc_first_column_schedule, &sdc_second_column_schedule, &sdc_third_column_schedule};
    if (frame->format.scheme == SDC_SCHEME_TEMPORAL)
        return sdc_coded_radius(frame, plane) > 0.75 ? &sdc_mid_run_schedule
                                                     : &sdc_run_start_schedule;
    if (frame->format.scheme == SDC_SCHEME_2D)
        return frame->format.order == 1 ? &sdc_first_2d_schedule : &sdc_second_2d_schedule;
    return by_order[frame->format.order - 1];
}

/* A much coarser frame before widens the true radius until sums would overflow. At a step of a few
 * counts a temporal frame has many exact samples, which only small moves leave better off. */
static double radius_of(const task *job, uint32_t plane) {
    const double radius = fmin(sdc_coded_radius(job->frame, plane), WIDEST_RADIUS);
    if (job->frame->format.scheme != SDC_SCHEME_TEMPORAL || job->grid == 0 ||
        job->frame->lattice->levels[plane].growth > 0)
        return radius;
    const double counts = sdc_coded_step(job->frame, plane) / job->grid;
    return fmin(radius, RADIUS_A_COUNT * fmax(counts - 1, 1));
}

/* A tile's rows are too short for the processor to foresee. */
static void fetch_later_row(const float *row, sdc_plane shape, piece columns) {
    enum { ROWS_AHEAD = 3, CACHE_LINE = 64 };
    const uintptr_t later = (uintptr_t)row + ROWS_AHEAD * shape.row_step * sizeof *row;
    for (size_t at = 0; at < columns.core * shape.column_step * sizeof *row; at += CACHE_LINE)
        __builtin_prefetch((const void *)(later + at), 1);
}

/* `corner` is the offset in the image of the core's first sample. */
static void write_fixed(const task *job, sdc_tile *tile, uint32_t plane, piece columns, piece rows,
                        size_t corner) {
    const sdc_frame *frame = job->frame->fixed;
    const sdc_plane shape = sdc_plane_of(&frame->format, plane);
    const sdc_output_map map = output_map(frame, plane);
    const bool rounded = is_final(job, plane);
    float table[256], values[SDC_TILE_WIDTH];
    for (uint32_t code = 0; rounded && code < 1u << frame->format.bits; code++)
        table[code] =
            finite_float(sdc_input_value(frame, plane, code - sdc_zero_code(&frame->format)));
    for (uint32_t y = rows.skip; y < rows.skip + rows.core; y++, corner += shape.row_step) {
        float *row = job->image + corner, *target = shape.column_step == 1 ? row : values;
        fetch_later_row(row, shape, columns);
        if (rounded)
            look_up_row(frame, plane, rows.start + y, columns, table, target);
        else
            job->kernels->render(tile, y, &map, columns.skip, columns.core, target);
        for (size_t x = 0; target != row && x < columns.core; x++)
            row[x * shape.column_step] = values[x];
    }
}

static void write_lattice(const task *job, sdc_tile *tile, uint32_t plane, piece columns,
                          piece rows, size_t corner) {
    const sdc_plane shape = sdc_plane_of(&job->frame->format, plane);
    const bool final = is_final(job, plane);
    int16_t changes[SDC_TILE_WIDTH] = {0};
    for (uint32_t y = rows.skip; y < rows.skip + rows.core; y++, corner += shape.row_step) {
        fetch_later_row(job->image + corner, shape, columns);
        if (!final)
            job->kernels->changes(tile, y, changes);
        lattice_row(job->frame->lattice->levels[plane], job->frame->places + corner,
                    changes + columns.skip, columns.core, shape.column_step, job->image + corner);
    }
}

/* Planes take turns within a row of tiles: threads then seldom write to the same cache line, and
 * the lines are still cached when the next plane comes. */
static void decode_tile(void *context, size_t index, uint32_t worker) {
    const task *job = context;
    const sdc_coded *frame = job->frame;
    const uint32_t planes = sdc_plane_count(&frame->format);
    const uint32_t band = (uint32_t)(index / job->columns.count), plane = band % planes;
    const sdc_plane shape = sdc_plane_of(&frame->format, plane);
    const piece columns =
        piece_of(job->columns, (uint32_t)(index % job->columns.count), shape.width);
    const piece rows = piece_of(job->rows, band / planes, shape.height);
    if (!columns.core || !rows.core)
        return;

    sdc_tile *tile = &job->tiles[worker];
    if (!is_final(job, plane)) {
        tile->left = columns.start;
        tile->width = columns.length;
        tile->top = rows.start;
        tile->height = rows.length;
        tile->radius = radius_of(job, plane);
        sdc_solve_tile(tile, frame, plane,
                       job->schedule ? job->schedule : schedule_of(frame, plane), job->kernels);
    }
    const size_t corner = shape.origin + (rows.start + rows.skip) * shape.row_step +
                          (columns.start + columns.skip) * shape.column_step;
    (frame->fixed ? write_fixed : write_lattice)(job, tile, plane, columns, rows, corner);
}

/* The quantizer saw the window's end in an outlier's place, so its value is known exactly. Rounding
 * is the baseline, and stays equal to sdc_frame_values. */
static void restore_outliers(const sdc_frame *frame, float *image) {
    const bool rounded = frame->format.scheme == SDC_SCHEME_MSQ;
    sdc_outlier_cursor cursor = {0};
    for (sdc_outlier outlier; sdc_next_outlier(frame, &cursor, &outlier);) {
        const sdc_window window = frame->windows[outlier.plane];
        const double end = outlier.excess < 0 ? window.lo : window.hi;
        image[outlier.offset] =
            finite_float((rounded ? image[outlier.offset] : end) + outlier.excess);
    }
}

static const sdc_fast_kernels *choose_kernels(void) {
#if SDC_SIMD
    if (sdc_simd_enabled())
        return &sdc_fast_simd;
#endif
    return &sdc_fast_plain;
}

static sdc_status decode(const sdc_coded *frame, const sdc_schedule *schedule, double grid,
                         uint32_t threads, float *image) {
    const sdc_format *format = &frame->format;
    const sdc_plane largest = sdc_plane_of(format, 0);
    const uint32_t halo = (schedule ? schedule : schedule_of(frame, 0))->halo;
    task job = {
        .frame = frame,
        .schedule = schedule,
        .grid = grid,
        .kernels = choose_kernels(),
        .columns = tiling_of(largest.width, SDC_TILE_WIDTH, SDC_TILE_BLOCK,
                             sdc_horizontal_order(format) < 2 ? halo : 2 * halo),
        .rows = tiling_of(largest.height, SDC_TILE_HEIGHT, 1,
                          sdc_vertical_order(format) < 2 ? halo : 2 * halo),
        .image = image,
    };
    const size_t jobs = (size_t)job.columns.count * job.rows.count * sdc_plane_count(format);
    threads = sdc_thread_count(threads, jobs);
    job.tiles = aligned_alloc(alignof(sdc_tile), threads * sizeof(sdc_tile));
    if (!job.tiles)
        return SDC_OUT_OF_MEMORY;
    sdc_parallel_for(jobs, threads, decode_tile, &job);
    free(job.tiles);
    return SDC_OK;
}

sdc_status sdc_decode_scheduled(const sdc_frame *frame, const sdc_schedule *schedule,
                                uint32_t threads, float *image, size_t count) {
    sdc_status status = sdc_check_output(frame, image, count);
    if (status != SDC_OK)
        return status;
    const sdc_coded coded = sdc_coded_fixed(frame);
    status = decode(&coded, schedule, 0, threads, image);
    if (status == SDC_OK)
        restore_outliers(frame, image);
    return status;
}

sdc_status sdc_decode_fast(const sdc_frame *frame, uint32_t threads, float *image, size_t count) {
    const bool quick = frame && frame->format.scheme == SDC_SCHEME_2D && frame->format.order == 1;
    return sdc_decode_scheduled(frame, quick ? &sdc_quick_2d_schedule : NULL, threads, image,
                                count);
}

sdc_status sdc_lattice_decode_fast(const sdc_lattice_frame *frame, double grid, uint32_t threads,
                                   float *image, size_t count) {
    if (!(grid >= 0 && isfinite(grid)))
        return SDC_BAD_ARGUMENT;
    sdc_coded coded;
    sdc_status status = sdc_coded_lattice(frame, image, count, &coded);
    if (status == SDC_OK)
        status = decode(&coded, NULL, grid, threads, image);
    free(coded.places);
    return status;
}
