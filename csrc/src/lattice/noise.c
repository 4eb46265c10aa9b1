/* Measures a plane's noise in small blocks.
 *
 * Second differences along both axes cancel gradients and most texture. A trimmed mean of their
 * size drops stars and edges within a block, and a low quantile over the blocks drops the rest. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "encode/image.h"
#include "lattice.h"
#include "simd.h"

enum { BLOCKS = 160, SIDE = 10, BLOCK_SAMPLES = SIDE * SIDE, LEVEL_SAMPLES = 16, BANDS = 8 };

/* What the trimmed mean and the quantile give for Gaussian noise of deviation 1. */
static const double GAUSSIAN_SIZE = 0.695, TRIM = 3.5;
static const double CELL_CONTRAST = 1.25, EDGE_CONTRAST = 20;
enum { RAIL_SHARE = 10 };

typedef struct {
    double level, size;
    double rail;   /* the value of a mask or of saturation in part of the block; or NaN */
    uint32_t grid; /* the lowest bit that any whole sample has set */
    bool flat;     /* most samples repeat the one before */
} block;

typedef struct {
    const sdc_image *image;
    const uint8_t *top;
    size_t row_stride, left, column_step;
    uint32_t width, height;
} block_shape;

SDC_INLINE void read_layout(const block_shape *shape, const sdc_layout layout, const uint8_t *row,
                            size_t left, double *samples) {
    for (size_t y = 0; y < shape->height; y++, row += shape->row_stride)
        for (size_t x = 0; x < shape->width; x++)
            *samples++ =
                sdc_value_at(layout, shape->image->shift, row, left + x * shape->column_step);
}

static void read_block(const block_shape *shape, const uint8_t *row, size_t left, double *samples) {
    if (shape->image->layout == SDC_LAYOUT_U16)
        read_layout(shape, SDC_LAYOUT_U16, row, left, samples);
    else if (shape->image->layout == SDC_LAYOUT_CSI2P_10)
        read_layout(shape, SDC_LAYOUT_CSI2P_10, row, left, samples);
    else if (shape->image->layout == SDC_LAYOUT_CSI2P_12)
        read_layout(shape, SDC_LAYOUT_CSI2P_12, row, left, samples);
    else
        read_layout(shape, shape->image->layout, row, left, samples);
}

static double trimmed_mean(const double *sizes, size_t count) {
    double limit = INFINITY, mean = 0;
    for (double greatest = INFINITY; greatest > limit || limit == INFINITY; limit = TRIM * mean) {
        double sums[2] = {0};
        size_t kept = 0;
        greatest = 0;
        for (size_t index = 0; index < count; index++) {
            const double size = sizes[index] <= limit ? sizes[index] : 0;
            kept += sizes[index] <= limit;
            sums[index % 2] += size;
            greatest = size > greatest ? size : greatest;
        }
        mean = (sums[0] + sums[1]) / (double)kept;
        if (!isfinite(TRIM * mean))
            break;
    }
    return mean;
}

/* An extreme value that accounts for the `alike` samples that repeat the one before; or NaN. */
static double rail_of(const double *samples, size_t count, size_t alike, double *range) {
    double least = samples[0], most = samples[0];
    for (size_t index = 1; index < count; index++) {
        least = samples[index] < least ? samples[index] : least;
        most = samples[index] > most ? samples[index] : most;
    }
    size_t at_least = 0, at_most = 0;
    for (size_t index = 0; index < count; index++) {
        at_least += samples[index] == least;
        at_most += samples[index] == most;
    }
    *range = most - least;
    if (2 * (at_least > at_most ? at_least : at_most) < alike)
        return NAN;
    return at_least > at_most ? least : most;
}

/* False for a block that says nothing: one that is saturated, masked, padded or not finite. */
static bool measure_block(const block_shape *shape, const uint8_t *row, size_t left,
                          block *result) {
    const size_t width = shape->width, count = width * shape->height;
    double samples[BLOCK_SAMPLES], sizes[BLOCK_SAMPLES];
    read_block(shape, row, left, samples);
    size_t alike = 1;
    for (size_t index = 1; index < count; index++)
        alike += samples[index] == samples[index - 1];
    if (alike == count)
        return false;
    double range = 0;
    const double rail = alike * RAIL_SHARE < count ? NAN : rail_of(samples, count, alike, &range);
    uint32_t bits = sdc_layout_is_float(shape->image->layout);
    for (size_t index = 0; !(bits & 1) && index < count; index++)
        bits |= (uint32_t)(int32_t)samples[index];
    double level = 0;
    for (size_t index = 0; index < LEVEL_SAMPLES; index++)
        level += samples[index * count / LEVEL_SAMPLES] / LEVEL_SAMPLES;

    /* In place. An axis that is too short is left as it is. */
    const size_t columns = width < 3 ? width : width - 2;
    const size_t rows = shape->height < 3 ? shape->height : shape->height - 2;
    for (size_t at = 0; rows < shape->height && at < rows * width; at++)
        samples[at] += samples[at + 2 * width] - 2 * samples[at + width];
    for (size_t y = 0; y < rows; y++) {
        for (size_t x = 0; x < columns; x++) {
            const double *at = samples + y * width + x;
            sizes[y * columns + x] = fabs(columns < width ? at[0] - 2 * at[1] + at[2] : at[0]);
        }
    }
    const double gain = (columns < width ? sqrt(6) : 1) * (rows < shape->height ? sqrt(6) : 1);
    const double size = trimmed_mean(sizes, rows * columns) / gain;
    /* Noise that is only half clipped, as in a sky that is cut at black, is no mask's edge. */
    const bool flat = 3 * alike >= 2 * count, edge = range > EDGE_CONTRAST * size;
    *result = (block){level, size, flat || edge ? rail : NAN, bits & -bits, flat};
    return isfinite(result->size) && isfinite(level);
}

/* Drops the blocks that lie partly on a mask or in saturation, beyond the others' levels. If
 * nearly all are flat, the others are more likely the edges in a picture without noise. */
static size_t without_rails(block *blocks, size_t count) {
    double lowest = INFINITY, highest = -INFINITY;
    size_t others = 0, flat = 0, kept = 0;
    for (size_t index = 0; index < count; index++) {
        flat += blocks[index].flat && !isnan(blocks[index].rail);
        if (isnan(blocks[index].rail)) {
            lowest = fmin(lowest, blocks[index].level);
            highest = fmax(highest, blocks[index].level);
            others++;
        }
    }
    if (!others || 4 * flat > 3 * count)
        return count;
    for (size_t index = 0; index < count; index++)
        if (!(blocks[index].rail < lowest || blocks[index].rail > highest))
            blocks[kept++] = blocks[index];
    return kept;
}

static int by_size(const void *a, const void *b) {
    const double first = ((const block *)a)->size, second = ((const block *)b)->size;
    return (first > second) - (first < second);
}

static int by_level(const void *a, const void *b) {
    const double first = ((const block *)a)->level, second = ((const block *)b)->level;
    return first == second ? by_size(a, b) : first > second ? 1 : -1;
}

/* From the blocks between the 15th and the 35th percentile. */
static double deviation_of(block *blocks, size_t count) {
    qsort(blocks, count, sizeof *blocks, by_size);
    const size_t first = count * 3 / 20, last = count * 7 / 20;
    double sum = 0;
    for (size_t index = first; index <= last; index++)
        sum += blocks[index].size;
    return sum / (double)(last - first + 1) / GAUSSIAN_SIZE;
}

/* A grid is believed only if most blocks are on it, and the noise moves samples along it. */
static double grid_of(const block *blocks, size_t count, double sigma) {
    uint32_t grid = 1;
    for (; 2 * grid <= 8 * sigma && grid < 1u << 15; grid *= 2) {
        size_t on_it = 0;
        for (size_t index = 0; index < count; index++)
            on_it += blocks[index].grid >= 2 * grid;
        if (4 * on_it < 3 * count)
            break;
    }
    return grid;
}

/* Fits the variance to the level over bands of brightness. Texture only ever adds to a band, so
 * the slope is a low one of those from the darkest band, less what chance could give. */
static void fit_slope(block *blocks, size_t count, sdc_noise *noise) {
    const double chance = 1.35;
    noise->dark_sigma = noise->sigma;
    if (count < BLOCKS / 4)
        return;
    qsort(blocks, count, sizeof *blocks, by_level);
    double levels[BANDS], variances[BANDS], slopes[BANDS];
    for (size_t band = 0; band < BANDS; band++) {
        const size_t first = band * count / BANDS, size = (band + 1) * count / BANDS - first;
        levels[band] = blocks[first + size / 2].level;
        const double deviation = deviation_of(blocks + first, size);
        variances[band] = deviation * deviation;
    }
    const double darkest = fmin(variances[0], noise->sigma * noise->sigma);
    size_t found = 0;
    for (size_t band = 1; band < BANDS; band++) {
        const double rise = levels[band] - levels[0];
        if (variances[band] < chance * variances[0] || !(rise > 4 * sqrt(variances[band])))
            continue;
        const double slope = (variances[band] - darkest) / rise;
        size_t at = found++;
        for (; at && slopes[at - 1] > slope; at--)
            slopes[at] = slopes[at - 1];
        slopes[at] = slope;
    }
    if (found < 2 || !(darkest > 0) || !isfinite(slopes[found - 1]))
        return;
    noise->dark_level = levels[0];
    noise->dark_sigma = sqrt(darkest);
    noise->slope = slopes[(found - 1) / 2];
}

/* Up to `most` blocks that say something. With a `spread` of 2, each takes one place of a 2×2 cell,
 * and the places take turns. */
static size_t measure_blocks(block_shape shape, uint32_t spread, size_t most, block *blocks) {
    const uint32_t width = shape.width / spread, height = shape.height / spread;
    const size_t row_stride = shape.row_stride, column_step = shape.column_step;
    shape.row_stride *= spread;
    shape.column_step *= spread;
    /* A thin plane gets longer blocks. */
    const uint32_t widest = BLOCK_SAMPLES / (height < SIDE ? height : SIDE);
    shape.width = width < widest ? width : widest;
    shape.height = height < BLOCK_SAMPLES / shape.width ? height : BLOCK_SAMPLES / shape.width;
    const size_t fitting = (size_t)width * height * spread * spread / (BLOCK_SAMPLES / 2) + 1;
    const size_t tried = fitting < most ? fitting : most;

    const uint8_t *rows[BLOCKS];
    size_t lefts[BLOCKS], count = 0;
    for (size_t index = 0; index < tried; index++) {
        /* Evenly down the plane, and across it by the golden ratio, which no stripes follow. */
        const uint64_t across = (uint32_t)((index + 1) * 0x9e3779b9u);
        const size_t top = (2 * index + 1) * (height - shape.height + 1) / (2 * tried);
        const size_t left = (size_t)(across * (width - shape.width + 1) >> 32);
        rows[index] = shape.top + top * shape.row_stride + index / 2 % spread * row_stride;
        lefts[index] = shape.left + left * shape.column_step + index % spread * column_step;
        /* Nearly every row misses the cache, so all are asked for before any is read. */
        for (size_t y = 0; y < shape.height; y++)
            __builtin_prefetch(rows[index] + y * shape.row_stride +
                                   sdc_row_bytes(shape.image->layout, lefts[index]),
                               0, 2);
    }
    for (size_t index = 0; index < tried; index++)
        count += measure_block(&shape, rows[index], lefts[index], &blocks[count]);
    return without_rails(blocks, count);
}

/* A mosaic that nobody declared, or any other pattern of 2×2, would pass for great noise. So the
 * blocks give way to those of the cell's places, if these are clearly quieter. */
static size_t without_cells(const block_shape *plane, block *blocks, size_t count) {
    if (!count || plane->width < 2 * SIDE || plane->height < 2 * SIDE)
        return count;
    const double sigma = deviation_of(blocks, count);
    block spread[BLOCKS];
    size_t found = 0;
    /* A glance first, which mostly settles it. */
    for (size_t most = BLOCKS / 8; most <= BLOCKS; most *= 8) {
        found = measure_blocks(*plane, 2, most, spread);
        if (found && CELL_CONTRAST * deviation_of(spread, found) >= sigma)
            return count;
    }
    memcpy(blocks, spread, found * sizeof *blocks);
    return found;
}

sdc_status sdc_measure_noise(const sdc_format *given, const sdc_image *image, uint32_t plane,
                             sdc_noise *noise) {
    sdc_format format;
    sdc_status status = sdc_lattice_format(given, &format);
    if (status != SDC_OK || (status = sdc_image_check(&format, image)) != SDC_OK)
        return status;
    if (!noise || plane >= sdc_plane_count(&format))
        return SDC_BAD_ARGUMENT;
    *noise = (sdc_noise){.grid = 1};
    const sdc_plane whole = sdc_plane_of(&format, plane);
    if (!whole.width || !whole.height || (whole.width < 3 && whole.height < 3))
        return SDC_OK;

    const bool mosaic = format.colour == SDC_MOSAIC;
    const block_shape shape = {.image = image,
                               .top = image->data + (mosaic ? plane / 2 * image->stride : 0),
                               .row_stride = image->stride * (mosaic ? 2 : 1),
                               .left = mosaic ? plane % 2 : plane,
                               .column_step = whole.column_step,
                               .width = whole.width,
                               .height = whole.height};
    block blocks[BLOCKS];
    size_t count = measure_blocks(shape, 1, BLOCKS, blocks);
    if (!mosaic)
        count = without_cells(&shape, blocks, count);
    if (!count)
        return SDC_OK;
    noise->sigma = deviation_of(blocks, count);
    noise->grid = grid_of(blocks, count, noise->sigma);
    fit_slope(blocks, count, noise);
    return SDC_OK;
}
