/* A feasible tile of low total variation, by Chambolle-Pock steps on the state. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cpu.h"

#define STEP sdc_smooth_step_plain
#include "smooth_template.h"

enum { FIELDS = 10, MARGIN_ROWS = 2, ALIGNMENT = 8, LONGEST_SIDE = 4096 };

/* The primal step over the dual one is the square of this. */
static const float BALANCE = 0.05f;

static float *allocate(sdc_smoother *s) {
    const size_t area = (s->rows + 2 * MARGIN_ROWS) * s->pitch;
    float *memory = calloc(FIELDS * area + ALIGNMENT, sizeof *memory);
    const size_t skipped = -(uintptr_t)memory / sizeof *memory % ALIGNMENT;
    float **fields[FIELDS] = {&s->positions,  &s->samples, &s->state,        &s->ahead,
                              &s->radius,     &s->across,  &s->across_limit, &s->down,
                              &s->down_limit, &s->force};
    for (size_t index = 0; memory && index < FIELDS; index++)
        *fields[index] = memory + skipped + index * area + s->pitch;
    return memory;
}

static void load(const sdc_smoother *s, const sdc_cutout *tile) {
    for (size_t y = !tile->cut_top; y <= tile->height; y++)
        for (size_t x = !tile->cut_left; x <= tile->width; x++)
            s->radius[y * s->pitch + x] = tile->radius;
    for (size_t y = 1; y <= tile->height; y++) {
        for (size_t x = 1; x <= tile->width; x++) {
            const size_t from = (y - 1) * tile->width + x - 1, to = y * s->pitch + x;
            s->positions[to] = tile->positions[from];
            s->across_limit[to] = x < tile->width;
            s->down_limit[to] = y < tile->height;
        }
    }
}

static void store(const sdc_smoother *s, const sdc_cutout *tile, float *samples, float *state) {
    const size_t bytes = tile->width * sizeof(float);
    memcpy(s->ahead, s->state, s->rows * s->pitch * sizeof(float));
    for (size_t y = 0; y < tile->height; y++) {
        const size_t row = (y + 1) * s->pitch;
        find_samples(s, row, s->samples + row);
        memcpy(samples + y * tile->width, s->samples + row + 1, bytes);
        memcpy(state + y * tile->width, s->state + row + 1, bytes);
    }
}

sdc_status sdc_smooth_tile(const sdc_cutout *tile, float pull, uint32_t steps, float overshoot,
                           float *samples, float *state) {
    if (!tile || !tile->positions || !samples || !state || tile->vertical > 1 ||
        tile->horizontal > 1 || !(tile->radius >= 0) || !(pull >= 0) ||
        !(overshoot >= 0 && overshoot < 1))
        return SDC_BAD_ARGUMENT;
    if (!tile->height || !tile->width || tile->height > LONGEST_SIDE || tile->width > LONGEST_SIDE)
        return SDC_BAD_SIZE;
    const float norm = sqrtf(8) * (float)(1 << (tile->vertical + tile->horizontal));
    sdc_smoother smoother = {.rows = tile->height + 1,
                             .pitch = (tile->width / ALIGNMENT + 1) * ALIGNMENT,
                             .vertical = (float)tile->vertical,
                             .horizontal = (float)tile->horizontal,
                             .primal_size = BALANCE / norm,
                             .dual_size = 1 / (BALANCE * norm),
                             .decay = 1 / (1 + pull * BALANCE / norm)};
    float *memory = allocate(&smoother);
    if (!memory)
        return SDC_OUT_OF_MEMORY;
    void (*step)(const sdc_smoother *) = sdc_smooth_step_plain;
#if SDC_SIMD
    if (sdc_simd_enabled())
        step = sdc_smooth_step_simd;
#endif
    load(&smoother, tile);
    for (uint32_t left = steps; left > 0; left--) {
        /* The last step must end inside the box. */
        smoother.overshoot = left > 1 ? overshoot : 0;
        step(&smoother);
    }
    store(&smoother, tile, samples, state);
    free(memory);
    return SDC_OK;
}
