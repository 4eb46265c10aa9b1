#include "references.h"

#include <math.h>
#include <stdlib.h>

enum {
    FIRST_SHIFT = 1, /* means are of 2, 8 and then 32 frames */
    LAST_SHIFT = 5,
    FRAMES_BETWEEN_MEANS = 96,
    FRAMES_SERVED = 4, /* by a reference, for each frame in its mean */
    CALM_FRAMES = 16,
    FRAMES_FOR_ALL_MEANS = 48,
    FRAMES_BETWEEN_TRIALS = 4,
    FEWEST_BANDS_IN_TURN = 8
};

/* A recording stores parity beside a reference: a share of it, or a copy of a small one. */
static const double PARITY_SHARE = 0.15, COPIED_BYTES = 4096, RECORD_BYTES = 100;

/* A candidate's step over the frames', times the root of their count. It is so coarse that the
 * mean's own noise is mostly rounded away, which leaves flat parts smooth and cheap. */
static const double CANDIDATE_STEP = 1.5;

bool sdc_references_init(sdc_references *references, const sdc_geometry *geometry) {
    *references = (sdc_references){.geometry = *geometry,
                                   .uses = calloc(geometry->bands, sizeof(sdc_band_use)),
                                   .candidate_bands = calloc(geometry->bands, sizeof(sdc_band))};
    return references->uses && references->candidate_bands;
}

static void free_candidate(sdc_references *references) {
    for (size_t band = 0; references->candidate_bands && band < references->geometry.bands; band++)
        sdc_band_release(&references->candidate_bands[band]);
}

void sdc_references_free(sdc_references *references) {
    free_candidate(references);
    free(references->candidate_bands);
    free(references->uses);
    sdc_picture_free(references->picture);
    sdc_picture_free(references->sums);
    free(references->payload);
}

void sdc_references_forget(sdc_references *references) {
    memset(references->uses, 0, references->geometry.bands * sizeof *references->uses);
    references->shift = FIRST_SHIFT;
    references->added = 0;
}

static bool has_candidate(const sdc_references *references) {
    return references->added == 1 << references->shift;
}

/* The bytes that the candidate would save, less its own. Marks the bands that are not worth
 * storing. */
static double candidate_profit(sdc_references *references) {
    double saved = 0, cost = 0;
    for (size_t index = 0; index < references->geometry.bands; index++) {
        const sdc_band_use *use = &references->uses[index];
        sdc_band *band = &references->candidate_bands[index];
        const double saving =
            ((double)use->size - (double)use->other_size) * (FRAMES_SERVED << references->shift);
        if (use->used || saving > (1 + PARITY_SHARE) * (double)sdc_band_size(band)) {
            saved += saving;
            cost += (double)sdc_band_size(band);
        } else {
            sdc_band_release(band);
        }
    }
    return saved - cost - fmax(PARITY_SHARE * cost, fmin(cost, COPIED_BYTES)) - RECORD_BYTES;
}

static sdc_status adopt_candidate(sdc_references *references) {
    const sdc_geometry *geometry = &references->geometry;
    const sdc_spacetime_header *header = &references->candidate_header;
    const size_t size = sdc_write_payload(geometry, header, references->candidate_bands, NULL);
    uint8_t *payload = realloc(references->payload, size);
    if (!payload)
        return SDC_OUT_OF_MEMORY;
    references->payload = payload;
    references->payload_size =
        sdc_write_payload(geometry, header, references->candidate_bands, payload);
    references->number++;
    uint16_t *old = references->picture;
    references->picture = references->sums;
    references->sums = old;
    for (size_t band = 0; band < geometry->bands; band++) {
        const bool stored = references->candidate_bands[band].kind != SDC_BAND_ABSENT;
        references->uses[band] = (sdc_band_use){.stored = stored, .used = stored};
    }
    return SDC_OK;
}

static sdc_status judge_candidate(sdc_references *references) {
    const sdc_status status =
        candidate_profit(references) > 0 ? adopt_candidate(references) : SDC_OK;
    free_candidate(references);
    references->added = references->shift < LAST_SHIFT ? 0 : -FRAMES_BETWEEN_MEANS;
    references->shift = references->shift + 2 < LAST_SHIFT ? references->shift + 2 : LAST_SHIFT;
    return status;
}

static void judge_trials(sdc_references *references) {
    size_t used = 0, stale = 0;
    for (size_t band = 0; band < references->geometry.bands; band++) {
        sdc_band_use *use = &references->uses[band];
        const bool beaten = use->other_size && use->other_size < use->size;
        used += use->used;
        stale += use->used && beaten && use->size > use->size_before + use->size_before / 4;
        use->used ^= beaten;
    }
    references->added++;
    /* The scene has changed at a stroke, and a quick mean serves better than a deep one later. But
     * if it keeps doing so, as under a strobe, new references would never pay. */
    if (2 * stale > used) {
        const bool again = references->frames < references->calm_from;
        references->shift = FIRST_SHIFT;
        references->added = again ? -FRAMES_BETWEEN_MEANS : 0;
        references->calm_from =
            references->frames + CALM_FRAMES + (again ? FRAMES_BETWEEN_MEANS : 0);
    }
}

static size_t frame_size(const sdc_references *references) {
    size_t size = 0;
    for (size_t band = 0; band < references->geometry.bands; band++)
        size += references->uses[band].size;
    return size;
}

/* Frames may grow though no reference loses a trial, as when a lamp shows new texture. If that is
 * more than a flash the means start over, but never so often that no deep one is finished. */
static void heed_growth(sdc_references *references, size_t size) {
    if (references->shift <= FIRST_SHIFT || size < references->least_size)
        references->least_size = size;
    const bool grown = size > references->least_size + references->least_size / 4;
    references->grown_frames = grown ? references->grown_frames + 1 : 0;
    if (references->grown_frames > 1 && references->frames >= references->growth_from) {
        references->shift = FIRST_SHIFT;
        references->added = 0;
        references->growth_from = references->frames + FRAMES_FOR_ALL_MEANS;
    }
}

static void plan_mean(sdc_references *references, const sdc_spacetime_header *header) {
    uint32_t widest = 0;
    for (size_t plane = 0; plane < references->geometry.planes; plane++) {
        const uint32_t step = sdc_widest_step(&header->tables[plane]);
        widest = step > widest ? step : widest;
    }
    /* The sums hold 16 bits, and a frame's noise reaches some steps from the mean. */
    while (widest << references->shift > 16384)
        references->shift--;
}

static void plan_candidate(sdc_references *references, const sdc_spacetime_header *header) {
    const double share = CANDIDATE_STEP / sqrt(1 << references->shift);
    references->candidate_header = (sdc_spacetime_header){.unit = header->unit};
    for (size_t plane = 0; plane < references->geometry.planes; plane++) {
        sdc_step_table *table = &references->candidate_header.tables[plane];
        *table = header->tables[plane];
        for (size_t index = 0; index < SDC_STEP_CLASSES; index++)
            sdc_set_step(
                table, index,
                (uint32_t)fmin(fmax(share * table->steps[index] + 0.5, 1), SDC_WIDEST_STEP));
        sdc_set_reach(table, table->reach / CANDIDATE_STEP);
    }
}

sdc_status sdc_references_advance(sdc_references *references, const sdc_spacetime_header *header,
                                  bool follows) {
    const sdc_geometry *geometry = &references->geometry;
    const size_t size = frame_size(references);
    sdc_status status = SDC_OK;
    if (!follows)
        references->added = 0;
    else if (has_candidate(references))
        status = judge_candidate(references);
    else
        judge_trials(references);
    if (follows)
        heed_growth(references, size);
    if (references->added == 0)
        plan_mean(references, header);
    if (has_candidate(references))
        plan_candidate(references, header);

    const size_t turns =
        geometry->bands > FEWEST_BANDS_IN_TURN ? geometry->bands : FEWEST_BANDS_IN_TURN;
    const uint64_t turn = ++references->frames % (FRAMES_BETWEEN_TRIALS * turns);
    for (size_t band = 0; band < geometry->bands; band++)
        references->uses[band].due = turn == FRAMES_BETWEEN_TRIALS * band;
    if (!references->sums && !(references->sums = sdc_picture_new(geometry)))
        return SDC_OUT_OF_MEMORY;
    return status;
}

void sdc_references_offer(const sdc_references *references, size_t band, bool first_try,
                          sdc_band_input *input) {
    input->reference = references->uses[band].used ? references->picture : NULL;
    if (first_try && references->added >= 0 && !has_candidate(references)) {
        input->sums = references->sums;
        input->first_in_sums = references->added == 0;
        input->mean_shift = references->added + 1 == 1 << references->shift ? references->shift : 0;
    }
}

sdc_status sdc_references_weigh(sdc_references *references, sdc_band_coder *coder,
                                const sdc_band_input *input, size_t band, size_t size) {
    sdc_band_use *use = &references->uses[band];
    use->size_before = use->size ? use->size : size;
    use->size = size;
    use->other_size = 0;
    sdc_band_input other = {
        .header = input->header, .image = input->image, .debts = input->new_debts};
    sdc_band coded;
    uint32_t debts[SDC_MAX_PLANES];
    sdc_status status = SDC_OK;
    if (has_candidate(references)) {
        const sdc_band_input mean = {.header = &references->candidate_header,
                                     .picture = references->sums};
        if ((status = sdc_encode_band(coder, &mean, band, &coded, debts)) != SDC_OK)
            return status;
        if (!sdc_band_keep(coder, &coded, &references->candidate_bands[band]))
            return SDC_OUT_OF_MEMORY;
        other.reference = references->sums;
    } else if (use->stored && (use->due || (use->used && size > use->size_before + size / 8))) {
        other.reference = use->used ? NULL : references->picture;
    } else {
        return SDC_OK;
    }
    if ((status = sdc_encode_band(coder, &other, band, &coded, debts)) == SDC_OK)
        use->other_size = sdc_band_size(&coded);
    return status;
}
