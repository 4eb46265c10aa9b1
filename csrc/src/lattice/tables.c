#include "tables.h"

#include <pthread.h>

enum { PAIRS = 64 };

/* Code lengths in hexadecimal: a word for each second symbol, a digit for each first. They are the
 * best for rounded Gaussian noise, three tenths of it of uneven strength; no picture shaped them.
 */
static const char lengths[SDC_CODEBOOKS][SDC_TABLES][9 * 8] = {
    {
        "025abbbb 136bbbbb 569bbbbb 9abbbbbb bbbbbbbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "137abbbb 248bbbbb 689bbbbb 9abbbbbb bbbbbbbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "1357abbb 3458abbb 5579bbbb 789abbbb 9abbbbbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "23579bbb 23579bbb 4568abbb 678abbbb 99abbbbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "234679bb 335689bb 45579abb 5678abbb 7889bbbb 99abbbbb bbbbbbbb bbbbbbbb",
        "33456899 34467899 445678aa 556789aa 67789abb 8889abbb 99aabbbb 99aabbb9",
        "34456788 44556788 44566788 55667888 66677899 777889a9 888899aa 888899a8",
        "234578aa 345679aa 455689aa 56679abb 7788aabb 899aabbb aaabbbbb aaabbbba",
        "34456789 34556789 44567899 55667899 667789aa 77889aba 8899aaba 89999aa9",
        "234679bb 33568abb 44679abb 66789bbb 7889bbbb 99abbbbb bbbbbbbb bbbbbbbb",
        "33456899 34557899 4456789a 556789aa 66789aba 7889abbb 999abbbb 999aabb9",
    },
    {
        "025abbbb 136bbbbb 569bbbbb 9abbbbbb bbbbbbbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "137abbbb 248bbbbb 689bbbbb 9abbbbbb bbbbbbbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "1357abbb 3458abbb 5579bbbb 789abbbb 9abbbbbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "23579bbb 23579bbb 4568abbb 678abbbb 99abbbbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "234679bb 335689bb 45579abb 5678abbb 7889bbbb 99abbbbb bbbbbbbb bbbbbbbb",
        "33456899 34467899 445678aa 556789aa 67789abb 8889abbb 99aabbbb 99aabbb9",
        "34456788 44556788 44566788 55667888 66677899 777889a9 888899aa 888899a8",
        "234578aa 345679aa 455689aa 56679abb 7788aabb 899aabbb aaabbbbb aaabbbba",
        "34456789 34556789 44567899 55667899 667789aa 77889aba 8899aaba 89999aa9",
        "234679bb 33568abb 44679abb 66789bbb 7889bbbb 99abbbbb bbbbbbbb bbbbbbbb",
        "33456899 34557899 4456789a 556789aa 66789aba 7889abbb 999abbbb 999aabb9",
    }};

typedef struct {
    uint32_t bits, length;
} code;

static uint32_t quad_codes[SDC_CODEBOOKS][SDC_NO_QUAD + 1];
static uint16_t pair_symbols[SDC_CODEBOOKS][SDC_TABLES << SDC_LONGEST_CODE];

/* Canonical codes, reversed so that their first bit is the stream's lowest. */
static void make_codes(sdc_codebook book, uint32_t table, code codes[PAIRS]) {
    codes[0] = (code){0, 0};
    for (uint32_t length = 1, next = 0; length <= SDC_LONGEST_CODE; length++, next *= 2) {
        for (uint32_t pair = 0; pair < PAIRS; pair++) {
            if (lengths[book][table][pair + pair / 8] != "0123456789ab"[length])
                continue;
            codes[pair] = (code){0, length};
            for (uint32_t bit = 0; bit < length; bit++)
                codes[pair].bits |= (next >> bit & 1) << (length - 1 - bit);
            next++;
        }
    }
}

static code join(code first, code second) {
    return (code){first.bits | second.bits << first.length, first.length + second.length};
}

static void make_quad_codes(sdc_codebook book) {
    /* Neither pair follows, the first, the second, or both. */
    static const code prefixes[4] = {{0, 1}, {1, 2}, {3, 3}, {7, 3}};
    for (uint32_t table = 0; table < SDC_TABLES; table++) {
        code codes[PAIRS];
        make_codes(book, table, codes);
        for (uint32_t quad = 0; quad < PAIRS * PAIRS; quad++) {
            const uint32_t first = quad % PAIRS, second = quad / PAIRS;
            code both = join(codes[first], codes[second]);
            if (table == SDC_QUIET_TABLE)
                both = join(prefixes[(first != 0) + 2 * (second != 0)], both);
            quad_codes[book][table << SDC_QUAD_BITS | quad] =
                both.bits << SDC_LENGTH_BITS | both.length;
        }
    }
}

static void make_pair_symbols(sdc_codebook book) {
    for (uint32_t table = 0; table < SDC_TABLES; table++) {
        code codes[PAIRS];
        make_codes(book, table, codes);
        for (uint32_t pair = table == SDC_QUIET_TABLE; pair < PAIRS; pair++)
            for (uint32_t bits = codes[pair].bits; bits < 1u << SDC_LONGEST_CODE;
                 bits += 1u << codes[pair].length)
                pair_symbols[book][table << SDC_LONGEST_CODE | bits] =
                    (uint16_t)(codes[pair].length | pair % 8 << 8 | pair / 8 << 12);
    }
}

static void make_all_quad_codes(void) {
    make_quad_codes(SDC_LOPSIDED_CODES);
    make_quad_codes(SDC_CENTRED_CODES);
}

static void make_all_pair_symbols(void) {
    make_pair_symbols(SDC_LOPSIDED_CODES);
    make_pair_symbols(SDC_CENTRED_CODES);
}

const uint32_t *sdc_quad_codes(sdc_codebook codebook) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_all_quad_codes);
    return quad_codes[codebook];
}

const uint16_t *sdc_pair_symbols(sdc_codebook codebook) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_all_pair_symbols);
    return pair_symbols[codebook];
}
