/* Second differences along both axes cancel gradients and most texture, and those between frames
 * cancel all that is still. A trimmed mean of their size drops stars and edges within a block, and
 * a low quantile over the blocks drops the rest. */
#include "blocks.h"

#include <math.h>
#include <string.h>

#include "encode/image.h"
#include "format.h"
#include "simd.h"

enum { LEVEL_SAMPLES = 16, RAIL_SHARE = 10, LANES = 4 };

/* What the trimmed mean and the quantile give for Gaussian noise of deviation 1. */
static const double GAUSSIAN_SIZE = 0.695, TRIM = 3.5;
static const double EDGE_CONTRAST = 20;
/* Beyond this ratio of two frames' contrast, the light has changed. */
static const double STEADY_CONTRAST = 1.5;
static const double TEXTURE_CONTRAST = 2, FASTEST_RISE = 1.4;

/* Every processor has vectors of this size, or the compiler makes do without. */
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
typedef int64_t pair_bits __attribute__((vector_size(16)));

typedef struct {
    const sdc_image *image;
    size_t row_stride, column_step;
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

/* Of the sizes of `count` differences, which are followed by zeros up to a multiple of LANES. */
static double trimmed_mean(const double *differences, size_t count) {
    double limit = INFINITY;
    for (int64_t kept_before = -1;;) {
        pair sums[LANES / 2] = {0};
        pair_bits dropped = {0};
        for (size_t index = 0; index < count; index += LANES) {
            for (size_t half = 0; half < LANES / 2; half++) {
                const pair_bits size =
                    (pair_bits)((const pair *)(differences + index))[half] & INT64_MAX;
                const pair_bits beyond = (pair_bits)((pair)size > limit);
                sums[half] += (pair)(size & ~beyond);
                dropped -= beyond;
            }
        }
        const int64_t kept = (int64_t)count - dropped[0] - dropped[1];
        const pair total = sums[0] + sums[1];
        const double mean = (total[0] + total[1]) / (double)kept;
        if (kept == kept_before || !isfinite(TRIM * mean))
            return mean;
        kept_before = kept;
        limit = fmin(limit, TRIM * mean);
    }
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

static double lesser(double a, double b) {
    return a < b ? a : b;
}

static double greater(double a, double b) {
    return a < b ? b : a;
}

static double median_of_three(const double *values) {
    return greater(lesser(values[0], values[1]), lesser(greater(values[0], values[1]), values[2]));
}

static void take_levels(const double *samples, size_t count, sdc_block *block) {
    double some[LEVEL_SAMPLES], medians[5];
    for (size_t index = 0; index < LEVEL_SAMPLES; index++) {
        some[index] = samples[index * count / LEVEL_SAMPLES];
        block->level += some[index] / LEVEL_SAMPLES;
    }
    /* Medians of medians are near enough, and need no sorting. */
    block->shadow = INFINITY;
    for (size_t index = 0; index < 5; index++) {
        medians[index] = median_of_three(some + 3 * index);
        block->shadow = lesser(block->shadow, medians[index]);
    }
    block->median = median_of_three((double[]){
        medians[2], greater(lesser(medians[0], medians[4]), lesser(medians[1], medians[3])),
        lesser(greater(medians[0], medians[4]), greater(medians[1], medians[3]))});
}

/* Returns their count, and gives their gain on white noise. An axis that is too short is left.
 * The samples are replaced by their differences down the columns. */
static size_t take_differences(const block_shape *shape, double *samples, double *differences,
                               double *gain) {
    const size_t width = shape->width, columns = width < 3 ? width : width - 2;
    const size_t rows = shape->height < 3 ? shape->height : shape->height - 2;
    for (size_t at = 0; rows < shape->height && at < rows * width; at++)
        samples[at] += samples[at + 2 * width] - 2 * samples[at + width];
    for (size_t y = 0; y < rows; y++) {
        const double *at = samples + y * width;
        for (size_t x = 0; x < columns; x++)
            differences[y * columns + x] =
                columns < width ? at[x] - 2 * at[x + 1] + at[x + 2] : at[x];
    }
    for (size_t at = rows * columns; at % LANES; at++)
        differences[at] = 0;
    *gain = (columns < width ? sqrt(6) : 1) * (rows < shape->height ? sqrt(6) : 1);
    return rows * columns;
}

static bool is_steady(double contrast) {
    return contrast < STEADY_CONTRAST && contrast * STEADY_CONTRAST > 1;
}

/* The size of what differs from an earlier frame, whose contrast is first matched to this one's.
 * Returns infinity if that says nothing. */
static double change_from(const struct sdc_block_view *earlier, const double *differences,
                          size_t count, double contrast) {
    if (isfinite(contrast) &&
        !memcmp(differences, earlier->differences, count * sizeof *differences))
        return earlier->change;
    if (!earlier->textured && is_steady(contrast))
        contrast = 1;
    /* Scaling a darker frame up scales its noise too, which is worth it only to cancel texture. */
    if (!isfinite(contrast) || (contrast > 1 && !earlier->textured))
        return INFINITY;
    double changes[SDC_BLOCK_SAMPLES];
    for (size_t index = 0; index < (count + LANES - 1) / LANES * LANES; index++)
        changes[index] = differences[index] - contrast * earlier->differences[index];
    const double change = trimmed_mean(changes, count) / sqrt(lesser(1 + contrast * contrast, 2));
    /* Where texture was seen, a sudden rise more likely means that it has moved. */
    return earlier->textured
               ? lesser(change, FASTEST_RISE * sqrt(greater(contrast, 1)) * earlier->change)
               : change;
}

static double change_of(const double *differences, size_t count, double size,
                        sdc_block_memory *memory) {
    double energies[LANES] = {0};
    const size_t padded = (count + LANES - 1) / LANES * LANES;
    for (size_t index = 0; index < padded; index += LANES)
        for (size_t lane = 0; lane < LANES; lane++)
            energies[lane] += differences[index + lane] * differences[index + lane];
    const double energy = energies[0] + energies[1] + energies[2] + energies[3];
    const struct sdc_block_view *earlier = &memory->views[memory->latest];
    if (!is_steady(sqrt(energy / earlier->energy))) {
        memory->latest ^= 1;
        if (is_steady(sqrt(energy / memory->views[memory->latest].energy)))
            earlier = &memory->views[memory->latest];
    }
    const double change = change_from(earlier, differences, count, sqrt(energy / earlier->energy));
    struct sdc_block_view *view = &memory->views[memory->latest];
    memcpy(view->differences, differences, padded * sizeof *differences);
    view->energy = energy;
    view->change = change;
    view->textured = change > 0 && TEXTURE_CONTRAST * change < size;
    return change;
}

static bool measure_block(const block_shape *shape, const uint8_t *row, size_t left,
                          sdc_block_memory *memory, sdc_block *block) {
    const size_t count = shape->width * shape->height;
    double samples[SDC_BLOCK_SAMPLES] = {0}, differences[SDC_BLOCK_SAMPLES], gain;
    read_block(shape, row, left, samples);
    size_t alike = 1;
    for (size_t index = 1; index < count; index++)
        alike += samples[index] == samples[index - 1];
    *block = (sdc_block){.flat = 3 * alike >= 2 * count, .constant = alike == count};
    block->rail = alike * RAIL_SHARE < count ? NAN : rail_of(samples, count, alike, &block->range);
    uint32_t bits = sdc_layout_is_float(shape->image->layout);
    for (size_t index = 0; !(bits & 1) && index < count; index++)
        bits |= (uint32_t)(int32_t)samples[index];
    block->grid = bits & -bits;
    take_levels(samples, count, block);

    const size_t taken = take_differences(shape, samples, differences, &gain);
    int lean = 0;
    for (size_t index = 0; shape->height > 2 && index < count - 2 * shape->width; index++)
        lean += (samples[index] > 0) - (samples[index] < 0);
    block->lean = lean / (double)count;
    const double size = trimmed_mean(differences, taken);
    block->size = size / gain;
    block->change = memory ? change_of(differences, taken, size, memory) / gain : INFINITY;
    if (!isfinite(block->change))
        block->change = block->size;
    /* Noise that is only half clipped, as in a sky that is cut at black, is no mask's edge. */
    if (!block->flat && block->range <= EDGE_CONTRAST * block->size)
        block->rail = NAN;
    return isfinite(block->size) && isfinite(block->level);
}

size_t sdc_measure_blocks(const sdc_format *format, const sdc_image *image, uint32_t plane,
                          uint32_t spread, size_t most, sdc_block_memory *memories,
                          sdc_block *blocks) {
    const sdc_plane whole = sdc_plane_of(format, plane);
    const bool mosaic = format->colour == SDC_MOSAIC;
    const uint8_t *origin = image->data + (mosaic ? plane / 2 * image->stride : 0);
    const size_t row_stride = image->stride * (mosaic ? 2 : 1), first = mosaic ? plane % 2 : plane;
    const uint32_t width = whole.width / spread, height = whole.height / spread;
    block_shape shape = {image, row_stride * spread, whole.column_step * spread, 0, 0};
    /* A thin plane gets longer blocks. */
    const uint32_t widest = SDC_BLOCK_SAMPLES / (height < SDC_BLOCK_SIDE ? height : SDC_BLOCK_SIDE);
    shape.width = width < widest ? width : widest;
    const uint32_t highest = SDC_BLOCK_SAMPLES / shape.width;
    shape.height = height < highest ? height : highest;
    const size_t fitting = (size_t)width * height * spread * spread / (SDC_BLOCK_SAMPLES / 2) + 1;
    const size_t tried = fitting < most ? fitting : most;

    const uint8_t *rows[SDC_BLOCKS];
    size_t lefts[SDC_BLOCKS], count = 0;
    for (size_t index = 0; index < tried; index++) {
        /* Evenly down the plane, and across it by the golden ratio, which no stripes follow. */
        const uint64_t across = (uint32_t)((index + 1) * 0x9e3779b9u);
        const size_t top = (2 * index + 1) * (height - shape.height + 1) / (2 * tried);
        const size_t left = (size_t)(across * (width - shape.width + 1) >> 32);
        rows[index] = origin + top * shape.row_stride + index / 2 % spread * row_stride;
        lefts[index] = first + left * shape.column_step + index % spread * whole.column_step;
    }
    for (size_t index = 0; index < tried; index++) {
        /* Nearly every row misses the cache, so a later block's are asked for now. */
        const size_t later = index + 2 < tried ? index + 2 : index;
        for (size_t y = 0; y < shape.height; y++) {
            const uint8_t *row = rows[later] + y * shape.row_stride;
            const size_t last = lefts[later] + (shape.width - 1) * shape.column_step;
            __builtin_prefetch(row + sdc_row_bytes(image->layout, lefts[later]));
            __builtin_prefetch(row + sdc_row_bytes(image->layout, last));
        }
        count += measure_block(&shape, rows[index], lefts[index],
                               memories ? memories + index : NULL, &blocks[count]);
    }
    return count;
}

static double field_of(const sdc_block *block, size_t offset) {
    return *(const double *)((const char *)block + offset);
}

/* Counting what lies below a value takes no branches, and so beats sorting on so few. Equal values
 * take their places in turn. */
static void rank(const double *values, size_t count, uint8_t *order) {
    uint8_t taken[SDC_BLOCKS] = {0};
    for (size_t index = 0; index < count; index++) {
        pair_bits below = {0};
        for (size_t other = 0; other + 1 < count; other += 2)
            below -= (pair_bits)(*(const pair *)(values + other) < values[index]);
        const size_t place =
            (size_t)(below[0] + below[1]) + (count % 2 && values[count - 1] < values[index]);
        order[place + taken[place]++] = (uint8_t)index;
    }
}

void sdc_sort_blocks(sdc_block *blocks, size_t count, size_t offset) {
    double values[SDC_BLOCKS] = {0};
    uint8_t order[SDC_BLOCKS];
    sdc_block sorted[SDC_BLOCKS];
    for (size_t index = 0; index < count; index++)
        values[index] = field_of(&blocks[index], offset);
    rank(values, count, order);
    for (size_t index = 0; index < count; index++)
        sorted[index] = blocks[order[index]];
    memcpy(blocks, sorted, count * sizeof *blocks);
}

/* From the blocks between the 15th and the 35th percentile. */
static double deviation_of(const sdc_block *blocks, size_t count, size_t offset) {
    double values[SDC_BLOCKS] = {0}, sum = 0;
    uint8_t order[SDC_BLOCKS];
    for (size_t index = 0; index < count; index++)
        values[index] = field_of(&blocks[index], offset);
    rank(values, count, order);
    const size_t first = count * 3 / 20, last = count * 7 / 20;
    for (size_t index = first; index <= last; index++)
        sum += values[order[index]];
    return sum / (double)(last - first + 1) / GAUSSIAN_SIZE;
}

double sdc_deviation_within(const sdc_block *blocks, size_t count) {
    return deviation_of(blocks, count, offsetof(sdc_block, size));
}

double sdc_deviation_between(const sdc_block *blocks, size_t count) {
    return deviation_of(blocks, count, offsetof(sdc_block, change));
}
