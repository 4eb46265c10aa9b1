/* Takes an image through the lattice's kernels row by row, so that all but the source and a
 * temporal run's states stays in cache. */
#include <math.h>
#include <stdlib.h>

#include "cpu.h"
#include "encode/image.h"
#include "layer.h"
#include "rows.h"

enum { ALIGNMENT = 64, SCRATCH_ROWS = 5 };

/* Rows of states, `pitch` items apart. */
typedef struct {
    void *memory;
    size_t item_size;
} state_rows;

/* What a temporal run has left in its states. */
typedef struct {
    uint64_t length;
    bool whole_numbers;
    double widest_steps[SDC_MAX_PLANES];
} run_facts;

struct sdc_lattice_encoder {
    sdc_format format;
    sdc_encode_kernels common;
    sdc_row_kernels kernels;
    sdc_layer layers[2];
    size_t pitch;
    void *scratch; /* holds the next five */
    void *samples, *zeros;
    uint64_t *fractions;
    uint16_t *small_places;
    int32_t *places;
    state_rows states, spare;
    run_facts run, pending; /* after the last frame that was taken, and after the one in hand */
    enum { NO_FRAME, FRAME_IN_STATES, FRAME_IN_SPARE } in_hand;
    uint8_t header[2];
    uint8_t *streams[SDC_STREAMS];
    size_t capacities[SDC_STREAMS], sizes[SDC_STREAMS];
};

/* One call of sdc_lattice_encode. */
typedef struct {
    sdc_lattice_encoder *encoder;
    const sdc_image *image;
    const sdc_levels *levels;
    bool words;
    state_rows *after;
    int32_t highest[SDC_MAX_PLANES];
    sdc_bit_writer writers[SDC_STREAMS];
} encoding;

static void *aligned(void *memory) {
    return (uint8_t *)memory + -(uintptr_t)memory % ALIGNMENT;
}

sdc_status sdc_lattice_encoder_new(const sdc_format *given, sdc_lattice_encoder **result) {
    sdc_format format;
    const sdc_status status = result ? sdc_lattice_format(given, &format) : SDC_BAD_ARGUMENT;
    if (status != SDC_OK)
        return status;
    sdc_lattice_encoder *encoder = calloc(1, sizeof *encoder);
    if (!encoder)
        return SDC_OUT_OF_MEMORY;
    const size_t pitch = sdc_chunk_count(format.width) * SDC_CHUNK + SDC_LINE_MARGIN;
    encoder->format = format;
    encoder->pitch = pitch;
    encoder->scratch = calloc(SCRATCH_ROWS * pitch + 2 * SDC_LINE_MARGIN, sizeof(double));
    if (!encoder->scratch || !sdc_layer_init(&encoder->layers[0], &format) ||
        !sdc_layer_init(&encoder->layers[1], &format)) {
        sdc_lattice_encoder_free(encoder);
        return SDC_OUT_OF_MEMORY;
    }
    uint64_t *rows = (uint64_t *)aligned(encoder->scratch) + SDC_LINE_MARGIN;
    encoder->samples = rows;
    encoder->zeros = rows + pitch;
    encoder->fractions = rows + 2 * pitch;
    encoder->small_places = (uint16_t *)(rows + 3 * pitch);
    encoder->places = (int32_t *)(rows + 4 * pitch);
    sdc_encode_kernels_init(&encoder->common);
    sdc_rows_init(&encoder->kernels);
    *result = encoder;
    return SDC_OK;
}

void sdc_lattice_encoder_free(sdc_lattice_encoder *encoder) {
    if (!encoder)
        return;
    sdc_layer_free(&encoder->layers[0]);
    sdc_layer_free(&encoder->layers[1]);
    for (size_t stream = 0; stream < SDC_STREAMS; stream++)
        free(encoder->streams[stream]);
    free(encoder->scratch);
    free(encoder->states.memory);
    free(encoder->spare.memory);
    free(encoder);
}

/* ---- States ---------------------------------------------------------------------------- */

static bool is_temporal(const sdc_lattice_encoder *encoder) {
    return encoder->format.scheme == SDC_SCHEME_TEMPORAL;
}

/* Within a frame, a row needs only the few above it. */
static size_t state_row_count(const sdc_lattice_encoder *encoder) {
    const sdc_format *format = &encoder->format;
    return is_temporal(encoder) ? sdc_row_count(format)
                                : sdc_row_kinds(format) * (sdc_vertical_order(format) + 1);
}

static void *state_row(const sdc_lattice_encoder *encoder, const state_rows *rows, size_t row) {
    const size_t item = SDC_LINE_MARGIN + row % state_row_count(encoder) * encoder->pitch;
    return (uint8_t *)aligned(rows->memory) + item * rows->item_size;
}

/* Makes the rows 16-bit numbers or doubles. With `keep`, they hold what they held. */
static bool retype_states(const sdc_lattice_encoder *encoder, state_rows *rows, size_t item_size,
                          bool keep) {
    if (rows->item_size == item_size)
        return true;
    const size_t count = state_row_count(encoder);
    const size_t items = count * encoder->pitch + 2 * SDC_LINE_MARGIN;
    /* A new run writes a frame of states before it reads any, so they need no clearing. */
    const bool cleared = keep || !is_temporal(encoder) || items > SIZE_MAX / item_size;
    const state_rows made = {cleared ? calloc(items, item_size) : malloc(items * item_size),
                             item_size};
    if (!made.memory)
        return false;
    for (size_t row = 0; keep && row < count; row++) {
        const void *from = state_row(encoder, rows, row);
        void *to = state_row(encoder, &made, row);
        for (size_t x = 0; x < encoder->format.width; x++)
            if (item_size == sizeof(double))
                ((double *)to)[x] = ((const int16_t *)from)[x];
            else
                ((int16_t *)to)[x] = (int16_t)((const double *)from)[x];
    }
    free(rows->memory);
    *rows = made;
    return true;
}

/* The states `lag` rows of its plane above this row, or a frame before it. */
static const void *states_before(const sdc_lattice_encoder *encoder, size_t row, size_t lag) {
    const size_t back = is_temporal(encoder) ? 0 : lag * sdc_row_kinds(&encoder->format);
    const bool exists = is_temporal(encoder) ? encoder->run.length > 0
                                             : sdc_vertical_order(&encoder->format) && row >= back;
    return exists ? state_row(encoder, &encoder->states, row - back) : encoder->zeros;
}

/* ---- Rows ------------------------------------------------------------------------------ */

static uint32_t period_of(const sdc_format *format) {
    return format->colour == SDC_MOSAIC ? 2 : 1;
}

/* The row as 16-bit words: in place if it is that already, and may be read past its end. */
static const uint8_t *words_of(const encoding *job, const sdc_source *source) {
    const size_t left = job->image->size - (size_t)(source->row - job->image->data);
    if (source->layout == SDC_LAYOUT_U16 && !source->shift && source->channels == 1 &&
        left / sizeof(uint16_t) >= source->width + (size_t)SDC_LINE_MARGIN)
        return source->row;
    job->encoder->common.unpack_words(source, job->encoder->samples);
    return job->encoder->samples;
}

static void quantize_words(const encoding *job, size_t row) {
    const sdc_lattice_encoder *encoder = job->encoder;
    const sdc_format *format = &encoder->format;
    const sdc_source source = sdc_source_of(format, job->image, row);
    sdc_word_row words = {.samples = words_of(job, &source),
                          .width = format->width,
                          .period = period_of(format),
                          .bias = (uint32_t)sdc_layout_bias(source.layout),
                          .vertical = is_temporal(encoder) || sdc_vertical_order(format),
                          .horizontal = sdc_horizontal_order(format),
                          .before = states_before(encoder, row, 1),
                          .after = state_row(encoder, job->after, row)};
    for (uint32_t side = 0; side < 2; side++) {
        words.steps[side] = (uint32_t)job->levels[sdc_row_plane(format, row, side)].step;
        words.lines[side] = sdc_layer_line(&encoder->layers[0], 2 * row + side);
    }
    encoder->kernels.quantize_words(&words);
}

/* Whole steps pass through ΣΔ unchanged, so only the fractions need the fixed-rate quantizer. */
static bool quantize_fractions(const encoding *job, size_t row, const sdc_real_row *reals) {
    enum { ZERO_CODE = 128 };
    const sdc_lattice_encoder *encoder = job->encoder;
    const sdc_format *format = &encoder->format;
    if (!encoder->kernels.split_fractions(reals, encoder->fractions))
        return false;
    sdc_line line = {.width = format->width,
                     .period = period_of(format),
                     .segment = format->width,
                     .vertical_order = sdc_vertical_order(format),
                     .horizontal_order = sdc_horizontal_order(format),
                     .step_bits = SDC_FRACTION_BITS,
                     .zero_code = ZERO_CODE,
                     .top_code = 2 * ZERO_CODE - 1,
                     .states = reals->after,
                     .sums = encoder->fractions,
                     .samples = encoder->small_places};
    for (size_t lag = 1; lag <= line.vertical_order; lag++)
        line.above[lag - 1] = states_before(encoder, row, lag);
    encoder->common.quantize_64(&line);
    for (size_t x = 0; x < line.width; x++)
        reals->places[x] += line.samples[x] - ZERO_CODE;
    return true;
}

static sdc_status quantize_reals(encoding *job, size_t row) {
    const sdc_lattice_encoder *encoder = job->encoder;
    const sdc_format *format = &encoder->format;
    const sdc_source source = sdc_source_of(format, job->image, row);
    const uint32_t planes[2] = {sdc_row_plane(format, row, 0), sdc_row_plane(format, row, 1)};
    sdc_real_row reals = {.samples = encoder->samples,
                          .width = format->width,
                          .levels = {job->levels[planes[0]], job->levels[planes[1]]},
                          .before = states_before(encoder, row, 1),
                          .after = state_row(encoder, job->after, row),
                          .places = encoder->places};
    encoder->kernels.load_reals(&source, reals.samples);
    /* The kernels run on to the end of a block, where nothing may look like a fault. */
    memset(reals.samples + reals.width, 0, SDC_CHUNK * sizeof(double));
    bool placed;
    if (format->curve == SDC_CURVE_SQRT && sdc_horizontal_order(format)) {
        reals.before = reals.after - period_of(format);
        placed = encoder->kernels.quantize_along(&reals);
    } else if (sdc_horizontal_order(format) || format->order > 1) {
        placed = quantize_fractions(job, row, &reals);
    } else {
        placed = encoder->kernels.quantize_reals(&reals);
    }
    memset(reals.after + reals.width, 0, SDC_CHUNK * sizeof(double));
    if (!placed) {
        for (size_t x = 0; x < reals.width; x++)
            if (!isfinite(reals.samples[x]))
                return SDC_NOT_FINITE;
        return SDC_STEP_TOO_FINE;
    }

    uint16_t *lines[4];
    for (size_t index = 0; index < 4; index++)
        lines[index] = sdc_layer_line(&encoder->layers[index / 2], 2 * row + index % 2);
    encoder->kernels.split_places(reals.places, reals.width, lines);
    for (size_t side = 0; side < 2; side++) {
        int32_t highest = job->highest[planes[side]];
        for (size_t x = side; reals.levels[side].growth > 0 && x < reals.width; x += 2)
            highest = reals.places[x] > highest ? reals.places[x] : highest;
        job->highest[planes[side]] = highest;
    }
    return SDC_OK;
}

/* ---- Frames ---------------------------------------------------------------------------- */

/* Leaves room in each stream for a row's four lines. */
static bool grow_streams(encoding *job) {
    sdc_lattice_encoder *encoder = job->encoder;
    const size_t room = 4 * sdc_layer_line_room(&encoder->layers[0]);
    for (size_t stream = 0; stream < SDC_STREAMS; stream++) {
        uint8_t *start = encoder->streams[stream];
        const size_t used = start ? (size_t)(job->writers[stream].next - start) : 0;
        if (encoder->capacities[stream] - used >= room)
            continue;
        const size_t capacity = used + used / 2 + room + sdc_sample_count(&encoder->format) / 6;
        if (capacity < used || !(start = realloc(start, capacity)))
            return false;
        encoder->streams[stream] = start;
        encoder->capacities[stream] = capacity;
        job->writers[stream].next = start + used;
    }
    return true;
}

static sdc_status encode_rows(encoding *job) {
    sdc_lattice_encoder *encoder = job->encoder;
    const sdc_format *format = &encoder->format;
    const size_t rows = sdc_row_count(format);
    for (size_t row = 0; row < rows; row++) {
        if (!grow_streams(job))
            return SDC_OUT_OF_MEMORY;
        if (job->words) {
            quantize_words(job, row);
        } else {
            const sdc_status status = quantize_reals(job, row);
            if (status != SDC_OK)
                return status;
        }
        /* While it codes this row, each line fetches half of the next and of its states. */
        const size_t next = row + 1 < rows ? row + 1 : row;
        const uintptr_t source = (uintptr_t)sdc_source_of(format, job->image, next).row;
        const uintptr_t states = (uintptr_t)state_row(encoder, &encoder->states, next);
        for (size_t index = 0; index < (job->words ? 2u : 4u); index++) {
            const size_t half = index * format->width;
            sdc_layer_write(&encoder->layers[index / 2], 2 * row + index % 2,
                            (uintptr_t[]){source + half, states + half}, job->writers);
        }
    }
    return SDC_OK;
}

/* True if the states will be whole numbers after this frame. */
static bool stays_whole(const encoding *job) {
    const sdc_lattice_encoder *encoder = job->encoder;
    bool whole = !sdc_layout_is_float(job->image->layout) &&
                 (!encoder->run.length || encoder->run.whole_numbers);
    for (uint32_t plane = 0; plane < sdc_plane_count(&encoder->format); plane++)
        whole &= job->levels[plane].growth == 0 &&
                 job->levels[plane].step == floor(job->levels[plane].step);
    return whole;
}

/* True if 16 bits hold the states, and the places above their floor. */
static bool fits_words(const encoding *job) {
    const sdc_lattice_encoder *encoder = job->encoder;
    bool fits = stays_whole(job) && encoder->format.order == 1;
    for (uint32_t plane = 0; plane < sdc_plane_count(&encoder->format); plane++) {
        const double step = job->levels[plane].step;
        const double prior = encoder->run.widest_steps[plane];
        fits &= fmax(step, prior) <= SDC_WIDEST_WORD_STEP && (step > 1 || prior <= 1);
    }
    return fits;
}

static void write_header(const encoding *job) {
    uint32_t floors = 0;
    for (uint32_t plane = 0; plane < sdc_plane_count(&job->encoder->format); plane++) {
        const bool is_signed = !job->words || job->image->layout == SDC_LAYOUT_S16;
        floors |= (is_signed ? 2u : job->levels[plane].step > 1) << 2 * plane;
    }
    job->encoder->header[0] = job->words ? SDC_METHOD_ONE_LAYER : SDC_METHOD_TWO_LAYERS;
    job->encoder->header[1] = (uint8_t)floors;
}

static size_t payload_size(const sdc_lattice_encoder *encoder) {
    return SDC_PAYLOAD_HEADER + encoder->sizes[0] + encoder->sizes[1] + encoder->sizes[2];
}

static run_facts run_after(const encoding *job) {
    const sdc_lattice_encoder *encoder = job->encoder;
    if (!is_temporal(encoder))
        return (run_facts){0};
    run_facts run = {.length = encoder->run.length + 1, .whole_numbers = stays_whole(job)};
    for (uint32_t plane = 0; plane < sdc_plane_count(&encoder->format); plane++)
        run.widest_steps[plane] = sdc_level_step(job->levels[plane], job->highest[plane]);
    return run;
}

static sdc_status encode_frame(encoding *job, sdc_lattice_frame *frame) {
    sdc_lattice_encoder *encoder = job->encoder;
    const sdc_status checked = sdc_image_check(&encoder->format, job->image);
    if (checked != SDC_OK || !job->levels || !frame)
        return checked != SDC_OK ? checked : SDC_BAD_ARGUMENT;
    if (!sdc_levels_valid(&encoder->format, job->levels))
        return SDC_BAD_LEVELS;
    job->words = fits_words(job);
    const size_t item_size = job->words ? sizeof(int16_t) : sizeof(double);
    if (!retype_states(encoder, &encoder->states, item_size, encoder->run.length) ||
        !retype_states(encoder, job->after, item_size, false))
        return SDC_OUT_OF_MEMORY;
    for (size_t stream = 0; stream < SDC_STREAMS; stream++)
        job->writers[stream].next = encoder->streams[stream];
    for (size_t plane = 0; plane < SDC_MAX_PLANES; plane++)
        job->highest[plane] = INT32_MIN;
    const sdc_status status = encode_rows(job);
    if (status != SDC_OK)
        return status;

    write_header(job);
    for (size_t stream = 0; stream < SDC_STREAMS; stream++)
        encoder->sizes[stream] = (size_t)(job->writers[stream].next - encoder->streams[stream]) +
                                 (job->writers[stream].count > 0);
    encoder->pending = run_after(job);
    sdc_lattice_frame made = {.format = encoder->format,
                              .run_position = encoder->run.length,
                              .size = payload_size(encoder)};
    memcpy(made.levels, job->levels, sdc_plane_count(&encoder->format) * sizeof *made.levels);
    memcpy(made.prior_steps, encoder->run.widest_steps, sizeof made.prior_steps);
    *frame = made; /* last, as the levels may be the frame's own */
    return SDC_OK;
}

sdc_status sdc_lattice_encode(sdc_lattice_encoder *encoder, const sdc_image *image,
                              const sdc_levels *levels, int trial, sdc_lattice_frame *frame) {
    if (!encoder)
        return SDC_BAD_ARGUMENT;
    if (encoder->in_hand == FRAME_IN_STATES)
        encoder->run = (run_facts){0};
    const bool spare = trial && encoder->run.length;
    encoding job = {.encoder = encoder,
                    .image = image,
                    .levels = levels,
                    .after = spare ? &encoder->spare : &encoder->states};
    const sdc_status status = encode_frame(&job, frame);
    encoder->in_hand = status != SDC_OK ? NO_FRAME : spare ? FRAME_IN_SPARE : FRAME_IN_STATES;
    if (status != SDC_OK)
        encoder->run = (run_facts){0};
    return status;
}

sdc_status sdc_lattice_take(sdc_lattice_encoder *encoder, uint8_t *payload, size_t size) {
    if (!encoder || !payload || encoder->in_hand == NO_FRAME)
        return SDC_BAD_ARGUMENT;
    if (size < payload_size(encoder))
        return SDC_BUFFER_TOO_SMALL;
    const uint32_t sizes[2] = {(uint32_t)encoder->sizes[0], (uint32_t)encoder->sizes[1]};
    memcpy(payload, encoder->header, sizeof encoder->header);
    memcpy(payload + sizeof encoder->header, sizes, sizeof sizes);
    payload += SDC_PAYLOAD_HEADER;
    for (size_t stream = 0; stream < SDC_STREAMS; payload += encoder->sizes[stream++])
        memcpy(payload, encoder->streams[stream], encoder->sizes[stream]);
    if (encoder->in_hand == FRAME_IN_SPARE) {
        const state_rows newest = encoder->spare;
        encoder->spare = encoder->states;
        encoder->states = newest;
    }
    encoder->run = encoder->pending;
    encoder->in_hand = NO_FRAME;
    return SDC_OK;
}
