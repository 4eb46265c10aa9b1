#include "kernels.h"
#include "packing.h"
#include "simd.h"

#if SDC_SIMD
SDC_SIMD_BEGIN
#include "lanes.h"

SDC_INLINE void pack_streams(const uint16_t *codes, const uint32_t bits, uint8_t *packed) {
    vec_u16 word = {0};
#pragma GCC unroll 16
    for (uint32_t row = 0; row < SDC_BLOCK_CODES / SDC_STREAMS; row++) {
        const vec_u16 code = *(const vec_u16 *)(codes + row * SDC_STREAMS);
        const uint32_t filled = row * bits % 16;
        word |= code << filled;
        if (filled + bits >= 16) {
            *(vec_u16 *)(packed + row * bits / 16 * SDC_STREAMS * sizeof *codes) = word;
            word = filled + bits > 16 ? code >> (16 - filled) : (vec_u16){0};
        }
    }
}

static void pack_blocks(const uint16_t *codes, size_t blocks, uint32_t bits, uint8_t *packed) {
    for (; blocks; blocks--, codes += SDC_BLOCK_CODES, packed += bits * SDC_BLOCK_BYTES_PER_BIT) {
        for (size_t stream = 0; stream < SDC_STREAMS; stream += WORD_LANES) {
            switch (bits) {
#define SDC_CASE(depth)                                                                            \
    case depth:                                                                                    \
        pack_streams(codes + stream, depth, packed + stream * sizeof *codes);                      \
        break;
                SDC_EACH_DEPTH(SDC_CASE)
#undef SDC_CASE
            }
        }
    }
}

SDC_SIMD_END

void sdc_packing_init_simd(sdc_encode_kernels *kernels) {
    kernels->pack_blocks = pack_blocks;
}
#endif
