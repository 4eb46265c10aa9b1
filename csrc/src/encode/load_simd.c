/* From the source's layout to the quantizer's input, a group of samples at a time. */
#include <math.h>

#include "image.h"
#include "kernels.h"
#include "simd.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#include "lanes.h"

/* The packed layouts' loads reach this far past the samples that they want. */
enum { OVERREAD = 16 };

typedef struct {
    vec_u16 lo, hi;
    uint32_t shift;
    bool unlimited;
} word_settings;

/* Each word gets a pixel's own byte above the byte that its group shares; the multiplier then
 * lifts the pixel's share of that byte to the top of it. */
SDC_INLINE vec_u16 unpack_csi2p(const uint8_t *bytes, const uint32_t depth) {
    static const uint8_t order_10[16] = {4, 0, 4, 1, 4, 2, 4, 3, 9, 5, 9, 6, 9, 7, 9, 8};
    static const uint8_t order_12[16] = {2, 0, 2, 1, 5, 3, 5, 4, 8, 6, 8, 7, 11, 9, 11, 10};
    const vec_u16 words = load_picked(bytes, depth, depth == 10 ? order_10 : order_12);
    const vec_u16 lift =
        depth == 10 ? (vec_u16)((vec_u64){0} + 0x0001000400100040) : alternate(16, 1);
    return ((words & 0xff00) | ((words * lift) & 0x00ff)) >> (16 - depth);
}

/* Vector `index` of a group. */
SDC_INLINE vec_u16 unpack(const uint8_t *group, size_t index, const sdc_layout layout,
                          uint32_t shift) {
    const uint8_t *bytes = group + index * sdc_row_bytes(layout, WORD_LANES);
    switch (layout) {
    case SDC_LAYOUT_U8:
        return load_bytes_as_words(bytes);
    case SDC_LAYOUT_CSI2P_10:
        return unpack_csi2p(bytes, 10);
    case SDC_LAYOUT_CSI2P_12:
        return unpack_csi2p(bytes, 12);
    case SDC_LAYOUT_S16:
        return *(const vec_u16 *)bytes + SDC_SIGNED_BIAS;
    default:
        return in_register(bytes) >> shift;
    }
}

/* Returns the group's outlier mask. Most groups have none, so that is worked out only on demand. */
SDC_INLINE uint64_t load_group(const uint8_t *group, const sdc_layout layout,
                               word_settings settings, uint16_t *samples) {
    vec_u16 changed = {0};
#pragma GCC unroll 8
    for (size_t index = 0; index < SDC_GROUP / WORD_LANES; index++) {
        const vec_u16 word = unpack(group, index, layout, settings.shift);
        vec_u16 limited = word;
        if (!settings.unlimited)
            limited = least(greatest(word, settings.lo), settings.hi);
        changed |= word ^ limited;
        ((vec_u16 *)samples)[index] = limited - settings.lo;
    }
    if (settings.unlimited || __builtin_expect(!any_set(changed), 1))
        return 0;
    uint64_t inside = 0;
#pragma GCC unroll 1
    for (size_t index = 0; index < SDC_GROUP / WORD_LANES; index++) {
        const vec_u16 limited = ((const vec_u16 *)samples)[index] + settings.lo;
        const vec_i16 same = unpack(group, index, layout, settings.shift) == limited;
        inside |= (uint64_t)lane_bits(same) << (index * WORD_LANES);
    }
    return ~inside;
}

static size_t add_group(sdc_outlier_group *groups, size_t count, uint32_t x, uint32_t width,
                        uint64_t mask) {
    if (width - x < SDC_GROUP)
        mask &= ((uint64_t)1 << (width - x)) - 1;
    groups[count] = (sdc_outlier_group){.mask = mask, .x = x};
    return count + (mask != 0);
}

/* A copy of the group at x, for when it cannot be read in place: RGB, or the end of the row. */
SDC_INLINE void gather_group(const sdc_source *source, const sdc_layout layout, uint32_t x,
                             uint8_t *copy) {
    const size_t count = source->width - x < SDC_GROUP ? source->width - x : SDC_GROUP;
    const uint8_t *from = source->row + sdc_row_bytes(layout, (size_t)x * source->channels);
    if (source->channels == 1) {
        memcpy(copy, from, sdc_row_bytes(layout, count));
        return;
    }
    const size_t size = sdc_row_bytes(layout, 1);
    from += source->channel * size;
    for (size_t index = 0; index < count; index++)
        memcpy(copy + index * size, from + 3 * index * size, size);
}

SDC_INLINE size_t load_words_of(const sdc_source *source, const sdc_layout layout,
                                word_settings settings, uint16_t *samples,
                                sdc_outlier_group *groups) {
    const uint32_t width = source->width;
    const uint32_t in_place = source->channels == 1 && width > OVERREAD ? width - OVERREAD : 0;
    const uint8_t *group = source->row;
    size_t count = 0;
    uint32_t x = 0;
    for (; x + SDC_GROUP <= in_place; x += SDC_GROUP, group += sdc_row_bytes(layout, SDC_GROUP)) {
        const uint64_t mask = load_group(group, layout, settings, samples + x);
        if (mask)
            groups[count++] = (sdc_outlier_group){.mask = mask, .x = x};
    }
    uint8_t copy[SDC_GROUP * sizeof(uint16_t)] = {0};
    for (; x < width; x += SDC_GROUP) {
        gather_group(source, layout, x, copy);
        count = add_group(groups, count, x, width, load_group(copy, layout, settings, samples + x));
    }
    return count;
}

SDC_INLINE size_t load_any_words(const sdc_source *source, word_settings settings,
                                 uint16_t *samples, sdc_outlier_group *groups) {
    switch (source->layout) {
    case SDC_LAYOUT_U8:
        return load_words_of(source, SDC_LAYOUT_U8, settings, samples, groups);
    case SDC_LAYOUT_S16:
        return load_words_of(source, SDC_LAYOUT_S16, settings, samples, groups);
    case SDC_LAYOUT_CSI2P_10:
        return load_words_of(source, SDC_LAYOUT_CSI2P_10, settings, samples, groups);
    case SDC_LAYOUT_CSI2P_12:
        return load_words_of(source, SDC_LAYOUT_CSI2P_12, settings, samples, groups);
    default:
        if (!source->shift)
            return load_words_of(source, SDC_LAYOUT_U16, settings, samples, groups);
        settings.shift = source->shift;
        return load_words_of(source, SDC_LAYOUT_U16, settings, samples, groups);
    }
}

static size_t load_words(const sdc_source *source, const uint16_t lo[2], const uint16_t hi[2],
                         uint16_t *samples, sdc_outlier_group *groups) {
    const word_settings settings = {.lo = alternate(lo[0], lo[1]), .hi = alternate(hi[0], hi[1])};
    return load_any_words(source, settings, samples, groups);
}

static void unpack_words(const sdc_source *source, uint16_t *samples) {
    load_any_words(source, (word_settings){.unlimited = true}, samples, &(sdc_outlier_group){0});
}

/* The compiler vectorises this and the loops below; the results are IEEE's on every processor. */
static void take_roots(uint16_t *samples, size_t width, const float factors[2]) {
    float group_factors[SDC_GROUP];
    for (size_t x = 0; x < SDC_GROUP; x++)
        group_factors[x] = factors[x % 2];
    for (uint16_t *group = samples; group < samples + width; group += SDC_GROUP)
        for (size_t x = 0; x < SDC_GROUP; x++)
            group[x] = (uint16_t)(int32_t)(sqrtf(group[x]) * group_factors[x] + 0.5f);
}

SDC_INLINE void read_values(const sdc_source *source, const sdc_layout layout,
                            const size_t channels, uint32_t x, size_t count, double *values) {
    for (size_t index = 0; index < count; index++)
        values[index] = sdc_value_at(layout, source->shift, source->row,
                                     (x + index) * channels + source->channel);
}

/* Rounds to the grid by adding 2^52, which leaves the whole number in the low bits. */
SDC_INLINE uint64_t grid_group(const double *values, const double *lo, const double *hi,
                               const bool roots, double top, uint64_t *sums) {
    uint64_t mask = 0;
    for (uint64_t index = 0; index < SDC_GROUP; index++) {
        const double below_top = values[index] < hi[index] ? values[index] : hi[index];
        const double limited = below_top > lo[index] ? below_top : lo[index];
        const double share = (limited - lo[index]) / (hi[index] - lo[index]);
        const double lifted = (roots ? sqrt(share) : share) * top + 0x1p52;
        uint64_t bits;
        memcpy(&bits, &lifted, sizeof bits);
        sums[index] = bits & (((uint64_t)1 << 52) - 1);
        mask |= (uint64_t)(limited != values[index]) << index;
    }
    return mask;
}

static size_t load_values(const sdc_source *source, const sdc_window windows[2], bool roots,
                          double top, uint64_t *sums, sdc_outlier_group *groups) {
    double values[SDC_GROUP] = {0}, lo[SDC_GROUP], hi[SDC_GROUP];
    for (size_t index = 0; index < SDC_GROUP; index++) {
        lo[index] = windows[index % 2].lo;
        hi[index] = windows[index % 2].hi;
    }
    size_t count = 0;
    for (uint32_t x = 0; x < source->width; x += SDC_GROUP) {
        const size_t size = source->width - x < SDC_GROUP ? source->width - x : SDC_GROUP;
        if (source->channels == 1 && source->layout == SDC_LAYOUT_F64)
            read_values(source, SDC_LAYOUT_F64, 1, x, size, values);
        else if (source->channels == 1 && source->layout == SDC_LAYOUT_F32)
            read_values(source, SDC_LAYOUT_F32, 1, x, size, values);
        else
            read_values(source, source->layout, source->channels, x, size, values);
        const uint64_t mask = roots ? grid_group(values, lo, hi, true, top, sums + x)
                                    : grid_group(values, lo, hi, false, top, sums + x);
        count = add_group(groups, count, x, source->width, mask);
    }
    return count;
}

SDC_SIMD_END

void sdc_load_init_simd(sdc_encode_kernels *kernels) {
    kernels->load_words = load_words;
    kernels->unpack_words = unpack_words;
    kernels->take_roots = take_roots;
    kernels->load_values = load_values;
}
#endif
