#include "tables.h"

#include <pthread.h>

enum { PAIRS = 64 };

/* Code lengths in hexadecimal: a word for each second symbol, a digit for each first. They are the
 * best for rounded Gaussian noise, three tenths of it of uneven strength; no picture shaped them.
 * For the centred codes, nearly half of that noise had the strength that the usual step leaves.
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
        "0239abbb 265bbbbb 265bbbbb ababbbbb 9bbbbbbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "1339abbb 377bbbbb 477babbb abbbbbbb 9bbbbbbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "13487bab 45599bbb 45599bbb 799bbbbb 898bbbbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "23376bab 35588bbb 35488bbb 788aabbb 788aabbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "23367bab 35488bbb 35588bbb 788aabbb 788aabbb bbbbbbbb bbbbbbbb bbbbbbbb",
        "24466aab 34477aab 35477bbb 67799bbb 67799bbb aabbbbbb aaabbbbb bbbbbbbb",
        "34455778 44466888 44566878 56677999 56677999 77899aaa 78899aaa 88899bba",
        "334568ab 334679ab 445689bb 56679abb 7789abbb 899abbbb abbbbbbb bbbbbbbb",
        "34456789 44456789 44566799 55567899 666789aa 77789abb 8899abbb 999aabbb",
        "234679bb 335689bb 44678abb 6678abbb 788abbbb 9aabbbbb bbbbbbbb bbbbbbbb",
        "33456899 3455689a 445678aa 556789aa 66789abb 7889abbb 99aabbbb 9aabbbbb",
    }};

typedef struct {
    uint32_t bits, length;
} code;

static uint32_t quad_codes[SDC_CODEBOOKS][SDC_NO_QUAD + 1];
static sdc_code_tables code_tables[SDC_CODEBOOKS];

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

static void make_code_tables(sdc_codebook book) {
    sdc_code_tables *tables = &code_tables[book];
    for (uint32_t table = 0; table < SDC_TABLES; table++) {
        code codes[PAIRS];
        make_codes(book, table, codes);
        for (uint32_t pair = table == SDC_QUIET_TABLE; pair < PAIRS; pair++)
            for (uint32_t bits = codes[pair].bits; bits < 1u << SDC_LONGEST_CODE;
                 bits += 1u << codes[pair].length)
                tables->pairs[table][bits] =
                    (uint16_t)(codes[pair].length | pair % 8 << 8 | pair / 8 << 12);
        for (uint32_t bits = 0; bits < 1u << SDC_LONGEST_CODE; bits++) {
            const uint32_t entry = sdc_read_quad(tables, table, bits);
            tables->short_quads[table][bits] = (entry & 0xff) <= SDC_LONGEST_CODE ? entry : 0;
        }
    }
}

static void make_all_quad_codes(void) {
    make_quad_codes(SDC_LOPSIDED_CODES);
    make_quad_codes(SDC_CENTRED_CODES);
}

static void make_all_code_tables(void) {
    make_code_tables(SDC_LOPSIDED_CODES);
    make_code_tables(SDC_CENTRED_CODES);
}

const uint32_t *sdc_quad_codes(sdc_codebook codebook) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_all_quad_codes);
    return quad_codes[codebook];
}

const sdc_code_tables *sdc_code_tables_of(sdc_codebook codebook) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_all_code_tables);
    return &code_tables[codebook];
}
