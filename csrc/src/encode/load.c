/* From the source's layout to the quantizer's input, in plain C. */
#include <math.h>

#include "image.h"
#include "kernels.h"

static size_t mark_outlier(sdc_outlier_group *groups, size_t count, uint32_t x) {
    const uint32_t first = x - x % SDC_GROUP;
    if (!count || groups[count - 1].x != first)
        groups[count++] = (sdc_outlier_group){.x = first};
    groups[count - 1].mask |= (uint64_t)1 << (x - first);
    return count;
}

static size_t load_words(const sdc_source *source, const uint16_t lo[2], const uint16_t hi[2],
                         uint16_t *samples, sdc_outlier_group *groups) {
    const sdc_source from = *source;
    size_t count = 0;
    for (uint32_t x = 0; x < from.width; x++) {
        uint16_t word =
            sdc_word_at(from.layout, from.shift, from.row, x * from.channels + from.channel);
        if (word < lo[x % 2] || word > hi[x % 2]) {
            word = word < lo[x % 2] ? lo[x % 2] : hi[x % 2];
            count = mark_outlier(groups, count, x);
        }
        samples[x] = word - lo[x % 2];
    }
    return count;
}

static void unpack_words(const sdc_source *source, uint16_t *samples) {
    load_words(source, (uint16_t[]){0, 0}, (uint16_t[]){0xffff, 0xffff}, samples, NULL);
}

static void take_roots(uint16_t *samples, size_t width, const float factors[2]) {
    for (size_t x = 0; x < width; x++)
        samples[x] = (uint16_t)(sqrtf(samples[x]) * factors[x % 2] + 0.5f);
}

static size_t load_values(const sdc_source *source, const sdc_window windows[2], bool roots,
                          double top, uint64_t *sums, sdc_outlier_group *groups) {
    const sdc_source from = *source;
    size_t count = 0;
    for (uint32_t x = 0; x < from.width; x++) {
        const sdc_window window = windows[x % 2];
        double value =
            sdc_value_at(from.layout, from.shift, from.row, x * from.channels + from.channel);
        if (!(value >= window.lo && value <= window.hi)) {
            value = value < window.lo ? window.lo : window.hi;
            count = mark_outlier(groups, count, x);
        }
        const double share = (value - window.lo) / (window.hi - window.lo);
        sums[x] = (uint64_t)rint((roots ? sqrt(share) : share) * top);
    }
    return count;
}

void sdc_load_init(sdc_encode_kernels *kernels) {
    kernels->load_words = load_words;
    kernels->unpack_words = unpack_words;
    kernels->take_roots = take_roots;
    kernels->load_values = load_values;
}
