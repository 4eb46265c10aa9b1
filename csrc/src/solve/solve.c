/* Cuts a frame into independent programmes, and adds up their certificates. */
#include <math.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "frame.h"
#include "parallel.h"
#include "solvers.h"

enum {
    LINES_PER_JOB = 8,         /* neighbouring columns share cache lines */
    SAMPLES_PER_THREAD = 8192, /* of taut string: fewer do not repay starting a thread */
};

/* In steps a sample. No relative gap can be proved against an optimum of 0. */
static const double LEAST_OPTIMUM = 1e-6;

/* A plane cut into blocks. A block is one planar programme, or a few lines side by side. */
typedef struct {
    sdc_programme whole;
    bool columns;
    uint32_t block_height, block_width;
    size_t blocks_across;
    sdc_task task;
    sdc_bounds *bounds; /* of each block */
    atomic_int status;
} plane_job;

static bool is_taut_string(const sdc_programme *programme) {
    return !programme->planar && !programme->circulant && programme->horizontal_order == 1 &&
           programme->tv_order == 1;
}

static void add_bounds(sdc_bounds *total, sdc_bounds part) {
    total->objective += part.objective;
    total->slack += part.slack;
}

static sdc_status solve_patch(sdc_programme patch, sdc_task *task, sdc_bounds *bounds) {
    bool black;
    const sdc_status status = sdc_try_black(&patch, &black);
    return status != SDC_OK || black ? status : sdc_solve_planar(&patch, task, bounds);
}

static sdc_status solve_rows(sdc_programme rows, const sdc_task *task, sdc_bounds *total) {
    sdc_programme lines[LINES_PER_JOB];
    sdc_bounds bounds[LINES_PER_JOB];
    size_t count = 0;
    sdc_status status = SDC_OK;
    for (uint32_t y = 0; status == SDC_OK && y < rows.height; y++) {
        bool black = false;
        lines[count] = rows;
        lines[count].height = 1;
        lines[count].samples += y * rows.stride;
        status = sdc_try_black(&lines[count], &black);
        count += !black;
    }
    if (is_taut_string(&rows))
        for (size_t index = 0; status == SDC_OK && index < count; index++)
            status = sdc_solve_taut_string(&lines[index], &bounds[index]);
    else if (status == SDC_OK && count)
        status = sdc_solve_interior(lines, count, task, bounds);
    for (size_t index = 0; status == SDC_OK && index < count; index++)
        add_bounds(total, bounds[index]);
    return status;
}

static void transpose(const sdc_programme *from, const sdc_programme *to) {
    for (size_t y = 0; y < from->height; y++)
        for (size_t x = 0; x < from->width; x++)
            to->samples[x * to->stride + y] = from->samples[y * from->stride + x];
}

static sdc_status solve_columns(sdc_programme columns, const sdc_task *task, sdc_bounds *total) {
    sdc_programme rows = columns;
    rows.stride = rows.width = columns.height;
    rows.height = columns.width;
    if (!(rows.samples = malloc(sdc_programme_size(&rows) * sizeof(double))))
        return SDC_OUT_OF_MEMORY;
    transpose(&columns, &rows);
    const sdc_status status = solve_rows(rows, task, total);
    transpose(&rows, &columns);
    free(rows.samples);
    return status;
}

static uint32_t least(uint32_t a, uint32_t b) {
    return a < b ? a : b;
}

static void solve_block(void *context, size_t index, uint32_t worker) {
    (void)worker;
    plane_job *job = context;
    if (atomic_load(&job->status) != SDC_OK)
        return;
    const uint32_t top = (uint32_t)(index / job->blocks_across) * job->block_height;
    const uint32_t left = (uint32_t)(index % job->blocks_across) * job->block_width;
    sdc_programme block = job->whole;
    block.samples += top * block.stride + left;
    block.height = least(job->block_height, block.height - top);
    block.width = least(job->block_width, block.width - left);
    sdc_bounds *bounds = &job->bounds[index];
    sdc_task task = job->task;
    const sdc_status status = sdc_cancelled(&task) ? SDC_CANCELLED
                              : block.planar       ? solve_patch(block, &task, bounds)
                              : job->columns       ? solve_columns(block, &task, bounds)
                                                   : solve_rows(block, &task, bounds);
    sdc_report(&task, (double)sdc_programme_size(&block));
    if (status != SDC_OK)
        atomic_store(&job->status, status);
}

/* A column's programme is described as it will be once the column is laid flat. */
static sdc_programme programme_of(const sdc_frame *frame, uint32_t plane, uint32_t tv_order) {
    const sdc_format *format = &frame->format;
    const sdc_plane shape = sdc_plane_of(format, plane);
    const bool lines = format->scheme == SDC_SCHEME_COLUMN || format->scheme == SDC_SCHEME_ROW;
    return (sdc_programme){
        .stride = shape.width,
        .height = shape.height,
        .width = shape.width,
        .vertical_order = lines ? 0 : sdc_vertical_order(format),
        .horizontal_order = lines ? format->order : sdc_horizontal_order(format),
        .tv_order = tv_order,
        .planar = !lines,
        .circulant = format->fine_tail,
        .radius = format->scheme == SDC_SCHEME_TEMPORAL && frame->run_position ? 1 : 0.5,
        .black = -frame->windows[plane].lo / frame->steps[plane]};
}

static sdc_status solve_plane(const sdc_format *format, const sdc_programme *whole,
                              const sdc_solve_settings *settings, sdc_bounds *total) {
    plane_job job = {.whole = *whole,
                     .columns = format->scheme == SDC_SCHEME_COLUMN,
                     .block_height = format->patch_height ? format->patch_height : whole->height,
                     .block_width = format->patch_width ? format->patch_width : whole->width};
    if (!whole->planar)
        *(job.columns ? &job.block_width : &job.block_height) = LINES_PER_JOB;
    job.blocks_across = (whole->width - 1) / job.block_width + 1;
    const size_t blocks = job.blocks_across * ((whole->height - 1) / job.block_height + 1);
    if (!(job.bounds = calloc(blocks, sizeof *job.bounds)))
        return SDC_OUT_OF_MEMORY;

    const size_t worth =
        is_taut_string(whole) ? sdc_programme_size(whole) / SAMPLES_PER_THREAD : SIZE_MAX;
    const uint32_t cores = sdc_thread_count(settings->threads, worth);
    const uint32_t threads = sdc_thread_count(cores, blocks);
    /* A little is kept in hand for the rounding of the sums below. */
    job.task = (sdc_task){.tolerance = 0.999 * settings->tolerance,
                          .threads = cores / threads,
                          .progress = settings->progress};
    sdc_parallel_for(blocks, threads, solve_block, &job);
    for (size_t index = 0; index < blocks; index++)
        add_bounds(total, job.bounds[index]);
    total->slack += 0x1p-52 * (double)(blocks + LINES_PER_JOB) * total->objective;
    free(job.bounds);
    return (sdc_status)atomic_load(&job.status);
}

static void write_plane(const sdc_frame *frame, uint32_t plane, const sdc_programme *whole,
                        double *image) {
    const sdc_plane shape = sdc_plane_of(&frame->format, plane);
    const bool linear = frame->format.curve == SDC_CURVE_LINEAR;
    for (size_t y = 0; y < shape.height; y++) {
        const double *z = whole->samples + y * whole->stride;
        double *row = image + shape.origin + y * shape.row_step;
        /* Measured from black, so that black comes out as exactly 0. */
        for (size_t x = 0; x < shape.width; x++)
            row[x * shape.column_step] = linear ? (z[x] - whole->black) * frame->steps[plane]
                                                : sdc_input_value(frame, plane, z[x]);
    }
}

static sdc_status solve_planes(const sdc_frame *frame, const sdc_solve_settings *settings,
                               double *positions, double *image, sdc_certificate *certificate) {
    double objective = 0, slack = 0, least_optimum = 0;
    for (uint32_t plane = 0; plane < sdc_plane_count(&frame->format); plane++) {
        sdc_programme whole = programme_of(frame, plane, settings->tv_order);
        if (!sdc_programme_size(&whole))
            continue;
        sdc_read_positions(frame, plane, whole.samples = positions);
        sdc_bounds bounds = {0};
        const sdc_status status = solve_plane(&frame->format, &whole, settings, &bounds);
        if (status != SDC_OK)
            return status;
        write_plane(frame, plane, &whole, image);
        objective += frame->steps[plane] * bounds.objective;
        slack += frame->steps[plane] * bounds.slack;
        least_optimum += frame->steps[plane] * LEAST_OPTIMUM * sdc_programme_size(&whole);
    }
    *certificate = (sdc_certificate){objective, slack / fmax(objective - slack, least_optimum)};
    return SDC_OK;
}

void sdc_solve_default(sdc_solve_settings *settings) {
    *settings = (sdc_solve_settings){.tv_order = 1, .tolerance = 1e-3};
}

sdc_status sdc_solve(const sdc_frame *frame, const sdc_solve_settings *settings, double *image,
                     size_t count, sdc_certificate *certificate) {
    sdc_status status = sdc_check_output(frame, image, count);
    if (status != SDC_OK)
        return status;
    if (!settings || !certificate || settings->tv_order < 1 || settings->tv_order > 2 ||
        !(settings->tolerance > 0))
        return SDC_BAD_ARGUMENT;
    const sdc_plane largest = sdc_plane_of(&frame->format, 0);
    double *positions = frame->format.colour == SDC_GREY
                            ? image
                            : calloc((size_t)largest.width * largest.height, sizeof *positions);
    if (!positions)
        return SDC_OUT_OF_MEMORY;
    status = solve_planes(frame, settings, positions, image, certificate);
    if (positions != image)
        free(positions);
    sdc_outlier_cursor cursor = {0};
    for (sdc_outlier outlier; status == SDC_OK && sdc_next_outlier(frame, &cursor, &outlier);)
        image[outlier.offset] += outlier.excess;
    return status;
}
