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

/* At table << SDC_LONGEST_CODE | the next bits: the length, and the two symbols at bits 8 and 12.
 */
const uint16_t *sdc_pair_symbols(sdc_codebook codebook);

#endif
