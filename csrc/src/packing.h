/* The packed code stream.
 *
 * Codes run row by row, an RGB row as its red, then green, then blue samples. They are packed in
 * blocks of 256, as 16 interleaved bit streams, so that a vector unit needs only shifts: code i of
 * a block goes to stream i % 16, and the block is word 0 of every stream, then word 1, and so on.
 * Words have 16 bits and fill from their low end. What is left after the last whole block is one
 * such stream. */
#ifndef SDC_PACKING_H
#define SDC_PACKING_H

#include <stddef.h>
#include <stdint.h>

enum { SDC_STREAMS = 16, SDC_BLOCK_CODES = 256, SDC_BLOCK_BYTES_PER_BIT = SDC_BLOCK_CODES / 8 };

/* For switches that give each depth its own unrolled code. */
#define SDC_EACH_DEPTH(X) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8)

void sdc_pack_blocks_plain(const uint16_t *codes, size_t blocks, uint32_t bits, uint8_t *packed);
void sdc_pack_remainder(const uint16_t *codes, size_t count, uint32_t bits, uint8_t *packed);

/* Reads `count` codes, `stride` (1 or 2) apart, from code `first` of a stream of `total`. */
void sdc_unpack_codes(const uint8_t *packed, size_t total, uint32_t bits, size_t first,
                      size_t stride, size_t count, uint8_t *codes);

#endif
