#include "layer.h"

#include <stdlib.h>

#include "cpu.h"

enum { ALIGNMENT = 64, LEFT_MARGIN = ALIGNMENT / 2 };

static const sdc_weights FIRST_WEIGHTS = {.terms = {1}, .shift = 2};

bool sdc_layer_init(sdc_layer *layer, const sdc_format *format) {
    const size_t kinds = 2 * sdc_row_kinds(format), ring = 2 * kinds + 2;
    const size_t pitch = (sdc_chunk_count((format->width + 1) / 2) + 1) * SDC_CHUNK + LEFT_MARGIN;
    const size_t words = LEFT_MARGIN + (ring + 1) * pitch;
    *layer = (sdc_layer){.format = *format, .kinds = kinds, .ring = ring, .pitch = pitch};
    layer->memory =
        calloc(1, ALIGNMENT + words * sizeof(uint16_t) + kinds * pitch / 8 * sizeof(uint32_t));
    if (!layer->memory)
        return false;
    uint16_t *start =
        (uint16_t *)((uint8_t *)layer->memory + -(uintptr_t)layer->memory % ALIGNMENT);
    layer->lines = start + LEFT_MARGIN;
    layer->activities = (uint32_t *)(start + words);
    sdc_predict_init(&layer->predict);
    sdc_symbols_init(&layer->symbols);
#if SDC_SIMD
    if (sdc_simd_enabled())
        sdc_predict_init_simd(&layer->predict);
#endif
    return true;
}

void sdc_layer_free(sdc_layer *layer) {
    free(layer->memory);
}

uint16_t *sdc_layer_line(const sdc_layer *layer, size_t line) {
    /* Constant divisors are many times as fast. */
    const size_t slot = layer->ring == 6 ? line % 6 : layer->ring == 10 ? line % 10 : line % 14;
    return layer->lines + slot * layer->pitch;
}

size_t sdc_layer_line_room(const sdc_layer *layer) {
    return layer->pitch / SDC_CHUNK * SDC_CHUNK_ROOM;
}

static size_t count_of(const sdc_layer *layer, size_t line) {
    return (layer->format.width + 1 - line % 2) / 2;
}

/* A line above the image stands for the first of its kind. */
static const uint16_t *earlier(const sdc_layer *layer, size_t line, size_t back) {
    return sdc_layer_line(layer, line >= back ? line - back : line + layer->kinds - back);
}

static sdc_neighbours neighbours_of(const sdc_layer *layer, size_t line) {
    const size_t kinds = layer->kinds;
    const bool even = line % 2 == 0, grey = layer->format.colour == SDC_GREY;
    const size_t beside = even && layer->format.colour == SDC_RGB ? kinds - 1 : 1;
    return (sdc_neighbours){.above = earlier(layer, line, kinds),
                            .two_above = earlier(layer, line, 2 * kinds),
                            .beside = earlier(layer, line, beside) - even,
                            .beside_above = earlier(layer, line, beside + kinds) - even,
                            .other = grey ? NULL : earlier(layer, line, 2),
                            .other_above = grey ? NULL : earlier(layer, line, 2 + kinds),
                            .count = count_of(layer, line)};
}

static sdc_residuals residuals_of(const sdc_layer *layer, size_t line) {
    return (sdc_residuals){.values = layer->lines + layer->ring * layer->pitch,
                           .activities = layer->activities + line % layer->kinds * layer->pitch / 8,
                           .count = count_of(layer, line)};
}

static void repeat_ends(uint16_t *samples, size_t count) {
    samples[-1] = count ? samples[0] : 0;
    samples[count] = (samples - 1)[count];
}

static void start_kind(sdc_layer *layer, size_t kind) {
    layer->weights[kind] = FIRST_WEIGHTS;
    layer->fits[kind] = (sdc_weight_fit){.lines = 2 * sdc_row_count(&layer->format) / layer->kinds};
}

void sdc_layer_write(sdc_layer *layer, size_t line, const uintptr_t upcoming[2],
                     sdc_bit_writer writers[SDC_STREAMS]) {
    uint16_t *samples = sdc_layer_line(layer, line);
    sdc_residuals residuals = residuals_of(layer, line);
    sdc_bit_writer *extras = &writers[SDC_EXTRAS];
    repeat_ends(samples, residuals.count);
    if (!residuals.count)
        return;
    if (line < layer->kinds) {
        for (size_t x = 0; x < residuals.count; x++)
            residuals.values[x] = sdc_rank_of(samples[x], x ? samples[x - 1] : 0);
        sdc_put_first_activity(&residuals, 1, extras); /* the first residual is a whole place */
        start_kind(layer, line);
    } else {
        const size_t kind = line % layer->kinds;
        const sdc_neighbours near = neighbours_of(layer, line);
        sdc_weights *weights = &layer->weights[kind];
        const bool changed =
            sdc_fit_weights(&layer->fits[kind], &near, samples, line / layer->kinds, weights);
        sdc_put_bits(extras, changed, 1);
        if (changed) {
            sdc_put_bits(extras, weights->shift - 1u, SDC_SHIFT_BITS);
            for (size_t term = 0; term < SDC_TERMS; term++)
                sdc_put_bits(extras, (uint8_t)weights->terms[term], SDC_WEIGHT_BITS);
        }
        layer->predict.subtract(&near, *weights, samples, residuals.values);
    }
    memcpy(residuals.upcoming, upcoming, sizeof residuals.upcoming);
    layer->symbols.write(&residuals, writers);
}

static bool read_samples(sdc_layer *layer, size_t line, sdc_bit_reader readers[SDC_STREAMS]) {
    uint16_t *samples = sdc_layer_line(layer, line);
    const sdc_residuals residuals = residuals_of(layer, line);
    sdc_bit_reader *extras = &readers[SDC_EXTRAS];
    if (line < layer->kinds) {
        start_kind(layer, line);
        if (!sdc_get_first_activity(&residuals, extras) ||
            !layer->symbols.read(&residuals, readers))
            return false;
        for (size_t x = 0; x < residuals.count; x++)
            samples[x] = sdc_sample_of(residuals.values[x], x ? samples[x - 1] : 0);
        return true;
    }
    sdc_weights *weights = &layer->weights[line % layer->kinds];
    if (sdc_get_bits(extras, 1)) {
        weights->shift = (uint8_t)(1 + sdc_get_bits(extras, SDC_SHIFT_BITS));
        for (size_t term = 0; term < SDC_TERMS; term++)
            weights->terms[term] = (int8_t)sdc_get_bits(extras, SDC_WEIGHT_BITS);
    }
    if (!layer->symbols.read(&residuals, readers))
        return false;
    const sdc_neighbours near = neighbours_of(layer, line);
    layer->predict.restore(&near, *weights, residuals.values, samples);
    return true;
}

bool sdc_layer_read(sdc_layer *layer, size_t line, sdc_bit_reader readers[SDC_STREAMS]) {
    const size_t count = count_of(layer, line);
    if (count && !read_samples(layer, line, readers))
        return false;
    repeat_ends(sdc_layer_line(layer, line), count);
    return true;
}
