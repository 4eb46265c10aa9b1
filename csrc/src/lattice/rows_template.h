/* The kernels that the compiler vectorises by itself. The results are IEEE's on every processor. */
#include <math.h>

#include "encode/image.h"

/* Adding this rounds a double to a whole number, ties to even, and leaves it in the low bits. */
static const double ROUNDER = 0x1.8p52;

enum { BLOCK = 16 };

SDC_INLINE uint64_t bits_of(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* Not 0 unless the rounded number has a place. */
SDC_INLINE uint64_t out_of_range(double rounded) {
    return (bits_of(rounded) - bits_of(ROUNDER) + SDC_MAX_PLACE) / (2u * SDC_MAX_PLACE);
}

SDC_INLINE void load_layout(sdc_source from, const sdc_layout layout, const size_t channels,
                            double *restrict samples) {
    for (size_t x = 0; x < from.width; x++)
        samples[x] = sdc_value_at(layout, from.shift, from.row, x * channels + from.channel);
}

static void load_reals(const sdc_source *source, double *samples) {
    if (source->channels == 1 && source->layout == SDC_LAYOUT_F32)
        load_layout(*source, SDC_LAYOUT_F32, 1, samples);
    else if (source->channels == 1 && source->layout == SDC_LAYOUT_F64)
        load_layout(*source, SDC_LAYOUT_F64, 1, samples);
    else if (source->channels == 1 && source->layout == SDC_LAYOUT_U16)
        load_layout(*source, SDC_LAYOUT_U16, 1, samples);
    else
        load_layout(*source, source->layout, source->channels, samples);
}

/* The levels of a block's samples, laid out for vectors. */
typedef struct {
    double steps[BLOCK], growths[BLOCK], knees[BLOCK];
} block_levels;

SDC_INLINE block_levels spread(const sdc_levels levels[2]) {
    block_levels block;
    for (size_t x = 0; x < BLOCK; x++) {
        block.steps[x] = levels[x % 2].step;
        block.growths[x] = levels[x % 2].growth;
        block.knees[x] = levels[x % 2].knee;
    }
    return block;
}

SDC_INLINE double positive_part(double value) {
    return 0.5 * (value + fabs(value));
}

/* sdc_level_value, without a branch. */
SDC_INLINE double value_at(const block_levels *block, size_t x, const bool curved, double place) {
    const double above = positive_part(place - block->knees[x]);
    return curved ? block->steps[x] * place + block->growths[x] * (above * above)
                  : block->steps[x] * place;
}

SDC_INLINE uint64_t quantize_one(const block_levels *block, size_t x, const bool curved,
                                 double wanted, double *state, int32_t *place) {
    double position = wanted / block->steps[x];
    if (curved) {
        /* The quadratic's root, in the form that loses nothing when the growth is small. */
        const double beyond = position - block->knees[x];
        const double bend = 4 * block->growths[x] / block->steps[x] * positive_part(beyond);
        position = block->knees[x] + 2 * beyond / (1 + sqrt(1 + bend));
    }
    const double rounded = position + ROUNDER;
    *state = wanted - value_at(block, x, curved, rounded - ROUNDER);
    *place = (int32_t)bits_of(rounded);
    return out_of_range(rounded);
}

SDC_INLINE bool quantize_blocks(sdc_real_row row, const bool curved) {
    const block_levels block = spread(row.levels);
    uint64_t faults = 0;
    for (size_t start = 0; start < row.width; start += BLOCK) {
        double wanted[BLOCK];
        for (size_t x = 0; x < BLOCK; x++)
            wanted[x] = row.samples[start + x] + row.before[start + x];
#pragma GCC unroll 1
        for (size_t x = 0; x < BLOCK; x++)
            faults |= quantize_one(&block, x, curved, wanted[x], row.after + start + x,
                                   row.places + start + x);
    }
    return !faults;
}

static bool quantize_reals(const sdc_real_row *row) {
    return row->levels[0].growth > 0 || row->levels[1].growth > 0 ? quantize_blocks(*row, true)
                                                                  : quantize_blocks(*row, false);
}

static bool quantize_along(const sdc_real_row *row) {
    const block_levels block = spread(row->levels);
    uint64_t faults = 0;
    for (size_t x = 0; x < row->width; x++)
        faults |= quantize_one(&block, x % 2, true, row->samples[x] + row->before[x],
                               row->after + x, row->places + x);
    return !faults;
}

static bool split_fractions(const sdc_real_row *settings, uint64_t *restrict fractions) {
    const sdc_real_row row = *settings;
    const block_levels block = spread(row.levels);
    const double unit = (double)((uint64_t)1 << SDC_FRACTION_BITS);
    uint64_t faults = 0;
    for (size_t start = 0; start < row.width; start += BLOCK) {
#pragma GCC unroll 1
        for (size_t x = 0; x < BLOCK; x++) {
            const double position = row.samples[start + x] / block.steps[x];
            const double rounded = position + ROUNDER, rest = position - (rounded - ROUNDER);
            fractions[start + x] = bits_of(rest * unit + ROUNDER) - bits_of(ROUNDER);
            row.places[start + x] = (int32_t)bits_of(rounded);
            faults |= out_of_range(rounded);
        }
    }
    return !faults;
}

/* With two layers, every plane's floor is -32768. */
static void split_places(const int32_t *places, size_t width, uint16_t *const lines[4]) {
    for (size_t side = 0; side < 2; side++) {
        uint16_t *restrict low = lines[side], *restrict high = lines[2 + side];
        for (size_t x = 0; x < (width + 1) / 2; x++) {
            low[x] = (uint16_t)places[2 * x + side];
            high[x] = (uint16_t)(((uint32_t)places[2 * x + side] + 2 * SDC_FLOOR_UNIT) >> 16);
        }
    }
}

SDC_INLINE int32_t place_of(uint16_t low, uint16_t high, int32_t floor) {
    return (int32_t)((uint16_t)(low - floor) + (uint32_t)floor + ((uint32_t)high << 16));
}

static void join_places(uint16_t *const lines[4], const int32_t floors[2], size_t width,
                        int32_t *restrict places) {
    const uint16_t *even = lines[0], *odd = lines[1], *even_high = lines[2], *odd_high = lines[3];
    const int32_t even_floor = floors[0], odd_floor = floors[1];
    for (size_t x = 0; x < (width + 1) / 2; x++) {
        places[2 * x] = place_of(even[x], even_high[x], even_floor);
        places[2 * x + 1] = place_of(odd[x], odd_high[x], odd_floor);
    }
}

SDC_INLINE void take_block_values(const int32_t *places, const block_levels *block,
                                  const bool curved, size_t width, double *restrict values) {
    size_t start = 0;
    for (; start + BLOCK <= width; start += BLOCK)
        for (size_t x = 0; x < BLOCK; x++)
            values[start + x] = value_at(block, x, curved, places[start + x]);
    for (size_t x = 0; start + x < width; x++)
        values[start + x] = value_at(block, x, curved, places[start + x]);
}

static void take_values(const int32_t *places, const sdc_levels levels[2], size_t width,
                        double *values) {
    const block_levels block = spread(levels);
    if (levels[0].growth > 0 || levels[1].growth > 0)
        take_block_values(places, &block, true, width, values);
    else
        take_block_values(places, &block, false, width, values);
}

#define ROW_KERNELS                                                                                \
    (sdc_row_kernels) {                                                                            \
        quantize_words, load_reals, quantize_reals, quantize_along, split_fractions, split_places, \
            join_places, take_values                                                               \
    }
