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

/* Exp-Golomb: as many zeros as number + 1 has bits below its highest, a one, and those bits. */
SDC_INLINE void sdc_put_number(sdc_bit_writer *writer, uint32_t number) {
    const uint32_t zeros = 31 - (uint32_t)__builtin_clz(number + 1);
    sdc_put_bits(writer, (uint64_t)(2 * (number + 1 - (1u << zeros)) + 1) << zeros, 2 * zeros + 1);
}

/* No more zeros than these are counted. */
SDC_INLINE uint32_t sdc_get_number_within(sdc_bit_reader *reader, const uint32_t most_zeros) {
    const uint32_t next = (uint32_t)sdc_peek_bits(reader->data, reader->position);
    const uint32_t zeros = (uint32_t)__builtin_ctz(next | 1u << most_zeros);
    return (uint32_t)(sdc_get_bits(reader, 2 * zeros + 1) >> (zeros + 1)) + (1u << zeros) - 1;
}

SDC_INLINE uint32_t sdc_get_number(sdc_bit_reader *reader) {
    return sdc_get_number_within(reader, 24);
}

/* The numbers stand for 0, -1, 1, -2, 2 and so on. */
SDC_INLINE void sdc_put_signed(sdc_bit_writer *writer, int32_t value) {
    sdc_put_number(writer, (uint32_t)(value < 0 ? -1 - 2 * value : 2 * value));
}

SDC_INLINE int32_t sdc_get_signed(sdc_bit_reader *reader) {
    const int32_t number = (int32_t)sdc_get_number(reader);
    return number % 2 ? -1 - number / 2 : number / 2;
}

#endif
