/* The coder's steps in plain C, which define the results. */
#include "symbols.h"

#include "symbols_template.h"

/* Two for each doubling: 1 from 8, 2 from 12, 3 from 16, and so on. */
static uint32_t level_of(uint32_t activity) {
    if (activity < IDLE_BELOW)
        return 0;
    const uint32_t exponent = 31 - (uint32_t)__builtin_clz(activity);
    return 2 * exponent - 5 + (activity >> (exponent - 1) & 1);
}

SDC_INLINE void choose(const uint32_t *activities, const bool unshifted, choices *chosen) {
    (void)unshifted;
    chosen->kind = IDLE;
    for (size_t group = 0; group < SDC_CHUNK_GROUPS; group++) {
        const uint32_t level = level_of(activities[group]), shift = level < 9 ? 0 : (level - 9) / 2;
        chosen->tables[group] = level < 4 ? 0 : level < 13 ? level - 4 : 10 - level % 2;
        chosen->shifts[group] = shift < MOST_SHIFT ? shift : MOST_SHIFT;
        if (level && chosen->kind != SHIFTED)
            chosen->kind = shift ? SHIFTED : USUAL;
    }
}

SDC_INLINE bool summarise(const uint16_t *values, const choices *chosen, uint32_t *activities,
                          uint32_t *quads) {
    uint32_t sums[SDC_CHUNK_GROUPS] = {0};
    for (size_t quad = 0; quad < SDC_CHUNK_QUADS; quad++) {
        quads[quad] = chosen->tables[quad / 2] << SDC_QUAD_BITS;
        for (size_t index = 0; index < 4; index++) {
            const uint32_t symbol =
                values[4 * quad + index] < ESCAPE ? values[4 * quad + index] : ESCAPE;
            quads[quad] |= symbol << 3 * index;
            sums[quad / 2] += symbol;
        }
    }
    for (size_t group = 0; group < SDC_CHUNK_GROUPS; group++) {
        /* It rises slowly, and falls at once below an edge. */
        const uint32_t size = ((sums[group] + 4) << chosen->shifts[group]) - 4;
        const uint32_t average = activities[group] - activities[group] / 4 + 4 * size;
        activities[group] = average < 32 * size + 64 ? average : 32 * size + 64;
    }
    return escapes_in(values) != 0;
}

SDC_INLINE uint64_t escapes_in(const uint16_t *values) {
    uint64_t escapes = 0;
    for (size_t index = 0; index < SDC_CHUNK; index++)
        escapes |= (uint64_t)(values[index] >= ESCAPE) << index;
    return escapes;
}

SDC_INLINE void expand(const uint32_t *entries, uint16_t *values) {
    for (size_t index = 0; index < SDC_CHUNK; index++)
        values[index] = entries[index / 4] >> (8 + index % 2 * 4 + index / 2 % 2 * 16) & 7;
}

void sdc_symbols_init(sdc_symbol_kernels *kernels) {
    *kernels = (sdc_symbol_kernels){.write = write_line, .read = read_line};
#if SDC_SIMD
    if (sdc_simd_enabled())
        sdc_symbols_init_simd(kernels);
#endif
}

static void start_activities(const sdc_residuals *line, uint32_t exponent) {
    for (size_t group = 0; group < sdc_chunk_count(line->count) * SDC_CHUNK_GROUPS; group++)
        line->activities[group] = 8 * group < line->count ? 1u << exponent : 0;
}

/* An activity settles at 128 times the mean residual. */
void sdc_put_first_activity(const sdc_residuals *line, size_t skipped, sdc_bit_writer *extras) {
    uint64_t sum = 0;
    for (size_t x = skipped; x < line->count; x++)
        sum += line->values[x];
    uint32_t exponent = 0;
    while (exponent < SDC_MOST_ACTIVITY_EXPONENT && (uint64_t)line->count << exponent < 80 * sum)
        exponent++;
    sdc_put_bits(extras, exponent, SDC_ACTIVITY_BITS);
    start_activities(line, exponent);
}

bool sdc_get_first_activity(const sdc_residuals *line, sdc_bit_reader *extras) {
    const uint32_t exponent = (uint32_t)sdc_get_bits(extras, SDC_ACTIVITY_BITS);
    if (exponent <= SDC_MOST_ACTIVITY_EXPONENT)
        start_activities(line, exponent);
    return exponent <= SDC_MOST_ACTIVITY_EXPONENT;
}
