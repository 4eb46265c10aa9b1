/* The fixed Huffman codes for pairs of symbols, in the forms that the coder looks up. */
#ifndef SDC_LATTICE_TABLES_H
#define SDC_LATTICE_TABLES_H

#include <stdint.h>

enum {
    SDC_TABLES = 11,
    SDC_QUIET_TABLE = 0, /* has no code for two zeros: a prefix says which of two pairs follow */
    SDC_LONGEST_CODE = 11,
    SDC_QUAD_BITS = 12, /* four symbols of three bits, the first lowest */
    SDC_LENGTH_BITS = 7,
    SDC_NO_QUAD = SDC_TABLES << SDC_QUAD_BITS /* an entry that writes nothing */
};

/* A lattice's residuals are likelier on one side of 0. Those of spacetime are centred on it. */
typedef enum { SDC_LOPSIDED_CODES, SDC_CENTRED_CODES, SDC_CODEBOOKS } sdc_codebook;

/* At table << SDC_QUAD_BITS | quad: both pairs' bits, above their length. */
const uint32_t *sdc_quad_codes(sdc_codebook codebook);

/* Both are looked up by a stream's next SDC_LONGEST_CODE bits. */
typedef struct sdc_code_tables {
    /* The pair's length, and its two symbols at bits 8 and 12. */
    uint16_t pairs[SDC_TABLES][1 << SDC_LONGEST_CODE];
    /* What sdc_read_quad gives, or 0 if the quad is longer than those bits. */
    uint32_t short_quads[SDC_TABLES][1 << SDC_LONGEST_CODE];
} sdc_code_tables;

const sdc_code_tables *sdc_code_tables_of(sdc_codebook codebook);

/* The length of the quad that starts these bits, and its symbols at bits 8, 12, 24 and 28. */
static inline uint32_t sdc_read_quad(const sdc_code_tables *tables, uint32_t table, uint64_t bits) {
    /* The quiet table's prefix: its length, and a bit for each pair that follows. */
    static const uint8_t lengths[8] = {1, 2, 1, 3, 1, 2, 1, 3}, pairs[8] = {0, 1, 0, 2, 0, 1, 0, 3};
    const uint32_t present = table == SDC_QUIET_TABLE ? pairs[bits & 7] : 3;
    uint32_t used = table == SDC_QUIET_TABLE ? lengths[bits & 7] : 0, symbols = 0;
    for (uint32_t pair = 0; pair < 2; pair++) {
        const uint32_t next = (uint32_t)(bits >> used) & ((1u << SDC_LONGEST_CODE) - 1);
        const uint32_t entry = present >> pair & 1 ? tables->pairs[table][next] : 0;
        used += entry & 0xff;
        symbols |= (entry & 0xff00) << 16 * pair;
    }
    return symbols | used;
}

#endif
