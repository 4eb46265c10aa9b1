/* The fast decoder: cuts each plane into overlapping tiles and shares them among threads. */
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cpu.h"
#include "frame.h"
#include "parallel.h"
#include "tile.h"

/* A length cut into equal cores, each decoded with a halo on both sides. */
typedef struct {
    uint32_t count, core, halo;
} tiling;

typedef struct {
    uint32_t start, length; /* with the halo */
    uint32_t skip, core;
} piece;

typedef struct {
    const sdc_frame *frame;
    const sdc_fast_kernels *kernels;
    tiling columns, rows;
    sdc_tile *tiles; /* one for each thread */
    float *image;
} task;

static uint32_t least(uint32_t a, uint32_t b) {
    return a < b ? a : b;
}

static tiling tiling_of(uint32_t length, uint32_t tile_length, uint32_t order) {
    const uint32_t halo = order < 2 ? 6 : 12, most = tile_length - 2 * halo;
    const uint32_t count = (length + most - 1) / most;
    return (tiling){count, (length + count - 1) / count, halo};
}

static piece piece_of(tiling cut, uint32_t index, uint32_t length) {
    const uint32_t first = least(index * cut.core, length), skip = least(cut.halo, first);
    const uint32_t rest = length - first;
    return (piece){first - skip, skip + least(cut.core + cut.halo, rest), skip,
                   least(cut.core, rest)};
}

static float finite_float(double value) {
    return (float)fmax(-FLT_MAX, fmin(value, FLT_MAX));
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
    sdc_read_codes(frame, plane, y, columns.start, columns.length, codes);
    for (size_t x = 0; x < columns.length; x++)
        values[x] = table[codes[x]];
}

static void write_row(const float *values, size_t count, size_t stride, float *row) {
    if (stride == 1)
        memcpy(row, values, count * sizeof *row);
    else
        for (size_t x = 0; x < count; x++)
            row[x * stride] = values[x];
}

/* Planes take turns within a row of tiles: threads then seldom write to the same cache line, and
 * the lines are still cached when the next plane comes. */
static void decode_tile(void *context, size_t index, uint32_t worker) {
    const task *job = context;
    const sdc_frame *frame = job->frame;
    const uint32_t planes = sdc_plane_count(&frame->format);
    const uint32_t band = (uint32_t)(index / job->columns.count), plane = band % planes;
    const sdc_plane shape = sdc_plane_of(&frame->format, plane);
    const piece columns =
        piece_of(job->columns, (uint32_t)(index % job->columns.count), shape.width);
    const piece rows = piece_of(job->rows, band / planes, shape.height);
    if (!columns.core || !rows.core)
        return;

    sdc_tile *tile = &job->tiles[worker];
    const bool rounded = frame->format.scheme == SDC_SCHEME_MSQ;
    float table[256], values[SDC_TILE_WIDTH];
    if (rounded) {
        for (uint32_t code = 0; code < 1u << frame->format.bits; code++)
            table[code] =
                finite_float(sdc_input_value(frame, plane, code - sdc_zero_code(&frame->format)));
    } else {
        tile->left = columns.start;
        tile->width = columns.length;
        tile->top = rows.start;
        tile->height = rows.length;
        sdc_solve_tile(tile, frame, plane, job->kernels);
    }

    const sdc_output_map map = output_map(frame, plane);
    float *corner = job->image + shape.origin + (columns.start + columns.skip) * shape.column_step;
    for (uint32_t y = rows.skip; y < rows.skip + rows.core; y++) {
        if (rounded)
            look_up_row(frame, plane, rows.start + y, columns, table, values);
        else
            job->kernels->render(tile, y, &map, values);
        write_row(values + columns.skip, columns.core, shape.column_step,
                  corner + (rows.start + y) * shape.row_step);
    }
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

sdc_status sdc_decode_fast(const sdc_frame *frame, uint32_t threads, float *image, size_t count) {
    const sdc_status status = sdc_check_output(frame, image, count);
    if (status != SDC_OK)
        return status;
    const sdc_format *format = &frame->format;
    const sdc_plane largest = sdc_plane_of(format, 0);
    task job = {
        .frame = frame,
        .kernels = choose_kernels(),
        .columns = tiling_of(largest.width, SDC_TILE_WIDTH, sdc_horizontal_order(format)),
        .rows = tiling_of(largest.height, SDC_TILE_HEIGHT, sdc_vertical_order(format)),
        .image = image,
    };
    const size_t jobs = (size_t)job.columns.count * job.rows.count * sdc_plane_count(format);
    threads = sdc_thread_count(threads, jobs);
    job.tiles = aligned_alloc(alignof(sdc_tile), threads * sizeof(sdc_tile));
    if (!job.tiles)
        return SDC_OUT_OF_MEMORY;
    sdc_parallel_for(jobs, threads, decode_tile, &job);
    free(job.tiles);
    restore_outliers(frame, image);
    return SDC_OK;
}
