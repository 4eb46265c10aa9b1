/* The coder's walk over a line, around four steps on a chunk that the including file supplies. */

enum { ESCAPE = 7, MOST_SHIFT = 13, IDLE_BELOW = 8, SHIFTED_FROM = 256 };

/* How each group of a chunk is coded. */
typedef struct {
    uint32_t tables[SDC_CHUNK_GROUPS], shifts[SDC_CHUNK_GROUPS];
    /* SHIFTED if some shift is not 0, and IDLE if every activity is below IDLE_BELOW. */
    enum { USUAL, SHIFTED, IDLE } kind;
} choices;

/* With `unshifted`, only the kind need be right if some shift is not 0. */
SDC_INLINE void choose(const uint32_t *activities, const bool unshifted, choices *chosen);

/* Takes values that have lost their raw bits. Writes each quad's place in sdc_quad_codes, and
 * brings the activities up to date. Returns true if any value reaches ESCAPE. */
SDC_INLINE bool summarise(const uint16_t *values, const choices *chosen, uint32_t *activities,
                          uint32_t *quads);

/* A bit for each value that reaches ESCAPE. */
SDC_INLINE uint64_t escapes_in(const uint16_t *values);

/* The symbols in a chunk's entries of sdc_read_quad. */
SDC_INLINE void expand(const uint32_t *entries, uint16_t *values);

/* A bit for each group that has raw bits. */
SDC_INLINE uint32_t shifted_groups(const choices *chosen) {
    uint32_t groups = 0;
    for (size_t group = 0; chosen->kind == SHIFTED && group < SDC_CHUNK_GROUPS; group++)
        groups |= (uint32_t)(chosen->shifts[group] != 0) << group;
    return groups;
}

static const uint64_t EACH_WORD = 0x0001000100010001, EVEN_WORDS = 0x0000ffff0000ffff;

SDC_INLINE void put_raw_bits(uint16_t *quad, uint32_t shift, sdc_bit_writer *extras) {
    uint64_t words;
    memcpy(&words, quad, sizeof words);
    uint64_t low = words & ((EACH_WORD << shift) - EACH_WORD);
    words = (words ^ low) >> shift;
    memcpy(quad, &words, sizeof words);
    low = (low & EVEN_WORDS) | (low >> 16 & EVEN_WORDS) << shift;
    sdc_put_bits(extras, (uint32_t)low | low >> 32 << 2 * shift, 4 * shift);
}

SDC_INLINE void get_raw_bits(uint16_t *quad, uint32_t shift, sdc_bit_reader *extras) {
    const uint64_t bits = sdc_get_bits(extras, 4 * shift);
    const uint64_t halves = (bits & ((1u << 2 * shift) - 1)) | bits >> 2 * shift << 32;
    const uint64_t mask = ((EACH_WORD << shift) - EACH_WORD) & EVEN_WORDS;
    uint64_t words;
    memcpy(&words, quad, sizeof words);
    words = words << shift | (halves & mask) | (halves >> shift & mask) << 16;
    memcpy(quad, &words, sizeof words);
}

/* Writes every other quad. Four codes nearly always fit in one word. */
__attribute__((noinline)) static void put_quads(const uint32_t *codes, const uint32_t *quads,
                                                const uint32_t *end, sdc_bit_writer *stream) {
    sdc_bit_writer writer = *stream;
    for (; quads < end; quads += 8) {
        uint64_t bits = 0, count = 0;
#pragma GCC unroll 4
        for (size_t group = 4; group--;) {
            /* Rotating spares a copy. The lengths end up above the bits that are kept. */
            const uint64_t code = codes[quads[2 * group]];
            bits = bits << (code & 63) | (code >> SDC_LENGTH_BITS | code << (64 - SDC_LENGTH_BITS));
            count += code;
        }
        count %= 1 << SDC_LENGTH_BITS;
        if (__builtin_expect(count <= SDC_MOST_BITS, 1)) {
            sdc_put_bits(&writer, bits & (((uint64_t)1 << SDC_MOST_BITS) - 1), (uint32_t)count);
            continue;
        }
#pragma GCC unroll 1
        for (size_t group = 0; group < 4; group++) {
            const uint32_t code = codes[quads[2 * group]];
            sdc_put_bits(&writer, code >> SDC_LENGTH_BITS, code & 63);
        }
    }
    *stream = writer;
}

SDC_INLINE bool all_zero(const uint32_t *quads) {
    uint32_t any = 0;
    for (size_t quad = 0; quad < SDC_CHUNK_QUADS; quad++)
        any |= quads[quad];
    return !any;
}

/* The quads of the whole groups that hold `left` samples, within a chunk. */
SDC_INLINE size_t quads_for(size_t left) {
    return left < SDC_CHUNK ? (left + 7) / 8 * 2 : SDC_CHUNK_QUADS;
}

SDC_INLINE void put_escapes(const uint16_t *values, sdc_bit_writer *extras) {
    for (uint64_t escapes = escapes_in(values); escapes; escapes &= escapes - 1)
        sdc_put_number(extras, values[__builtin_ctzll(escapes)] - ESCAPE);
}

/* Writes a chunk's extra bits, and returns false if its quads are not to follow. */
__attribute__((noinline)) static bool start_any_chunk(uint16_t *values, uint32_t *activities,
                                                      uint32_t *quads, sdc_bit_writer *stream) {
    sdc_bit_writer extras = *stream;
    choices chosen;
    choose(activities, false, &chosen);
    for (uint32_t groups = shifted_groups(&chosen); groups; groups &= groups - 1) {
        const size_t group = (size_t)__builtin_ctz(groups);
        put_raw_bits(values + 8 * group, chosen.shifts[group], &extras);
        put_raw_bits(values + 8 * group + 4, chosen.shifts[group], &extras);
    }
    const bool escaped = summarise(values, &chosen, activities, quads);
    const bool empty = chosen.kind == IDLE && all_zero(quads);
    if (chosen.kind == IDLE)
        sdc_put_bits(&extras, !empty, 1);
    if (escaped)
        put_escapes(values, &extras);
    *stream = extras;
    return !empty;
}

static void write_line(const sdc_residuals *line, sdc_bit_writer writers[SDC_STREAMS]) {
    enum { STRETCH = 32 * SDC_CHUNK, CACHE_LINE = 64 };
    const uint32_t *codes = sdc_quad_codes(line->codebook);
    uint16_t *values = line->values, *const last = values + line->count;
    uint32_t *activities = line->activities;
    uintptr_t upcoming[2] = {line->upcoming[0], line->upcoming[1]};
    memset(last, 0, SDC_CHUNK * sizeof *values);
    while (values < last) {
        uint32_t quads[STRETCH / 4 + 8], *next = quads;
        bool follow = true;
        const uint16_t *end = last - values < STRETCH ? last : values + STRETCH;
        while (values < end) {
            /* Without a call in it, this loop keeps its constants in registers. */
            for (choices chosen; values < end; next += SDC_CHUNK_QUADS, follow = true) {
                for (size_t index = 0; index < 4; upcoming[index++ % 2] += CACHE_LINE)
                    __builtin_prefetch((const void *)upcoming[index % 2], 0, 2);
                choose(activities, true, &chosen);
                if (chosen.kind != USUAL)
                    break;
                if (__builtin_expect(summarise(values, &chosen, activities, next), 0))
                    put_escapes(values, &writers[SDC_EXTRAS]);
                values += SDC_CHUNK, activities += SDC_CHUNK_GROUPS;
            }
            if (values < end) {
                follow = start_any_chunk(values, activities, next, &writers[SDC_EXTRAS]);
                next += follow * SDC_CHUNK_QUADS;
                values += SDC_CHUNK, activities += SDC_CHUNK_GROUPS;
            }
        }
        if (follow && values > last)
            next -= (size_t)(values - last) / 8 * 2;
        for (size_t index = 0; index < 8; index++)
            next[index] = SDC_NO_QUAD;
        put_quads(codes, quads, next, &writers[SDC_FIRST_QUADS]);
        put_quads(codes, quads + 1, next, &writers[SDC_SECOND_QUADS]);
    }
}

/* Takes nothing, and returns 0, if the quad is long. */
SDC_INLINE uint32_t take_short_quad(const uint32_t *short_quads, uint64_t *bits) {
    const uint32_t entry = short_quads[*bits & ((1u << SDC_LONGEST_CODE) - 1)];
    *bits >>= entry & 63;
    return entry;
}

SDC_INLINE void get_symbols(const choices *chosen, size_t quads, const sdc_code_tables *tables,
                            sdc_bit_reader readers[SDC_STREAMS], uint16_t *values) {
    enum { GROUPS_IN_A_PEEK = 4 };
    const uint8_t *data = readers[0].data;
    uint64_t positions[2] = {readers[0].position, readers[1].position}, bits[2] = {0};
    uint32_t entries[SDC_CHUNK_QUADS] = {0};
#pragma GCC unroll 8
    for (size_t group = 0; group < SDC_CHUNK_GROUPS; group++) {
        if (2 * group >= quads)
            break;
        const uint32_t table = chosen->tables[group], *short_quads = tables->short_quads[table];
#pragma GCC unroll 2
        for (size_t side = 0; side < 2; side++) {
            if (group % GROUPS_IN_A_PEEK == 0)
                bits[side] = sdc_peek_bits(data, positions[side]);
            uint32_t entry = take_short_quad(short_quads, &bits[side]);
            if (__builtin_expect(!entry, 0)) {
                entry = sdc_read_quad(tables, table, sdc_peek_bits(data, positions[side]));
                bits[side] = sdc_peek_bits(data, positions[side] + (uint8_t)entry);
            }
            positions[side] += (uint8_t)entry;
            entries[2 * group + side] = entry;
        }
    }
    readers[0].position = positions[0];
    readers[1].position = positions[1];
    expand(entries, values);
}

static bool read_line(const sdc_residuals *settings, sdc_bit_reader readers[SDC_STREAMS]) {
    const sdc_residuals line = *settings;
    const sdc_code_tables *tables = sdc_code_tables_of(line.codebook);
    sdc_bit_reader extras = readers[SDC_EXTRAS];
    for (size_t start = 0; start < line.count; start += SDC_CHUNK) {
        uint16_t *values = line.values + start;
        uint32_t *activities = line.activities + start / 8, quads[SDC_CHUNK_QUADS];
        choices chosen;
        choose(activities, false, &chosen);
        const bool empty = chosen.kind == IDLE && !sdc_get_bits(&extras, 1);
        get_symbols(&chosen, empty ? 0 : quads_for(line.count - start), tables, readers, values);
        uint64_t escapes = summarise(values, &chosen, activities, quads) ? escapes_in(values) : 0;
        for (uint32_t groups = shifted_groups(&chosen); groups; groups &= groups - 1) {
            const size_t group = (size_t)__builtin_ctz(groups);
            get_raw_bits(values + 8 * group, chosen.shifts[group], &extras);
            get_raw_bits(values + 8 * group + 4, chosen.shifts[group], &extras);
        }
        for (; escapes; escapes &= escapes - 1) {
            const int at = __builtin_ctzll(escapes);
            const uint32_t excess = sdc_get_number_within(&extras, 15);
            values[at] = (uint16_t)(values[at] + (excess << chosen.shifts[at / 8]));
        }
        if (readers[0].position > readers[0].end || readers[1].position > readers[1].end ||
            extras.position > extras.end)
            return false;
    }
    readers[SDC_EXTRAS] = extras;
    return true;
}
