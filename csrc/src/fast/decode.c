/* The fast decoder: a few primal-dual steps on each of many overlapping tiles. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "frame.h"
#include "parallel.h"

enum { CORE = 128, HALO = 8, PAD = 4, SIDE = CORE + 2 * HALO + 2 * PAD, AREA = SIDE * SIDE };
enum { ITERATIONS = 40 };

typedef struct {
    float q[AREA], u[AREA], ahead[AREA], z[AREA], half[AREA], across[AREA], down[AREA];
    float weights[2][SDC_MAX_ORDER + 1][SIDE];
} tile;

typedef struct {
    const sdc_frame *frame;
    float *image;
    tile *tiles;
    uint32_t columns, rows;
} task;

static void set_weights(float weights[][SIDE], uint32_t order, uint32_t start, uint32_t patch) {
    for (uint32_t lag = 0; lag <= order; lag++)
        for (uint32_t i = 0; i < SIDE; i++)
            weights[lag][i] =
                patch && (start + i) % patch < lag ? 0 : (float)sdc_difference_weight(order, lag);
}

/* out = D^vertical in (D^horizontal)^T, or its transpose for a direction of -1. */
static void difference(tile *t, const float *in, float *out, int height, int width,
                       const uint32_t orders[2], int direction) {
    for (int y = 0; y < height; y++) {
        float *restrict half = t->half + PAD;
        const int row = (y + PAD) * SIDE + PAD;
        memset(half - PAD, 0, SIDE * sizeof *half);
        memset(out + row, 0, (size_t)width * sizeof *out);
        for (int lag = 0; lag <= (int)orders[0]; lag++) {
            const float weight = t->weights[0][lag][direction > 0 ? y : y + lag];
            for (int x = 0; x < width; x++)
                half[x] += weight * in[row + x - direction * lag * SIDE];
        }
        for (int lag = 0; lag <= (int)orders[1]; lag++) {
            const float *weights = t->weights[1][lag] + (direction > 0 ? 0 : lag);
            for (int x = 0; x < width; x++)
                out[row + x] += weights[x] * half[x - direction * lag];
        }
    }
}

static void solve(tile *t, int height, int width, const uint32_t orders[2], float bound) {
    const float norm = sqrtf((float)(8 << 2 * (orders[0] + orders[1])));
    const float tau = 0.15f / norm, sigma = 1 / (0.15f * norm);
    const float shrink = 1 / (1 + sigma * 0.05f), pull = 1 / (1 + tau * 1.0f);
    for (int iteration = 0; iteration < ITERATIONS; iteration++) {
        difference(t, t->ahead, t->z, height, width, orders, 1);
        for (int i = 0; i < AREA; i++)
            t->z[i] += t->q[i];
        for (int y = 0; y < height; y++) {
            const int row = (y + PAD) * SIDE + PAD, below = y + 1 < height ? SIDE : 0;
            t->z[row + width] = t->z[row + width - 1];
            for (int i = row; i < row + width; i++) {
                const float a = (t->across[i] + sigma * (t->z[i + 1] - t->z[i])) * shrink;
                const float b = (t->down[i] + sigma * (t->z[i + below] - t->z[i])) * shrink;
                const float square = a * a + b * b, scale = 1 / sqrtf(square > 1 ? square : 1);
                t->across[i] = a * scale;
                t->down[i] = b * scale;
            }
            t->z[row + width] = 0;
            for (int i = row; i < row + width; i++)
                t->z[i] = t->across[i - 1] - t->across[i] + t->down[i - SIDE] - t->down[i];
        }
        difference(t, t->z, t->ahead, height, width, orders, -1);
        for (int i = 0; i < AREA; i++) {
            float next = (t->u[i] - tau * t->ahead[i]) * pull;
            next = next > bound ? bound : next < -bound ? -bound : next;
            t->ahead[i] = 2 * next - t->u[i];
            t->u[i] = next;
        }
    }
}

static void decode_tile(void *context, size_t index, uint32_t worker) {
    const task *job = context;
    const sdc_frame *frame = job->frame;
    const sdc_format *format = &frame->format;
    const uint32_t plane = (uint32_t)(index / job->columns / job->rows);
    const sdc_plane shape = sdc_plane_of(format, plane);
    const uint32_t x0 = (uint32_t)(index % job->columns) * CORE;
    const uint32_t y0 = (uint32_t)(index / job->columns % job->rows) * CORE;
    if (x0 >= shape.width || y0 >= shape.height)
        return;
    const uint32_t left = x0 ? x0 - HALO : 0, top = y0 ? y0 - HALO : 0;
    const uint32_t right = x0 + CORE + HALO < shape.width ? x0 + CORE + HALO : shape.width;
    const uint32_t bottom = y0 + CORE + HALO < shape.height ? y0 + CORE + HALO : shape.height;
    const uint32_t orders[2] = {sdc_vertical_order(format), sdc_horizontal_order(format)};
    const int height = (int)(bottom - top), width = (int)(right - left);
    tile *t = job->tiles + worker;
    memset(t, 0, sizeof *t);
    set_weights(t->weights[0], orders[0], top, format->patch_height);
    set_weights(t->weights[1], orders[1], left, format->patch_width);
    const float zero = (float)sdc_zero_code(format);
    for (int y = 0; y < height; y++) {
        uint8_t codes[SIDE];
        sdc_read_codes(frame, plane, top + (uint32_t)y, left, (uint32_t)width, codes);
        for (int x = 0; x < width; x++)
            t->q[(y + PAD) * SIDE + PAD + x] = codes[x] - zero;
    }
    if (format->scheme != SDC_SCHEME_MSQ)
        solve(t, height, width, orders,
              format->scheme == SDC_SCHEME_TEMPORAL && frame->run_position ? 1 : 0.5f);
    difference(t, t->u, t->z, height, width, orders, 1);
    const double highest = sdc_top_position(frame, plane);
    for (uint32_t y = y0; y < y0 + CORE && y < bottom; y++) {
        for (uint32_t x = x0; x < x0 + CORE && x < right; x++) {
            const size_t i = (y - top + PAD) * SIDE + PAD + x - left;
            const double position = t->q[i] + t->z[i];
            job->image[shape.origin + y * shape.row_step + x * shape.column_step] =
                (float)sdc_input_value(frame, plane,
                                       position < 0         ? 0
                                       : position > highest ? highest
                                                            : position);
        }
    }
}

sdc_status sdc_decode_fast(const sdc_frame *frame, uint32_t threads, float *image, size_t count) {
    const sdc_status status = sdc_check_output(frame, image, count);
    if (status != SDC_OK)
        return status;
    const sdc_plane largest = sdc_plane_of(&frame->format, 0);
    task job = {.frame = frame,
                .image = image,
                .columns = (largest.width + CORE - 1) / CORE,
                .rows = (largest.height + CORE - 1) / CORE};
    const size_t jobs = (size_t)job.columns * job.rows * sdc_plane_count(&frame->format);
    threads = sdc_thread_count(threads, jobs);
    job.tiles = malloc(threads * sizeof *job.tiles);
    if (!job.tiles)
        return SDC_OUT_OF_MEMORY;
    sdc_parallel_for(jobs, threads, decode_tile, &job);
    free(job.tiles);
    sdc_outlier_cursor cursor = {0};
    for (sdc_outlier outlier; sdc_next_outlier(frame, &cursor, &outlier);) {
        const sdc_window window = frame->windows[outlier.plane];
        image[outlier.offset] =
            (float)((outlier.excess < 0 ? window.lo : window.hi) + outlier.excess);
    }
    return SDC_OK;
}
