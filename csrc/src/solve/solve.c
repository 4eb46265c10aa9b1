/* From a frame to the programmes of its planes, and back to an image in input units. */
#include <math.h>
#include <stdlib.h>

#include "coded.h"
#include "grid.h"
#include "parallel.h"
#include "solvers.h"

/* In steps a sample. No relative gap can be proved against an optimum of 0. */
static const double LEAST_OPTIMUM = 1e-6;

typedef struct {
    const sdc_coded *frame;
    sdc_solve_settings settings; /* for one plane */
    double *image;
    sdc_bounds bounds[SDC_MAX_PLANES];
    sdc_status statuses[SDC_MAX_PLANES];
} frame_job;

static sdc_programme programme_of(const sdc_coded *frame, uint32_t plane, uint32_t tv_order) {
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
        .radius = sdc_coded_radius(frame, plane),
        .black = frame->fixed ? -frame->fixed->windows[plane].lo / frame->fixed->steps[plane] : 0};
}

static void write_plane(const sdc_coded *frame, uint32_t plane, const sdc_programme *whole,
                        double *image) {
    const sdc_plane shape = sdc_plane_of(&frame->format, plane);
    const double step = sdc_coded_step(frame, plane);
    const bool linear = frame->format.curve == SDC_CURVE_LINEAR;
    for (size_t y = 0; y < shape.height; y++) {
        const double *z = whole->samples + y * whole->stride;
        double *row = image + shape.origin + y * shape.row_step;
        /* Measured from black, so that black comes out as exactly 0. */
        for (size_t x = 0; x < shape.width; x++)
            row[x * shape.column_step] =
                linear ? (z[x] - whole->black) * step : sdc_coded_value(frame, plane, z[x]);
    }
}

static void solve_plane(void *context, size_t index, uint32_t worker) {
    (void)worker;
    frame_job *job = context;
    const sdc_coded *frame = job->frame;
    const uint32_t plane = (uint32_t)index;
    sdc_programme whole = programme_of(frame, plane, job->settings.tv_order);
    if (!sdc_programme_size(&whole))
        return;
    const bool in_place = frame->format.colour == SDC_GREY;
    whole.samples = in_place ? job->image : calloc(sdc_programme_size(&whole), sizeof(double));
    if (!whole.samples) {
        job->statuses[plane] = SDC_OUT_OF_MEMORY;
        return;
    }
    sdc_coded_positions(frame, plane, whole.samples);
    for (size_t at = 0; at < sdc_programme_size(&whole); at++)
        if (fabs(whole.samples[at]) > whole.largest)
            whole.largest = fabs(whole.samples[at]);
    job->statuses[plane] =
        sdc_solve_plane(&frame->format, &whole, &job->settings, &job->bounds[plane]);
    write_plane(frame, plane, &whole, job->image);
    if (!in_place)
        free(whole.samples);
}

/* Planes take turns, which saves memory, unless one alone would leave threads idle. */
static uint32_t planes_at_once(const sdc_coded *frame, uint32_t threads) {
    const sdc_programme largest = programme_of(frame, 0, 1);
    if (!largest.planar || frame->format.patch_width)
        return 1;
    const uint32_t room = threads / sdc_most_bands(&largest);
    return sdc_thread_count(room ? room : 1, sdc_plane_count(&frame->format));
}

static sdc_certificate certify(const frame_job *job) {
    double objective = 0, slack = 0, least_optimum = 0;
    for (uint32_t plane = 0; plane < sdc_plane_count(&job->frame->format); plane++) {
        const sdc_plane shape = sdc_plane_of(&job->frame->format, plane);
        const double step = sdc_coded_step(job->frame, plane);
        objective += step * job->bounds[plane].objective;
        slack += step * job->bounds[plane].slack;
        least_optimum += step * LEAST_OPTIMUM * shape.width * shape.height;
    }
    return (sdc_certificate){objective, slack / fmax(objective - slack, least_optimum)};
}

void sdc_solve_default(sdc_solve_settings *settings) {
    *settings = (sdc_solve_settings){.tv_order = 1, .tolerance = 1e-3};
}

static sdc_status solve(const sdc_coded *frame, const sdc_solve_settings *settings, double *image,
                        sdc_certificate *certificate) {
    if (!settings || !certificate || settings->tv_order < 1 || settings->tv_order > 2 ||
        !(settings->tolerance > 0))
        return SDC_BAD_ARGUMENT;

    const uint32_t threads = sdc_thread_count(settings->threads, SIZE_MAX);
    const uint32_t at_once = planes_at_once(frame, threads),
                   planes = sdc_plane_count(&frame->format);
    frame_job job = {.frame = frame, .settings = *settings, .image = image};
    job.settings.threads = threads / at_once;
    sdc_parallel_for(planes, at_once, solve_plane, &job);
    for (uint32_t plane = 0; plane < planes; plane++)
        if (job.statuses[plane] != SDC_OK)
            return job.statuses[plane];

    *certificate = certify(&job);
    return SDC_OK;
}

sdc_status sdc_solve(const sdc_frame *frame, const sdc_solve_settings *settings, double *image,
                     size_t count, sdc_certificate *certificate) {
    sdc_status status = sdc_check_output(frame, image, count);
    if (status != SDC_OK)
        return status;
    const sdc_coded coded = sdc_coded_fixed(frame);
    status = solve(&coded, settings, image, certificate);
    sdc_outlier_cursor cursor = {0};
    for (sdc_outlier outlier; status == SDC_OK && sdc_next_outlier(frame, &cursor, &outlier);)
        image[outlier.offset] += outlier.excess;
    return status;
}

sdc_status sdc_lattice_solve(const sdc_lattice_frame *frame, const sdc_solve_settings *settings,
                             double *image, size_t count, sdc_certificate *certificate) {
    sdc_coded coded;
    sdc_status status = sdc_coded_lattice(frame, image, count, &coded);
    if (status == SDC_OK)
        status = solve(&coded, settings, image, certificate);
    free(coded.places);
    return status;
}
