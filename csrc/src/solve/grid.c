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

/* Past this, black fixes the signs of the last differences, and its size changes nothing else. */
static const double FARTHEST_BLACK = 4096;

/* 1 / sigma by order, for first differences. Adapting it during a solve gains next to nothing. */
static const float DUAL_BOUNDS[] = {1.5f, 3, 18};

static size_t ring_floats(const sdc_grid *grid) {
    return (size_t)grid->steps_in_flight * SDC_RINGS * grid->ring_rows * grid->pitch;
}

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
        band->rings = take(&next, ring_floats(grid));
    }
}

static void load_input(sdc_grid *grid) {
    const sdc_programme *programme = grid->programme;
    for (size_t y = 0; y < programme->height; y++) {
        float *input = sdc_fixed_row(grid, y) + SDC_INPUT * grid->pitch;
        for (size_t x = 0; x < programme->width; x++)
            input[x] = (float)programme->samples[y * programme->stride + x];
    }
}

uint32_t sdc_most_bands(const sdc_programme *programme) {
    const size_t by_rows = programme->height / LEAST_BAND_ROWS;
    const size_t by_size = sdc_programme_size(programme) / LEAST_BAND_SAMPLES;
    return sdc_thread_count(UINT32_MAX, by_rows < by_size ? by_rows : by_size);
}

sdc_status sdc_grid_new(const sdc_programme *programme, uint32_t threads, sdc_grid *grid) {
    const size_t size = sdc_programme_size(programme);
    const uint32_t bands = sdc_thread_count(threads, sdc_most_bands(programme));
    const uint32_t reach = programme->vertical_order + programme->tv_order;
    *grid = (sdc_grid){
        .programme = programme,
        .pitch = ((size_t)programme->width + 2 * SDC_GRID_PAD - 1) / SDC_GRID_PAD * SDC_GRID_PAD,
        .black = (float)fmax(-FARTHEST_BLACK, fmin(programme->black, FARTHEST_BLACK)),
        .dual_bound = DUAL_BOUNDS[programme->vertical_order] * (float)programme->tv_order,
        .ghost_rows = bands > 1 ? reach * SDC_MOST_STEPS : 0,
        .ring_rows = programme->width <= NARROW ? 16 : 4,
        .steps_in_flight = size <= CACHED_SAMPLES ? 1 : 8,
        .band_count = bands};
    const uint64_t rows = (uint64_t)programme->height * (SDC_FIELDS + SDC_FIXED_FIELDS);
    const uint64_t per_band =
        4 * (uint64_t)sdc_ghost_floats(grid) + ring_floats(grid) + SDC_GRID_PAD;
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
