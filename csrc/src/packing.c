#include "packing.h"

#include <string.h>

/* 128 bits wide, which every x86-64 and 64-bit ARM processor has without asking. */
typedef uint16_t words __attribute__((vector_size(16)));
typedef uint8_t bytes __attribute__((vector_size(8)));

void sdc_pack_blocks_plain(const uint16_t *codes, size_t blocks, uint32_t bits, uint8_t *packed) {
    for (; blocks; blocks--, codes += SDC_BLOCK_CODES) {
        uint32_t pending[SDC_STREAMS] = {0}, filled = 0;
        for (size_t row = 0; row < SDC_BLOCK_CODES; row += SDC_STREAMS) {
            for (size_t stream = 0; stream < SDC_STREAMS; stream++)
                pending[stream] |= (uint32_t)codes[row + stream] << filled;
            filled += bits;
            if (filled < 16)
                continue;
            filled -= 16;
            for (size_t stream = 0; stream < SDC_STREAMS; stream++) {
                const uint16_t word = (uint16_t)pending[stream];
                memcpy(packed, &word, sizeof word);
                packed += sizeof word;
                pending[stream] >>= 16;
            }
        }
    }
}

void sdc_pack_remainder(const uint16_t *codes, size_t count, uint32_t bits, uint8_t *packed) {
    uint32_t pending = 0, filled = 0;
    for (size_t index = 0; index < count; index++) {
        pending |= (uint32_t)codes[index] << filled;
        for (filled += bits; filled >= 8; filled -= 8, pending >>= 8)
            *packed++ = (uint8_t)pending;
    }
    if (filled)
        *packed = (uint8_t)pending;
}

static inline __attribute__((always_inline)) void
unpack_block_of(const uint8_t *block, const uint32_t bits, uint8_t *codes) {
    for (size_t stream = 0; stream < SDC_STREAMS; stream += sizeof(bytes)) {
#pragma GCC unroll 16
        for (uint32_t row = 0; row < SDC_BLOCK_CODES / SDC_STREAMS; row++) {
            const uint32_t word = row * bits / 16, shift = row * bits % 16;
            words low, high;
            memcpy(&low, block + 2 * (word * SDC_STREAMS + stream), sizeof low);
            low >>= shift;
            if (shift + bits > 16) {
                memcpy(&high, block + 2 * ((word + 1) * SDC_STREAMS + stream), sizeof high);
                low |= high << (16 - shift);
            }
            const bytes narrow = __builtin_convertvector(low & (uint16_t)((1u << bits) - 1), bytes);
            memcpy(codes + row * SDC_STREAMS + stream, &narrow, sizeof narrow);
        }
    }
}

static void unpack_block(const uint8_t *block, uint32_t bits, uint8_t *codes) {
    switch (bits) {
#define SDC_CASE(depth)                                                                            \
    case depth:                                                                                    \
        unpack_block_of(block, depth, codes);                                                      \
        break;
        SDC_EACH_DEPTH(SDC_CASE)
#undef SDC_CASE
    }
}

static void unpack_remainder(const uint8_t *packed, size_t count, uint32_t bits, uint8_t *codes) {
    uint32_t pending = 0, filled = 0;
    for (size_t index = 0; index < count; index++, filled -= bits, pending >>= bits) {
        if (filled < bits) {
            pending |= (uint32_t)*packed++ << filled;
            filled += 8;
        }
        codes[index] = (uint8_t)(pending & ((1u << bits) - 1));
    }
}

void sdc_unpack_codes(const uint8_t *packed, size_t total, uint32_t bits, size_t first,
                      size_t stride, size_t count, uint8_t *codes) {
    while (count) {
        const size_t skipped = first % SDC_BLOCK_CODES, start = first - skipped;
        const uint8_t *source = packed + start / 8 * bits;
        uint8_t block[SDC_BLOCK_CODES];
        if (total - start >= SDC_BLOCK_CODES)
            unpack_block(source, bits, block);
        else
            unpack_remainder(source, total - start, bits, block);

        const size_t available = (SDC_BLOCK_CODES - skipped + stride - 1) >> (stride - 1);
        const size_t taken = available < count ? available : count;
        if (stride == 1)
            memcpy(codes, block + skipped, taken);
        else
            for (size_t index = 0; index < taken; index++)
                codes[index] = block[skipped + 2 * index];
        codes += taken;
        first += taken * stride;
        count -= taken;
    }
}
