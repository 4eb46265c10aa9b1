/* Entropy-codes a line's residuals.
 *
 * Each group of eight is coded as the groups above it suggest: their running sum, its activity,
 * picks a table and how many low bits go raw. No choice waits for the group to the left, so all
 * but the look-ups is done in vectors. */
#ifndef SDC_LATTICE_SYMBOLS_H
#define SDC_LATTICE_SYMBOLS_H

#include <stdbool.h>

#include "bits.h"
#include "tables.h"

enum {
    SDC_CHUNK = 64, /* samples */
    SDC_CHUNK_GROUPS = 8,
    SDC_CHUNK_QUADS = 16,
    SDC_ACTIVITY_BITS = 5,
    SDC_MOST_ACTIVITY_EXPONENT = 22,
    SDC_CHUNK_ROOM = 512 /* more bytes than a chunk can take of any stream, sound or not */
};

/* A group's two quads go to a stream each, so that a decoder can look up both at once. */
enum { SDC_FIRST_QUADS, SDC_SECOND_QUADS, SDC_EXTRAS, SDC_STREAMS };

static inline size_t sdc_chunk_count(size_t samples) {
    return (samples + SDC_CHUNK - 1) / SDC_CHUNK;
}

/* Buffers hold whole chunks, and activities past the last group are 0. */
typedef struct sdc_residuals {
    uint16_t *values;
    uint32_t *activities; /* one for each group */
    size_t count;
    sdc_codebook codebook;
    uintptr_t upcoming[2]; /* memory that the next row needs, two bytes for each sample here */
} sdc_residuals;

typedef struct sdc_symbol_kernels {
    /* Overwrites the values. */
    void (*write)(const sdc_residuals *line, sdc_bit_writer writers[SDC_STREAMS]);
    /* False if a stream ends early. Each may be read SDC_CHUNK_ROOM bytes past its end. */
    bool (*read)(const sdc_residuals *line, sdc_bit_reader readers[SDC_STREAMS]);
} sdc_symbol_kernels;

/* The fastest that may run. */
void sdc_symbols_init(sdc_symbol_kernels *kernels);
void sdc_symbols_init_simd(sdc_symbol_kernels *kernels);

/* Sets the activities to suit a first line whose mean is that of its residuals from `skipped` on.
 */
void sdc_put_first_activity(const sdc_residuals *line, size_t skipped, sdc_bit_writer *extras);
bool sdc_get_first_activity(const sdc_residuals *line, sdc_bit_reader *extras);

#endif
