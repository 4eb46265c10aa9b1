/* Takes a band through the kernels row by row, so that all but the pictures stays in cache. */
#include <math.h>
#include <stdlib.h>

#include "band.h"
#include "encode/image.h"

/* Values made from whole samples below this differ too little to need a carry. */
enum { SMALL_SAMPLES = 16384 };

typedef struct {
    sdc_band_coder *coder;
    const sdc_band_input *input;
    size_t first_row;
    bool wide;            /* `above` is kept, as some value may need a carry */
    const uint8_t *words; /* the row's whole samples, or NULL if they are in the coder's `values` */
    sdc_bit_writer writers[SDC_STREAMS];
} encoding;

static sdc_status load_reals(encoding *job, const sdc_source *source) {
    sdc_band_coder *coder = job->coder;
    coder->real_loader.load_reals(source, coder->reals);
    if (coder->kernels.round_to_units(coder->reals, job->input->header->unit, source->width,
                                      coder->values, coder->words))
        return SDC_OK;
    for (size_t x = 0; x < source->width; x++)
        if (!isfinite(coder->reals[x]))
            return SDC_NOT_FINITE;
    return SDC_STEP_TOO_FINE;
}

static const uint8_t *load_words(sdc_band_coder *coder, const sdc_source *source) {
    const bool signed_words = source->layout == SDC_LAYOUT_S16;
    if ((signed_words || source->layout == SDC_LAYOUT_U16) && !source->shift &&
        source->channels == 1)
        return source->row;
    coder->word_loader.unpack_words(source, coder->words);
    for (size_t x = 0; signed_words && x < source->width; x++)
        coder->words[x] ^= SDC_SIGNED_BIAS;
    return (const uint8_t *)coder->words;
}

/* Until now every value was small, so the rows above follow from their low bits alone. */
static void widen(encoding *job, size_t row) {
    sdc_band_coder *coder = job->coder;
    const sdc_geometry *geometry = &coder->geometry;
    for (size_t back = 1; back <= geometry->row_kinds && back <= row - job->first_row; back++) {
        sdc_join_row(coder, job->input->reference, row - back);
        for (size_t x = 0; x < geometry->format.width; x++)
            coder->above[(row - back) % geometry->row_kinds][x] = (int16_t)coder->value_words[x];
    }
    job->wide = true;
}

/* Fills the coder's `lines`. */
static sdc_status load_row(encoding *job, size_t row) {
    sdc_band_coder *coder = job->coder;
    const sdc_source source = sdc_source_of(&coder->geometry.format, job->input->image, row);
    const bool whole = !sdc_layout_is_float(source.layout) && job->input->header->unit == 1;
    const sdc_status status = whole ? SDC_OK : load_reals(job, &source);
    job->words = whole ? load_words(coder, &source) : NULL;
    const uint32_t bits = coder->kernels.split(
        &coder->geometry, whole ? job->words : (const uint8_t *)coder->words, coder->lines);
    if (!job->wide && (!whole || bits >= SMALL_SAMPLES))
        widen(job, row);
    return status;
}

/* The lesser of two halves' means, since a star would raise one of them. */
SDC_INLINE uint16_t level_of(const sdc_plane_row *plane, const sdc_feedback *feedback, size_t first,
                             const size_t count) {
    const int base = feedback->samples[0][first] - plane->reference[0][first];
    int sums[2] = {0};
    for (size_t half = 0; half < 2; half++) {
        for (size_t side = 0; side < 2; side++) {
            const uint16_t *samples = feedback->samples[side] + first + half * (count / 2);
            const uint16_t *reference = plane->reference[side] + first + half * (count / 2);
#pragma GCC unroll 1
            for (size_t x = 0; x < (count + 1) / 2; x++)
                sums[half] += (int16_t)(samples[x] - reference[x] - base);
        }
    }
    return (uint16_t)(base + (sums[0] < sums[1] ? sums[0] : sums[1]) / (int)((count + 1) / 2 * 2));
}

/* A constant count lets the compiler use vectors. */
static uint16_t start_level(const sdc_plane_row *plane, const sdc_feedback *feedback,
                            size_t first) {
    return plane->pairs - first < SDC_START_PAIRS
               ? level_of(plane, feedback, first, plane->pairs - first)
               : level_of(plane, feedback, first, SDC_START_PAIRS);
}

static void start_plane(encoding *job, size_t index) {
    const sdc_plane_row *plane = &job->coder->planes[index];
    const sdc_feedback *feedback = &job->coder->feedback[index];
    const int spacing = sdc_start_spacing(plane->table);
    uint16_t level = 0;
    for (size_t first = 0; first < plane->pairs; first += SDC_START_PAIRS) {
        const int change = (int16_t)(start_level(plane, feedback, first) - level);
        const int spacings = (change + (change < 0 ? -spacing : spacing) / 2) / spacing;
        sdc_put_signed(&job->writers[SDC_EXTRAS], spacings);
        level = (uint16_t)(level + spacings * spacing);
        sdc_start_level(plane, first, level);
    }
    const size_t size = job->coder->geometry.pitch * sizeof(int16_t);
    memset(feedback->down[SDC_EVEN], 0, size);
    memset(feedback->down[SDC_ODD], 0, size);
    memset(feedback->beside[SDC_ODD], 0, size);
}

/* Returns the greatest new debt. `offset` is that of the plane's lines in a row of a picture. */
static uint32_t encode_plane(encoding *job, size_t row, size_t index, size_t offset) {
    sdc_band_coder *coder = job->coder;
    const sdc_band_input *input = job->input;
    const sdc_geometry *geometry = &coder->geometry;
    const sdc_plane_row *plane = &coder->planes[index];
    sdc_feedback *feedback = &coder->feedback[index];
    const size_t at = row * geometry->row_pitch + offset;
    for (size_t side = 0, line = 0; side < 2; side++, line += geometry->pitch) {
        feedback->samples[side] =
            (input->image ? coder->lines + offset : input->picture + at) + line;
        feedback->debts[side] = (input->debts ? input->debts + at : (int16_t *)coder->zeros) + line;
        feedback->new_debts[side] =
            (input->new_debts ? input->new_debts + at : (int16_t *)coder->unused_debts) + line;
    }
    const size_t row_size = geometry->row_pitch * sizeof(uint16_t);
    feedback->upcoming[0] = (uintptr_t)feedback->debts[SDC_EVEN] + row_size;
    feedback->upcoming[1] =
        input->image ? (uintptr_t)sdc_source_of(&geometry->format, input->image, row).row +
                           input->image->stride + offset * sizeof(uint16_t)
                     : (uintptr_t)feedback->samples[SDC_EVEN] + row_size;
    feedback->kept = input->image ? coder->all_kept : (int16_t *)coder->zeros;
    const bool first = row - job->first_row < geometry->row_kinds;
    if (first)
        start_plane(job, index);
    const uint32_t debt = coder->kernels.quantize(plane, feedback);

    for (size_t side = 0, line = 0; side < 2; side++, line += geometry->pitch) {
        sdc_residuals ranks = sdc_ranks_of(coder, index, side);
        if (first && side == SDC_EVEN)
            sdc_put_first_activity(&ranks, 0, &job->writers[SDC_EXTRAS]);
        ranks.upcoming[0] = ranks.upcoming[1] =
            input->sums ? (uintptr_t)(input->sums + at + line) + row_size : (uintptr_t)ranks.values;
        coder->symbols.write(&ranks, job->writers);
        if (!input->image)
            memcpy(input->picture + at + line, plane->differences[side],
                   geometry->pairs * sizeof(uint16_t));
    }
    return debt;
}

/* Each is the samples skipped, plus 1, and its size; a 0 ends them. */
static void put_carries(encoding *job, size_t row) {
    sdc_band_coder *coder = job->coder;
    const sdc_geometry *geometry = &coder->geometry;
    const size_t width = geometry->format.width;
    int32_t *values = coder->values, **above = &coder->above[row % geometry->row_kinds];
    sdc_join_row(coder, job->input->reference, row);
    if (job->words)
        coder->kernels.unwrap_words(coder->value_words, job->words,
                                    (uint32_t)sdc_layout_bias(job->input->image->layout), width,
                                    values);
    else
        coder->kernels.unwrap(coder->value_words, values, width, values);
    /* A band's first rows start from the value to the left, and the margin holds a 0. */
    const int32_t *bases = row - job->first_row < geometry->row_kinds ? values - 1 : *above;
    const bool any = coder->kernels.has_carries(values, bases, width);
    for (size_t x = 0, next = 0; any && x < width; x++) {
        const int32_t carry = (int32_t)((uint32_t)values[x] - (uint32_t)bases[x] + 0x8000) >> 16;
        if (carry) {
            sdc_put_number(&job->writers[SDC_EXTRAS], (uint32_t)(x - next + 1));
            sdc_put_signed(&job->writers[SDC_EXTRAS], carry);
            next = x + 1;
        }
    }
    coder->values = *above;
    *above = values;
}

/* Leaves room in each stream for a row. */
static bool grow_streams(encoding *job) {
    enum { MOST_BYTES_A_CARRY = 10 };
    sdc_band_coder *coder = job->coder;
    const size_t lines = 2 * coder->geometry.planes_in_row;
    const size_t room = lines * (sdc_chunk_count(coder->geometry.pairs) + 1) * SDC_CHUNK_ROOM +
                        coder->geometry.row_pitch * MOST_BYTES_A_CARRY;
    for (size_t stream = 0; stream < SDC_STREAMS; stream++) {
        sdc_bit_writer *writer = &job->writers[stream];
        const size_t used = writer->next ? (size_t)(writer->next - coder->streams[stream]) : 0;
        if (!sdc_reserve_stream(coder, stream, used + room))
            return false;
        writer->next = coder->streams[stream] + used;
    }
    return true;
}

sdc_status sdc_encode_band(sdc_band_coder *coder, const sdc_band_input *input, size_t index,
                           sdc_band *band, uint32_t debts[SDC_MAX_PLANES]) {
    const sdc_geometry *geometry = &coder->geometry;
    encoding job = {.coder = coder, .input = input, .first_row = index * geometry->band_rows};
    memset(debts, 0, SDC_MAX_PLANES * sizeof *debts);
    for (size_t row = job.first_row; row < sdc_band_end(geometry, index); row++) {
        const sdc_status status = !grow_streams(&job) ? SDC_OUT_OF_MEMORY
                                  : input->image      ? load_row(&job, row)
                                                      : SDC_OK;
        if (status != SDC_OK)
            return status;
        if (input->sums)
            coder->kernels.add(coder->lines, geometry->row_pitch, input->first_in_sums,
                               input->mean_shift, input->sums + row * geometry->row_pitch);
        sdc_begin_row(coder, input->header, input->reference, row);
        for (size_t part = 0; part < geometry->planes_in_row; part++) {
            const size_t plane = sdc_first_plane(geometry, row) + part;
            const uint32_t debt = encode_plane(&job, row, plane, 2 * part * geometry->pitch);
            debts[plane] = debt > debts[plane] ? debt : debts[plane];
        }
        if (job.wide)
            put_carries(&job, row);
        sdc_put_number(&job.writers[SDC_EXTRAS], 0);
    }
    *band = (sdc_band){.kind = input->reference ? SDC_BAND_REFERRING : SDC_BAND_ALONE};
    for (size_t stream = 0; stream < SDC_STREAMS; stream++)
        band->sizes[stream] = (uint32_t)(job.writers[stream].next - coder->streams[stream]) +
                              (job.writers[stream].count > 0);
    return SDC_OK;
}

bool sdc_band_keep(const sdc_band_coder *coder, const sdc_band *band, sdc_band *kept) {
    uint8_t *copy = realloc((void *)kept->streams, sdc_band_size(band));
    if (!copy)
        return false;
    *kept = *band;
    kept->streams = copy;
    for (size_t stream = 0; stream < SDC_STREAMS; copy += band->sizes[stream++])
        memcpy(copy, coder->streams[stream], band->sizes[stream]);
    return true;
}

void sdc_band_release(sdc_band *kept) {
    free((void *)kept->streams);
    *kept = (sdc_band){.kind = SDC_BAND_ABSENT};
}
