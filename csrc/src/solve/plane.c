/* Cuts a plane into independent programmes, and adds up their certificates. */
#include <stdatomic.h>
#include <stdlib.h>

#include "parallel.h"
#include "solvers.h"

enum {
    LINES_PER_JOB = 8,         /* neighbouring columns share cache lines */
    SAMPLES_PER_THREAD = 8192, /* of taut string: fewer do not repay starting a thread */
};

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

sdc_status sdc_solve_plane(const sdc_format *format, const sdc_programme *whole,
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
                          .max_iterations = settings->max_iterations,
                          .threads = cores / threads,
                          .progress = settings->progress};
    sdc_parallel_for(blocks, threads, solve_block, &job);
    for (size_t index = 0; index < blocks; index++)
        add_bounds(total, job.bounds[index]);
    total->slack += 0x1p-52 * (double)(blocks + LINES_PER_JOB) * total->objective;
    free(job.bounds);
    return (sdc_status)atomic_load(&job.status);
}
