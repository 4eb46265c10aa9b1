/* Takes an image through the kernels line by line, so that all but the source stays in cache. */
#include <math.h>
#include <stdlib.h>

#include "cpu.h"
#include "image.h"
#include "kernels.h"
#include "outliers.h"
#include "packing.h"

enum { ALIGNMENT = 64 };

struct sdc_encoder {
    sdc_format format;
    sdc_encode_kernels kernels;
    size_t pitch;      /* the items of a line and the margin before the next */
    uint8_t *scratch;  /* holds the next three */
    uint16_t *pending; /* codes that do not fill a block yet, then the line in hand */
    uint64_t *sums;
    sdc_outlier_group *groups;
    uint8_t *states; /* lines of states, the first always zero */
    sdc_lanes state_lanes;
    sdc_window run_windows[SDC_MAX_PLANES];
    uint64_t run_length;
};

/* One call of sdc_encode. */
typedef struct {
    sdc_encoder *encoder;
    const sdc_image *image;
    sdc_frame *frame;
    sdc_scale scale;
    sdc_outlier_writer outliers;
} encoding;

/* Where a line lies: lines of one kind hold the same planes, and `y` counts them. */
typedef struct {
    size_t index;
    uint32_t kind, y;
    uint32_t planes[2];
} line_place;

static uint32_t line_kinds(const sdc_format *format) {
    return format->colour == SDC_MOSAIC ? 2 : sdc_plane_count(format);
}

static size_t line_count(const sdc_format *format) {
    return (size_t)format->height * (format->colour == SDC_RGB ? 3 : 1);
}

static line_place place_of(const sdc_format *format, size_t index) {
    const uint32_t kinds = line_kinds(format), kind = (uint32_t)index % kinds;
    const bool mosaic = format->colour == SDC_MOSAIC;
    return (line_place){.index = index,
                        .kind = kind,
                        .y = (uint32_t)index / kinds,
                        .planes = {mosaic ? 2 * kind : kind, mosaic ? 2 * kind + 1 : kind}};
}

static uint8_t *aligned(uint8_t *memory) {
    return memory + -(uintptr_t)memory % ALIGNMENT;
}

void sdc_encode_kernels_init(sdc_encode_kernels *kernels) {
    sdc_load_init(kernels);
    sdc_recursion_init(kernels);
    kernels->pack_blocks = sdc_pack_blocks_plain;
#if SDC_SIMD
    if (sdc_simd_enabled()) {
        sdc_load_init_simd(kernels);
        sdc_narrow_init_simd(kernels);
        sdc_wide_init_simd(kernels);
        sdc_packing_init_simd(kernels);
    }
#endif
}

sdc_status sdc_encoder_new(const sdc_format *format, sdc_encoder **result) {
    const sdc_status status = result ? sdc_format_check(format) : SDC_BAD_ARGUMENT;
    if (status != SDC_OK)
        return status;
    const size_t groups = (format->width + SDC_GROUP - 1) / SDC_GROUP;
    const size_t pitch = groups * SDC_GROUP + SDC_LINE_MARGIN;
    const size_t sums_bytes = (SDC_LINE_MARGIN + pitch) * sizeof(uint64_t);
    const size_t pending_bytes = (SDC_BLOCK_CODES + pitch) * sizeof(uint16_t);
    sdc_encoder *encoder = calloc(1, sizeof *encoder);
    uint8_t *scratch =
        calloc(1, ALIGNMENT + sums_bytes + pending_bytes + groups * sizeof(sdc_outlier_group));
    if (!encoder || !scratch) {
        free(encoder);
        free(scratch);
        return SDC_OUT_OF_MEMORY;
    }
    uint8_t *start = aligned(scratch);
    *encoder = (sdc_encoder){.format = *format,
                             .pitch = pitch,
                             .scratch = scratch,
                             .sums = (uint64_t *)(void *)start + SDC_LINE_MARGIN,
                             .pending = (void *)(start + sums_bytes),
                             .groups = (void *)(start + sums_bytes + pending_bytes)};
    sdc_encode_kernels_init(&encoder->kernels);
    *result = encoder;
    return SDC_OK;
}

void sdc_encoder_free(sdc_encoder *encoder) {
    if (!encoder)
        return;
    free(encoder->scratch);
    free(encoder->states);
    free(encoder);
}

/* Each kind of line cycles through this many lines of states. */
static uint32_t ring_size(const sdc_format *format) {
    return sdc_vertical_order(format) + 1;
}

static sdc_status reserve_states(sdc_encoder *encoder, sdc_lanes lanes) {
    if (encoder->states && encoder->state_lanes == lanes)
        return SDC_OK;
    const sdc_format *format = &encoder->format;
    const bool temporal = format->scheme == SDC_SCHEME_TEMPORAL;
    const size_t lines = temporal ? line_count(format) : line_kinds(format) * ring_size(format);
    const size_t line_bytes = encoder->pitch * lanes;
    /* The line of zeros, and one to spare for the alignment and the first margin. */
    const size_t extra_lines = 2;
    free(encoder->states);
    encoder->states = lines + extra_lines <= SIZE_MAX / line_bytes
                          ? malloc((lines + extra_lines) * line_bytes)
                          : NULL;
    if (!encoder->states)
        return SDC_OUT_OF_MEMORY;
    /* Temporal states are as large as the image, and are written before they are read. */
    memset(encoder->states, 0, (temporal ? extra_lines : lines + extra_lines) * line_bytes);
    encoder->state_lanes = lanes;
    encoder->run_length = 0;
    return SDC_OK;
}

static void *state_line(const sdc_encoder *encoder, size_t index) {
    const size_t item = SDC_LINE_MARGIN + index * encoder->pitch;
    return aligned(encoder->states) + item * encoder->state_lanes;
}

static void attach_states(const sdc_encoder *encoder, line_place place, sdc_line *line) {
    const sdc_format *format = &encoder->format;
    const void *zeros = state_line(encoder, 0);
    if (format->scheme == SDC_SCHEME_TEMPORAL) {
        line->states = state_line(encoder, 1 + place.index);
        line->above[0] = encoder->run_length ? line->states : zeros;
        return;
    }
    const uint32_t ring = ring_size(format), first = 1 + place.kind * ring;
    const uint32_t depth = format->patch_height ? place.y % format->patch_height : place.y;
    line->states = state_line(encoder, first + place.y % ring);
    for (uint32_t lag = 1; lag < ring; lag++)
        line->above[lag - 1] =
            lag <= depth ? state_line(encoder, first + (place.y - lag) % ring) : zeros;
}

static sdc_source source_of(const encoding *job, line_place place) {
    const sdc_format *format = &job->encoder->format;
    const bool rgb = format->colour == SDC_RGB;
    return (sdc_source){.row =
                            job->image->data + (rgb ? place.y : place.index) * job->image->stride,
                        .layout = job->image->layout,
                        .shift = job->image->shift,
                        .width = format->width,
                        .channel = rgb ? place.kind : 0,
                        .channels = rgb ? 3 : 1};
}

/* Fills the line's input, and returns the number of outlier groups. */
static size_t load_line(const encoding *job, const sdc_source *source, const sdc_window windows[2],
                        const sdc_line *line) {
    const sdc_encoder *encoder = job->encoder;
    const bool roots = encoder->format.curve == SDC_CURVE_SQRT;
    if (job->scale.lanes == SDC_LANES_64) {
        const double top = ldexp(sdc_window_steps(&encoder->format), (int)job->scale.step_bits);
        return encoder->kernels.load_values(source, windows, roots, top, line->sums,
                                            encoder->groups);
    }
    uint16_t lo[2], hi[2];
    float factors[2];
    for (size_t side = 0; side < 2; side++) {
        lo[side] = (uint16_t)(windows[side].lo + sdc_layout_bias(source->layout));
        hi[side] = (uint16_t)(windows[side].hi + sdc_layout_bias(source->layout));
        factors[side] = roots ? SDC_CURVE_TOP / sqrtf(hi[side] - lo[side]) : 0;
    }
    const size_t groups =
        encoder->kernels.load_words(source, lo, hi, line->samples, encoder->groups);
    if (roots)
        encoder->kernels.take_roots(line->samples, line->width, factors);
    return groups;
}

static sdc_status keep_outliers(encoding *job, const sdc_source *source,
                                const sdc_window windows[2], size_t first_sample, size_t groups) {
    for (const sdc_outlier_group *group = job->encoder->groups; groups; groups--, group++) {
        if (job->outliers.clipped && !sdc_layout_is_float(source->layout)) {
            job->outliers.clipped += (uint32_t)__builtin_popcountll(group->mask);
            continue;
        }
        for (uint64_t mask = group->mask; mask; mask &= mask - 1) {
            const size_t x = group->x + (size_t)__builtin_ctzll(mask);
            const double value = sdc_value_at(source->layout, source->shift, source->row,
                                              x * source->channels + source->channel);
            const sdc_window window = windows[x % 2];
            if (!isfinite(value))
                return SDC_NOT_FINITE;
            sdc_write_outlier(&job->outliers, first_sample + x,
                              value - (value < window.lo ? window.lo : window.hi));
        }
    }
    return SDC_OK;
}

/* Copies whichever of the line's states are among the last of their column or row. */
static void keep_tail(const encoding *job, line_place place, const sdc_line *line) {
    const sdc_format *format = &job->encoder->format;
    const bool columns = format->scheme == SDC_SCHEME_COLUMN;
    for (uint32_t side = 0; side < line->period; side++) {
        const sdc_plane shape = sdc_plane_of(format, place.planes[side]);
        const sdc_tail_span span = sdc_tail_of(format, place.planes[side]);
        const uint32_t first = (columns ? shape.height : shape.width) - span.depth;
        if (columns && place.y < first)
            continue;
        for (uint32_t x = columns ? 0 : first; x < shape.width; x++) {
            const size_t at = (size_t)x * line->period + side;
            const size_t k = (columns ? place.y : x) - first;
            const int64_t state = job->scale.lanes == SDC_LANES_32
                                      ? ((const int32_t *)line->states)[at]
                                      : ((const int64_t *)line->states)[at];
            job->frame->tail[span.first + k * span.lines + (columns ? x : place.y)] =
                ldexp((double)state, -(int)line->step_bits);
        }
    }
}

static sdc_status encode_line(encoding *job, line_place place, sdc_line *line) {
    const sdc_encoder *encoder = job->encoder;
    const sdc_source source = source_of(job, place);
    const sdc_window windows[2] = {job->frame->windows[place.planes[0]],
                                   job->frame->windows[place.planes[1]]};
    const size_t groups = load_line(job, &source, windows, line);
    const sdc_status status =
        keep_outliers(job, &source, windows, place.index * line->width, groups);
    if (status != SDC_OK)
        return status;

    attach_states(encoder, place, line);
    line->gains[0] = job->scale.gains[place.planes[0]];
    line->gains[1] = job->scale.gains[place.planes[1]];
    line->upcoming = (uintptr_t)source.row + job->image->stride;
    if (job->scale.lanes == SDC_LANES_16)
        encoder->kernels.quantize_16(line);
    else if (job->scale.lanes == SDC_LANES_32)
        encoder->kernels.quantize_32(line);
    else
        encoder->kernels.quantize_64(line);
    if (encoder->format.fine_tail)
        keep_tail(job, place, line);
    return SDC_OK;
}

/* The settings that all of a frame's lines share. */
static sdc_line common_line(const encoding *job) {
    const sdc_format *format = &job->encoder->format;
    const uint32_t period = format->colour == SDC_MOSAIC ? 2 : 1;
    const bool resets = format->patch_width && sdc_horizontal_order(format);
    return (sdc_line){.width = format->width,
                      .period = period,
                      .segment = resets ? format->patch_width * period : format->width,
                      .vertical_order =
                          sdc_vertical_order(format) + (format->scheme == SDC_SCHEME_TEMPORAL),
                      .horizontal_order = sdc_horizontal_order(format),
                      .step_bits = job->scale.step_bits,
                      .zero_code = (uint32_t)fmax(sdc_zero_code(format), 0),
                      .top_code = (1u << format->bits) - 1,
                      .sums = job->encoder->sums};
}

static sdc_status encode_lines(encoding *job) {
    const sdc_encoder *encoder = job->encoder;
    const sdc_format *format = &encoder->format;
    sdc_line line = common_line(job);
    uint8_t *packed = job->frame->codes;
    size_t pending = 0;
    for (size_t index = 0; index < line_count(format); index++) {
        line.samples = encoder->pending + pending;
        const sdc_status status = encode_line(job, place_of(format, index), &line);
        if (status != SDC_OK)
            return status;
        const size_t blocks = (pending + line.width) / SDC_BLOCK_CODES;
        pending = (pending + line.width) % SDC_BLOCK_CODES;
        if (!blocks)
            continue;
        encoder->kernels.pack_blocks(encoder->pending, blocks, format->bits, packed);
        packed += blocks * SDC_BLOCK_BYTES_PER_BIT * format->bits;
        memcpy(encoder->pending, encoder->pending + blocks * SDC_BLOCK_CODES,
               pending * sizeof(uint16_t));
    }
    sdc_pack_remainder(encoder->pending, pending, format->bits, packed);
    return SDC_OK;
}

static sdc_status check_buffers(const sdc_format *format, const sdc_frame *frame) {
    if (!frame->codes || (frame->outliers_size && !frame->outliers) ||
        (sdc_tail_count(format) && !frame->tail))
        return SDC_BAD_ARGUMENT;
    if (frame->codes_size < sdc_codes_size(format) || frame->tail_count < sdc_tail_count(format))
        return SDC_BUFFER_TOO_SMALL;
    return SDC_OK;
}

static sdc_status encode(sdc_encoder *encoder, const sdc_image *image, const sdc_window *windows,
                         sdc_frame *frame) {
    const sdc_format *format = &encoder->format;
    encoding job = {.encoder = encoder,
                    .image = image,
                    .frame = frame,
                    .outliers = {.bytes = frame->outliers, .capacity = frame->outliers_size}};
    sdc_status status;
    if ((status = sdc_image_check(format, image)) != SDC_OK ||
        (status = check_buffers(format, frame)) != SDC_OK ||
        (status = sdc_choose_scale(format, image->layout, windows, &job.scale)) != SDC_OK ||
        (status = reserve_states(encoder, job.scale.lanes)) != SDC_OK)
        return status;

    for (uint32_t plane = 0; plane < SDC_MAX_PLANES; plane++) {
        const sdc_window window =
            plane < sdc_plane_count(format) ? windows[plane] : (sdc_window){0};
        const sdc_window before = encoder->run_windows[plane];
        if (window.lo != before.lo || window.hi != before.hi)
            encoder->run_length = 0;
        frame->windows[plane] = encoder->run_windows[plane] = window;
        frame->steps[plane] = job.scale.steps[plane];
    }
    if ((status = encode_lines(&job)) != SDC_OK)
        return status;

    frame->format = *format;
    frame->outlier_count = job.outliers.kept;
    frame->clipped_count = job.outliers.clipped;
    frame->run_position = format->scheme == SDC_SCHEME_TEMPORAL ? encoder->run_length++ : 0;
    frame->codes_size = sdc_codes_size(format);
    frame->outliers_size = job.outliers.size;
    frame->tail_count = sdc_tail_count(format);
    return SDC_OK;
}

sdc_status sdc_encode(sdc_encoder *encoder, const sdc_image *image, const sdc_window *windows,
                      sdc_frame *frame) {
    if (!encoder)
        return SDC_BAD_ARGUMENT;
    const sdc_status status =
        windows && frame ? encode(encoder, image, windows, frame) : SDC_BAD_ARGUMENT;
    if (status != SDC_OK)
        encoder->run_length = 0;
    return status;
}
