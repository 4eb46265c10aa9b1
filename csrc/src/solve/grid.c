#include "grid.h"

#include <math.h>
#include <stdlib.h>

#include "parallel.h"

enum {
    LEAST_BAND_ROWS = 96,
    LEAST_BAND_SAMPLES = 16384,
    CACHED_SAMPLES = 16384, /* a grid this small stays in cache from one step to the next */
    NARROW = 128
};

/* Farther than this from every sample, black fixes the signs of the last differences, and its size
 * changes nothing else. */
static const double FARTHEST_BLACK = 4096;

/* By order and tv_order: 1 / sigma, and how stiffly e is tied to u, from 0 to 1. The step sizes
 * are the largest that are stable with that tie. */
static const struct {
    float dual_bound, tie;
} TUNINGS[][2] = {
    {{1.5f, 0}, {3, 0}}, {{0.36f, 0.18f}, {0.55f, 0.18f}}, {{0.8f, 0.14f}, {0.8f, 0.11f}}};

static float *take(float **next, size_t floats) {
    float *taken = *next;
    *next += floats;
    return taken;
}

static void share_memory(sdc_grid *grid) {
    const size_t height = grid->programme->height, pitch = grid->pitch;
    float *next = grid->memory + SDC_GRID_PAD;
    next += -(uintptr_t)next % (SDC_GRID_PAD * sizeof *next) / sizeof *next;
    grid->zeros = take(&next, SDC_FIELDS * pitch);
    grid->iterate = take(&next, height * SDC_FIELDS * pitch);
    grid->fixed = take(&next, height * SDC_FIXED_FIELDS * pitch);
    for (uint32_t index = 0; index < grid->band_count; index++) {
        sdc_band *band = &grid->bands[index];
        band->top = (uint32_t)(height * index / grid->band_count);
        band->bottom = (uint32_t)(height * (index + 1) / grid->band_count);
        take(&next, SDC_GRID_PAD);
        for (int copy = 0; copy < 2; copy++) {
            band->above[copy] = take(&next, sdc_ghost_floats(grid));
            band->below[copy] = take(&next, sdc_ghost_floats(grid));
        }
        band->rings = take(&next, grid->steps_in_flight * sdc_ring_floats(grid));
    }
}

/* Without its mean, a bright plane keeps float32's precision. */
static void load_input(sdc_grid *grid) {
    const sdc_programme *programme = grid->programme;
    double sum = 0;
    for (size_t y = 0; y < programme->height; y++)
        for (size_t x = 0; x < programme->width; x++)
            sum += programme->samples[y * programme->stride + x];
    const double mean = round(sum / (double)sdc_programme_size(programme));
    for (size_t y = 0; y < programme->height; y++) {
        float *input = sdc_fixed_row(grid, y) + SDC_INPUT * grid->pitch;
        for (size_t x = 0; x < programme->width; x++)
            input[x] = (float)(programme->samples[y * programme->stride + x] - mean);
    }
    const double farthest = programme->largest + programme->radius + FARTHEST_BLACK;
    grid->black = (float)(fmax(-farthest, fmin(programme->black, farthest)) - mean);
}

uint32_t sdc_most_bands(const sdc_programme *programme) {
    const size_t by_rows = programme->height / LEAST_BAND_ROWS;
    const size_t by_size = sdc_programme_size(programme) / LEAST_BAND_SAMPLES;
    return sdc_thread_count(UINT32_MAX, by_rows < by_size ? by_rows : by_size);
}

sdc_status sdc_grid_new(const sdc_programme *programme, uint32_t threads, sdc_grid *grid) {
    const size_t size = sdc_programme_size(programme);
    const uint32_t bands = sdc_thread_count(threads, sdc_most_bands(programme));
    const uint32_t order = programme->vertical_order, tv_order = programme->tv_order;
    const float tie = TUNINGS[order][tv_order - 1].tie;
    *grid = (sdc_grid){.programme = programme,
                       .pitch = ((size_t)programme->width + 2 * SDC_GRID_PAD - 1) / SDC_GRID_PAD *
                                SDC_GRID_PAD,
                       .state_size = (1 - tie) / (float)(1 << 4 * order),
                       .error_size = (1 - tie) / (float)(2 << 2 * tv_order),
                       .tie_size = tie * tie,
                       .dual_bound = TUNINGS[order][tv_order - 1].dual_bound,
                       .balance = 1,
                       .ghost_rows = bands > 1 ? sdc_reach(order, tv_order) * SDC_MOST_STEPS : 0,
                       .ring_rows = programme->width <= NARROW ? 16 : 4,
                       .steps_in_flight = size <= CACHED_SAMPLES ? 1 : 8,
                       .band_count = bands};
    const uint64_t rows = (uint64_t)programme->height * (SDC_FIELDS + SDC_FIXED_FIELDS);
    const uint64_t per_band = 4 * (uint64_t)sdc_ghost_floats(grid) +
                              grid->steps_in_flight * sdc_ring_floats(grid) + SDC_GRID_PAD;
    const uint64_t floats = (rows + SDC_FIELDS + 3) * grid->pitch + bands * per_band;
    if (floats > SIZE_MAX / sizeof(float))
        return SDC_OUT_OF_MEMORY;
    grid->memory = calloc((size_t)floats, sizeof(float));
    grid->bands = calloc(bands, sizeof *grid->bands);
    grid->sums = calloc(programme->height, sizeof *grid->sums);
    if (!grid->memory || !grid->bands || !grid->sums)
        return SDC_OUT_OF_MEMORY;
    share_memory(grid);
    for (uint32_t index = 0; index < bands; index++)
        if (!(grid->bands[index].scratch = calloc(SDC_SCRATCH_ROWS * grid->pitch, sizeof(double))))
            return SDC_OUT_OF_MEMORY;
    load_input(grid);
    return SDC_OK;
}

void sdc_grid_free(sdc_grid *grid) {
    for (uint32_t index = 0; grid->bands && index < grid->band_count; index++)
        free(grid->bands[index].scratch);
    free(grid->memory);
    free(grid->bands);
    free(grid->sums);
}
