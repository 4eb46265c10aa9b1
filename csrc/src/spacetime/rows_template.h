/* The kernels that the compiler vectorises by itself. rows.c and rows_simd.c both include this. */

/* Before a loop whose turns do not depend on one another. */
#ifdef __clang__
#define APART _Pragma("clang loop vectorize(assume_safety)")
#pragma clang diagnostic ignored "-Wpass-failed"
#else
#define APART _Pragma("GCC ivdep")
#endif

SDC_INLINE uint16_t word_at(const uint8_t *words, size_t index) {
    uint16_t word;
    memcpy(&word, words + index * sizeof word, sizeof word);
    return word;
}

/* Of a group of 2 * planes samples, this one is in line 2 * plane + side. */
SDC_INLINE size_t line_of(size_t index, size_t planes) {
    return index % planes * 2 + index / planes;
}

SDC_INLINE uint32_t split_planes(const sdc_geometry *geometry, const size_t planes,
                                 const uint8_t *restrict words, uint16_t *restrict lines) {
    const size_t width = geometry->format.width, pitch = geometry->pitch, group = 2 * planes;
    const size_t whole = width / group;
    uint16_t bits = 0;
    APART
    for (size_t pair = 0; pair < whole; pair++)
        for (size_t index = 0; index < group; index++)
            bits |= lines[line_of(index, planes) * pitch + pair] =
                word_at(words, group * pair + index);
    /* The last group is filled with copies of each plane's last sample. */
    for (size_t index = 0; whole < geometry->pairs && index < group; index++) {
        size_t x = group * whole + index;
        while (x >= width)
            x -= x < planes ? x : planes;
        bits |= lines[line_of(index, planes) * pitch + whole] = word_at(words, x);
    }
    return bits;
}

static uint32_t split(const sdc_geometry *geometry, const uint8_t *words, uint16_t *lines) {
    return geometry->planes_in_row == 2 ? split_planes(geometry, 2, words, lines)
                                        : split_planes(geometry, 1, words, lines);
}

SDC_INLINE void join_planes(const sdc_geometry *geometry, const size_t planes,
                            uint16_t *const given[4], const uint16_t *picture, uint16_t *words) {
    const size_t pitch = geometry->pitch, group = 2 * planes;
    const uint16_t *lines[4] = {given[0], given[1], given[group - 2], given[group - 1]};
    APART
    for (size_t pair = 0; pair < pitch; pair++) {
        for (size_t index = 0; index < group; index++) {
            const size_t line = line_of(index, planes);
            words[group * pair + index] =
                (uint16_t)(lines[line][pair] + picture[line * pitch + pair]);
        }
    }
}

static void join(const sdc_geometry *geometry, uint16_t *const lines[4], const uint16_t *picture,
                 uint16_t *words) {
    if (geometry->planes_in_row == 2)
        join_planes(geometry, 2, lines, picture, words);
    else
        join_planes(geometry, 1, lines, picture, words);
}

static bool round_to_units(const double *samples, double unit, size_t count, int32_t *units,
                           uint16_t *words) {
    /* Adding this leaves the nearest whole number in a double's low bits. */
    const double lift = 0x1.8p52, scale = 1 / unit;
    uint64_t lifted_zero, outside = 0;
    memcpy(&lifted_zero, &lift, sizeof lift);
    for (size_t x = 0; x < count; x++) {
        const double lifted = samples[x] * scale + lift;
        uint64_t bits;
        memcpy(&bits, &lifted, sizeof bits);
        outside |= (bits - lifted_zero + (1u << 30)) >> 31;
        units[x] = (int32_t)(uint32_t)bits;
        words[x] = (uint16_t)bits;
    }
    return !outside;
}

SDC_INLINE int32_t nearest_with(uint16_t word, int32_t near) {
    return (int32_t)((uint32_t)near + (uint32_t)((int32_t)((word - (uint32_t)near) << 16) >> 16));
}

static void unwrap(const uint16_t *words, const int32_t *near, size_t count, int32_t *results) {
    APART
    for (size_t x = 0; x < count; x++)
        results[x] = nearest_with(words[x], near[x]);
}

static void unwrap_words(const uint16_t *words, const uint8_t *near, uint32_t bias, size_t count,
                         int32_t *restrict results) {
    for (size_t x = 0; x < count; x++)
        results[x] = nearest_with(words[x], (word_at(near, x) ^ (int32_t)bias) - (int32_t)bias);
}

static bool has_carries(const int32_t *values, const int32_t *above, size_t count) {
    uint32_t bits = 0;
    for (size_t x = 0; x < count; x++)
        bits |= (uint32_t)values[x] - (uint32_t)above[x] + 0x8000;
    return bits >> 16;
}

/* The sums wrap, so the mean is found by its distance from the last row. */
static void add(const uint16_t *lines, size_t count, bool first, uint32_t shift,
                uint16_t *restrict sums) {
    const uint16_t others = (uint16_t)((1u << shift) - 1), half = (uint16_t)(1u << shift >> 1);
    const int16_t weight = (int16_t)(0x4000 >> shift);
    if (first)
        memcpy(sums, lines, count * sizeof *sums);
    for (size_t x = 0; !first && !shift && x < count; x++)
        sums[x] = (uint16_t)(sums[x] + lines[x]);
    for (size_t x = 0; shift && x < count; x++) {
        const int16_t excess = (int16_t)(sums[x] - others * lines[x] + half);
        sums[x] = (uint16_t)(lines[x] + (excess * weight >> 14));
    }
}

static void to_doubles(const int32_t *values, double unit, size_t count, size_t stride,
                       double *to) {
    for (size_t x = 0; stride == 1 && x < count; x++)
        to[x] = values[x] * unit;
    for (size_t x = 0; stride != 1 && x < count; x++)
        to[x * stride] = values[x] * unit;
}

static void to_floats(const int32_t *values, double unit, size_t count, size_t stride, float *to) {
    for (size_t x = 0; stride == 1 && x < count; x++)
        to[x] = (float)(values[x] * unit);
    for (size_t x = 0; stride != 1 && x < count; x++)
        to[x * stride] = (float)(values[x] * unit);
}

#define SPACETIME_KERNELS                                                                          \
    (sdc_spacetime_kernels) {                                                                      \
        quantize, restore, split, join, round_to_units, unwrap, unwrap_words, has_carries, add,    \
            to_doubles, to_floats                                                                  \
    }
