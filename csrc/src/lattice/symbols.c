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

SDC_INLINE void choose(const uint32_t *activities, choices *chosen) {
    chosen->shifted = false;
    chosen->idle = true;
    for (size_t quad = 0; quad < SDC_CHUNK_QUADS; quad++) {
        const uint32_t level = level_of(activities[quad]), shift = level < 9 ? 0 : (level - 9) / 2;
        chosen->tables[quad] = level < 4 ? 0 : level < 13 ? level - 4 : 10 - level % 2;
        chosen->shifts[quad] = shift < MOST_SHIFT ? shift : MOST_SHIFT;
        chosen->shifted |= shift != 0;
        chosen->idle &= level == 0;
    }
}

SDC_INLINE bool summarise(const uint16_t *values, const choices *chosen, uint32_t *activities,
                          uint32_t *quads) {
    uint32_t sums[SDC_CHUNK_GROUPS] = {0};
    for (size_t quad = 0; quad < SDC_CHUNK_QUADS; quad++) {
        quads[quad] = chosen->tables[quad] << SDC_QUAD_BITS;
        for (size_t index = 0; index < 4; index++) {
            const uint32_t symbol =
                values[4 * quad + index] < ESCAPE ? values[4 * quad + index] : ESCAPE;
            quads[quad] |= symbol << 3 * index;
            sums[quad / 2] += symbol;
        }
    }
    for (size_t quad = 0; quad < SDC_CHUNK_QUADS; quad++)
        activities[quad] +=
            4 * (((sums[quad / 2] + 4) << chosen->shifts[quad]) - 4) - activities[quad] / 4;
    return escapes_in(values) != 0;
}

SDC_INLINE uint64_t escapes_in(const uint16_t *values) {
    uint64_t escapes = 0;
    for (size_t index = 0; index < SDC_CHUNK; index++)
        escapes |= (uint64_t)(values[index] >= ESCAPE) << index;
    return escapes;
}

SDC_INLINE void expand(const uint16_t *entries, uint16_t *values) {
    for (size_t index = 0; index < SDC_CHUNK; index++)
        values[index] = entries[index / 2] >> (8 + index % 2 * 4) & 7;
}

void sdc_symbols_init(sdc_symbol_kernels *kernels) {
    *kernels = (sdc_symbol_kernels){.write = write_line, .read = read_line};
}
