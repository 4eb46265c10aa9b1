/* The memory of a band's coder, and the steps that both directions take. */
#define _DEFAULT_SOURCE
#include "band.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "parallel.h"

enum { ALIGNMENT = 64, MARGIN = 2 * SDC_CHUNK, THREAD_SAMPLES = 1 << 17, HUGE_PAGE = 1 << 21 };

/* Hands out stretches of one block, each with a margin on both sides. With no block, only counts.
 */
typedef struct {
    uint8_t *block;
    size_t used;
} arena;

static void *take(arena *from, size_t count, size_t item_size) {
    const size_t start = from->used + ALIGNMENT;
    from->used = (start + (count + MARGIN) * item_size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    return from->block ? from->block + start : NULL;
}

static size_t lay_out(sdc_band_coder *coder, uint8_t *block) {
    const sdc_geometry *geometry = &coder->geometry;
    const size_t line = geometry->pitch, row = geometry->row_pitch, word = sizeof(uint16_t);
    arena from = {block, 0};
    sdc_plane_row shared = {.pairs = geometry->pairs};
    uint16_t **scratch[] = {&shared.ranks[0], &shared.ranks[1], &shared.reciprocals,
                            &shared.smooth_levels, &shared.even_levels};
    for (size_t index = 0; index < sizeof scratch / sizeof *scratch; index++)
        *scratch[index] = take(&from, line, word);
    int16_t *beside_evens = take(&from, line, word);
    uint16_t *steps[2] = {take(&from, line, word), NULL};
    steps[1] = take(&from, line, word);
    for (size_t index = 0; index < geometry->planes; index++) {
        sdc_plane_row *plane = &coder->planes[index];
        sdc_feedback *feedback = &coder->feedback[index];
        *plane = shared;
        plane->steps = steps[index % geometry->planes_in_row];
        plane->levels = take(&from, line, word);
        for (size_t side = 0; side < 2; side++) {
            plane->differences[side] = take(&from, line, word);
            feedback->down[side] = take(&from, line, word);
            feedback->beside[side] = side == SDC_EVEN ? beside_evens : take(&from, line, word);
        }
        coder->activities[index] = take(&from, line / 8, sizeof(uint32_t));
    }
    coder->all_kept = take(&from, line, word);
    uint16_t **rows[] = {&coder->zeros, &coder->lines, &coder->words, &coder->value_words,
                         &coder->unused_debts};
    for (size_t index = 0; index < sizeof rows / sizeof *rows; index++)
        *rows[index] = take(&from, row, word);
    for (size_t kind = 0; kind < geometry->row_kinds; kind++)
        coder->above[kind] = take(&from, row, sizeof(int32_t));
    coder->values = take(&from, row, sizeof(int32_t));
    coder->reals = take(&from, row, sizeof(double));
    return from.used;
}

static bool start_coder(sdc_band_coder *coder, const sdc_geometry *geometry) {
    coder->geometry = *geometry;
    if (!(coder->memory = calloc(lay_out(coder, NULL) + ALIGNMENT, 1)))
        return false;
    lay_out(coder, (uint8_t *)coder->memory + -(uintptr_t)coder->memory % ALIGNMENT);
    memset(coder->all_kept, 0xff, geometry->pairs * sizeof *coder->all_kept);
    sdc_spacetime_kernels_init(&coder->kernels);
    sdc_symbols_init(&coder->symbols);
    sdc_encode_kernels_init(&coder->word_loader);
    sdc_rows_init(&coder->real_loader);
    return true;
}

sdc_band_coder *sdc_band_coders_new(const sdc_geometry *geometry, size_t count) {
    sdc_band_coder *coders = calloc(count, sizeof *coders);
    for (size_t index = 0; coders && index < count; index++) {
        if (!start_coder(&coders[index], geometry)) {
            sdc_band_coders_free(coders, count);
            return NULL;
        }
    }
    return coders;
}

void sdc_band_coders_free(sdc_band_coder *coders, size_t count) {
    for (size_t index = 0; coders && index < count; index++) {
        free(coders[index].memory);
        for (size_t stream = 0; stream < SDC_STREAMS; stream++)
            free(coders[index].streams[stream]);
    }
    free(coders);
}

uint32_t sdc_band_threads(const sdc_geometry *geometry, size_t bands, uint32_t requested) {
    const size_t worthwhile = bands * geometry->band_rows * geometry->format.width / THREAD_SAMPLES;
    return sdc_thread_count(requested, worthwhile < bands ? worthwhile : bands);
}

/* The byte before a picture is its distance from the start of its memory. */
uint16_t *sdc_picture_new(const sdc_geometry *geometry) {
    const size_t count = geometry->rows * geometry->row_pitch;
    uint8_t *memory = calloc(count + ALIGNMENT, sizeof(uint16_t));
    if (!memory)
        return NULL;
#ifdef MADV_HUGEPAGE
    /* With small pages, fetching ahead mostly waits for their addresses. */
    const size_t skipped = -(uintptr_t)memory % HUGE_PAGE, size = count * sizeof(uint16_t);
    if (size > skipped + HUGE_PAGE)
        madvise(memory + skipped, (size - skipped) / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
#endif
    const uint8_t distance = (uint8_t)(ALIGNMENT - (uintptr_t)memory % ALIGNMENT);
    memory[distance - 1] = distance;
    return (uint16_t *)(memory + distance);
}

void sdc_picture_free(uint16_t *picture) {
    if (picture)
        free((uint8_t *)picture - ((uint8_t *)picture)[-1]);
}

bool sdc_reserve_stream(sdc_band_coder *coder, size_t stream, size_t size) {
    if (size <= coder->capacities[stream])
        return true;
    uint8_t *grown = size < SIZE_MAX / 2 ? realloc(coder->streams[stream], size + size / 2) : NULL;
    if (!grown)
        return false;
    coder->streams[stream] = grown;
    coder->capacities[stream] = size + size / 2;
    return true;
}

const uint16_t *sdc_picture_row(const sdc_band_coder *coder, const uint16_t *picture, size_t row) {
    return picture ? picture + row * coder->geometry.row_pitch : coder->zeros;
}

void sdc_begin_row(sdc_band_coder *coder, const sdc_spacetime_header *header,
                   const uint16_t *reference, size_t row) {
    const sdc_geometry *geometry = &coder->geometry;
    const uint16_t *line = sdc_picture_row(coder, reference, row);
    const size_t first = sdc_first_plane(geometry, row);
    for (size_t plane = first; plane < first + geometry->planes_in_row; plane++) {
        coder->planes[plane].table = &header->tables[plane];
        coder->planes[plane].upcoming_reference =
            (uintptr_t)line + (reference ? geometry->row_pitch * sizeof *line : 0);
        for (size_t side = 0; side < 2; side++, line += geometry->pitch)
            coder->planes[plane].reference[side] = line;
    }
}

void sdc_start_level(const sdc_plane_row *plane, size_t first, uint16_t level) {
    uint16_t *lines[] = {plane->differences[SDC_EVEN], plane->differences[SDC_ODD], plane->levels};
    for (size_t line = 0; line < 3; line++)
        for (size_t x = 0; x < SDC_START_PAIRS; x++)
            lines[line][first + x] = (uint16_t)(line < 2 ? level : 8 * level);
}

sdc_residuals sdc_ranks_of(const sdc_band_coder *coder, size_t plane, size_t side) {
    return (sdc_residuals){.values = coder->planes[plane].ranks[side],
                           .activities = coder->activities[plane],
                           .count = coder->geometry.pairs,
                           .codebook = SDC_CENTRED_CODES};
}

void sdc_join_row(sdc_band_coder *coder, const uint16_t *reference, size_t row) {
    const sdc_plane_row *first = &coder->planes[sdc_first_plane(&coder->geometry, row)];
    const sdc_plane_row *last = first + coder->geometry.planes_in_row - 1;
    uint16_t *const lines[4] = {first->differences[SDC_EVEN], first->differences[SDC_ODD],
                                last->differences[SDC_EVEN], last->differences[SDC_ODD]};
    coder->kernels.join(&coder->geometry, lines, sdc_picture_row(coder, reference, row),
                        coder->value_words);
}
