/* Streams of bits, lowest first. Neither side checks its bounds: callers leave room. */
#ifndef SDC_LATTICE_BITS_H
#define SDC_LATTICE_BITS_H

#include <string.h>

#include "simd.h"

/* The most bits that one call may put or get. */
enum { SDC_MOST_BITS = 56 };

typedef struct sdc_bit_writer {
    uint8_t *next; /* holds the pending bits already; eight bytes from here get overwritten */
    uint64_t pending;
    uint32_t count; /* of pending bits: below 8 between calls */
} sdc_bit_writer;

SDC_INLINE void sdc_put_bits(sdc_bit_writer *writer, uint64_t bits, uint32_t count) {
    const uint64_t pending = writer->pending | bits << writer->count;
    uint8_t *next = writer->next;
    count += writer->count;
    *writer = (sdc_bit_writer){next + count / 8, pending >> (count & 56), count % 8};
    memcpy(next, &pending, sizeof pending);
}

typedef struct sdc_bit_reader {
    const uint8_t *data;
    uint64_t position, end; /* in bits */
} sdc_bit_reader;

SDC_INLINE uint64_t sdc_peek_bits(const uint8_t *data, uint64_t position) {
    uint64_t bits;
    memcpy(&bits, data + (position >> 3), sizeof bits);
    return bits >> (position & 7);
}

SDC_INLINE uint64_t sdc_get_bits(sdc_bit_reader *reader, uint32_t count) {
    const uint64_t bits = sdc_peek_bits(reader->data, reader->position);
    reader->position += count;
    return bits & (((uint64_t)1 << count) - 1);
}

#endif
