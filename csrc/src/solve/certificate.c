#include "certificate.h"

#include <math.h>

#include "parallel.h"

/* Scratch rows: three of z, three of the divergence w of p, and three to work in. */
enum { RING = 3, IMAGE_ROWS = 0, DIVERGENCE_ROWS = RING, WORK_ROWS = 2 * RING };

static double *scratch_row(const sdc_grid *grid, const sdc_band *band, size_t row) {
    return band->scratch + row * grid->pitch;
}

static void fill(double *row, size_t count, double value) {
    for (size_t x = 0; x < count; x++)
        row[x] = value;
}

static void add_floats(double *restrict sum, double weight, const float *row, size_t width) {
    for (size_t x = 0; x < width; x++)
        sum[x] += weight * row[x];
}

static void add_doubles(double *restrict sum, double weight, const double *row, size_t width) {
    for (size_t x = 0; x < width; x++)
        sum[x] += weight * row[x];
}

/* Row y of q + D^r u D^rT. `z` may be that row of the programme's samples. */
static void image_row(const sdc_grid *grid, size_t y, double *z) {
    const uint32_t order = grid->programme->vertical_order, width = grid->programme->width;
    const double *input = grid->programme->samples + y * grid->programme->stride;
    for (size_t x = 0; x < width; x++)
        z[x] = input[x];
    for (uint32_t up = 0; up <= order && up <= y; up++)
        for (uint32_t left = 0; left <= order; left++)
            add_floats(z, sdc_difference_weight(order, up) * sdc_difference_weight(order, left),
                       sdc_fixed_row(grid, y - up) - left, width);
}

/* Computes row y of z and of w, each continued past the edges. */
static void load_rows(const sdc_grid *grid, const sdc_band *band, size_t y) {
    const sdc_programme *programme = grid->programme;
    double *z = scratch_row(grid, band, IMAGE_ROWS + y % RING);
    double *w = scratch_row(grid, band, DIVERGENCE_ROWS + y % RING);
    fill(z, grid->pitch, programme->black);
    fill(w, grid->pitch, 0);
    if (y >= programme->height)
        return;
    image_row(grid, y, z);
    for (uint32_t lag = 0; lag <= programme->tv_order; lag++) {
        const double weight = sdc_difference_weight(programme->tv_order, lag);
        add_floats(w, weight, sdc_fixed_row(grid, y) + SDC_ACROSS * grid->pitch - lag,
                   programme->width);
        if (lag <= y)
            add_floats(w, weight, sdc_fixed_row(grid, y - lag) + SDC_DOWN * grid->pitch,
                       programme->width);
    }
}

/* Sums run in LANES interleaved parts, which lets the compiler use vectors. Rows end in zeros. */
enum { LANES = 4 };

static double total(const double parts[LANES]) {
    return (parts[0] + parts[1]) + (parts[2] + parts[3]);
}

typedef struct {
    double size, slack;
} term_sums;

/* The sums of |term| and of bound |term| - value term. */
static term_sums sum_row(const double *terms, const float *values, double bound, size_t width) {
    double size[LANES] = {0}, slack[LANES] = {0};
    for (size_t x = 0; x < width; x += LANES) {
        for (size_t lane = 0; lane < LANES; lane++) {
            const double term = terms[x + lane];
            size[lane] += fabs(term);
            slack[lane] += bound * fabs(term) - values[x + lane] * term;
        }
    }
    return (term_sums){total(size), total(slack)};
}

static sdc_bounds measure_row(const sdc_grid *grid, const sdc_band *band, size_t y) {
    const sdc_programme *programme = grid->programme;
    const size_t width = programme->width, pitch = grid->pitch;
    const uint32_t order = programme->vertical_order;
    double *down = scratch_row(grid, band, WORK_ROWS), *across = down + pitch;
    double *descent = across + pitch; /* -g */
    fill(down, 3 * pitch, 0);
    for (uint32_t lag = 0; lag <= programme->tv_order; lag++) {
        const double weight = sdc_difference_weight(programme->tv_order, lag);
        add_doubles(down, weight, scratch_row(grid, band, IMAGE_ROWS + (y + lag) % RING), width);
        add_doubles(across, weight, scratch_row(grid, band, IMAGE_ROWS + y % RING) + lag, width);
    }
    for (uint32_t below = 0; below <= order; below++)
        for (uint32_t right = 0; right <= order; right++)
            add_doubles(
                descent, -sdc_difference_weight(order, below) * sdc_difference_weight(order, right),
                scratch_row(grid, band, DIVERGENCE_ROWS + (y + below) % RING) + right, width);

    const float *row = sdc_fixed_row(grid, y);
    const double scale = grid->dual_bound;
    const term_sums vertical = sum_row(down, row + SDC_DOWN * pitch, scale, width);
    const term_sums horizontal = sum_row(across, row + SDC_ACROSS * pitch, scale, width);
    const term_sums states = sum_row(descent, row, programme->radius, width);
    return (sdc_bounds){vertical.size + horizontal.size,
                        (vertical.slack + horizontal.slack + states.slack) / scale};
}

static void measure_band(void *context, size_t index, uint32_t worker) {
    (void)worker;
    const sdc_grid *grid = context;
    const sdc_band *band = &grid->bands[index];
    for (size_t ahead = 0; ahead + 1 < RING; ahead++)
        load_rows(grid, band, band->top + ahead);
    for (size_t y = band->top; y < band->bottom; y++) {
        load_rows(grid, band, y + RING - 1);
        grid->sums[y] = measure_row(grid, band, y);
    }
}

sdc_bounds sdc_grid_measure(sdc_grid *grid) {
    sdc_parallel_for(grid->band_count, grid->band_count, measure_band, grid);
    sdc_bounds total = {0};
    for (size_t y = 0; y < grid->programme->height; y++) {
        total.objective += grid->sums[y].objective;
        total.slack += grid->sums[y].slack;
    }
    return total;
}

void sdc_grid_write(const sdc_grid *grid) {
    const sdc_programme *programme = grid->programme;
    for (size_t y = 0; y < programme->height; y++)
        image_row(grid, y, programme->samples + y * programme->stride);
}
