#include "sweep.h"

#include <string.h>

#include "cpu.h"
#include "parallel.h"

#if SDC_AVX2
#include <xmmintrin.h>
#endif

typedef struct {
    const sdc_grid *grid;
    sdc_steps steps;
} sweep_job;

static void sweep(const sdc_grid *grid, const sdc_band *band, sdc_steps steps) {
#if SDC_AVX2
    /* Ripples die away into subnormal numbers, on which x86 is many times slower. */
    const unsigned int control = _mm_getcsr();
    _mm_setcsr(control | _MM_FLUSH_ZERO_ON);
#endif
#if SDC_SIMD
    (sdc_simd_enabled() ? sdc_sweep_simd : sdc_sweep_plain)(grid, band, steps);
#else
    sdc_sweep_plain(grid, band, steps);
#endif
#if SDC_AVX2
    _mm_setcsr(control);
#endif
}

/* Gives the neighbouring bands their copies of this one's nearest rows. */
static void share_edges(const sdc_grid *grid, size_t index) {
    const sdc_band *band = &grid->bands[index];
    const size_t bytes = sdc_ghost_floats(grid) * sizeof(float);
    if (index > 0)
        memcpy(band[-1].below[!grid->copy], sdc_iterate_row(grid, band->top), bytes);
    if (index + 1 < grid->band_count)
        memcpy(band[1].above[!grid->copy], sdc_iterate_row(grid, band->bottom - grid->ghost_rows),
               bytes);
}

void sdc_grid_begin(sdc_grid *grid, uint32_t skipped, float balance) {
    const float change = balance / grid->balance, k = (float)(skipped + 1);
    grid->balance = balance;
    grid->dual_bound *= change;
    for (size_t y = 0; y < grid->programme->height; y++) {
        float *anchor = sdc_fixed_row(grid, y), *iterate = sdc_iterate_row(grid, y);
        for (size_t x = SDC_MULTIPLIER * grid->pitch; x < SDC_FIELDS * grid->pitch; x++)
            anchor[x] *= change;
        for (size_t x = 0; x < SDC_FIELDS * grid->pitch; x++)
            iterate[x] = k * anchor[x];
    }
    for (size_t index = 0; index < grid->band_count; index++)
        share_edges(grid, index);
    grid->copy = !grid->copy;
}

void sdc_grid_keep(sdc_grid *grid, size_t first, size_t last) {
    for (size_t y = 0; y < grid->programme->height; y++)
        memcpy(sdc_fixed_row(grid, y) + first * grid->pitch,
               sdc_iterate_row(grid, y) + first * grid->pitch,
               (last + 1 - first) * grid->pitch * sizeof(float));
}

static void advance_band(void *context, size_t index, uint32_t worker) {
    (void)worker;
    const sweep_job *job = context;
    sweep(job->grid, &job->grid->bands[index], job->steps);
    share_edges(job->grid, index);
}

void sdc_grid_advance(sdc_grid *grid, sdc_steps steps) {
    sweep_job job = {grid, steps};
    sdc_parallel_for(grid->band_count, grid->band_count, advance_band, &job);
    grid->copy = !grid->copy;
}
