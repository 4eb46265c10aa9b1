/* From the sensor's buffer to sums over time, or to cells and their scores. */
#include <stdlib.h>

#include "cpu.h"
#include "encode/image.h"
#include "encode/kernels.h"

#define KERNELS sdc_watch_plain
#include "kernels_template.h"

const sdc_watch_kernels *sdc_watch_kernels_in_use(void) {
#if SDC_SIMD
    if (sdc_simd_enabled())
        return &sdc_watch_simd;
#endif
    return &sdc_watch_plain;
}

/* Gives an image's lines as words, through the encoder's loaders. */
typedef struct {
    sdc_encode_kernels loaders;
    const sdc_image *image;
    uint32_t width, channels;
    size_t pitch;
    uint16_t *words; /* SDC_CELL lines */
    float *spare;    /* a row of cells */
    sdc_outlier_group no_outliers[1];
} line_reader;

static sdc_status open_reader(line_reader *reader, const sdc_format *format,
                              const sdc_image *image) {
    sdc_status status = sdc_format_check(format);
    if (status != SDC_OK || (status = sdc_image_check(format, image)) != SDC_OK)
        return status;
    *reader = (line_reader){.image = image,
                            .width = format->width,
                            .channels = format->colour == SDC_RGB ? 3 : 1,
                            .pitch = (format->width / SDC_GROUP + 3) * (size_t)SDC_GROUP};
    sdc_load_init(&reader->loaders);
#if SDC_SIMD
    if (sdc_simd_enabled())
        sdc_load_init_simd(&reader->loaders);
#endif
    reader->words = aligned_alloc(SDC_GROUP, (SDC_CELL + 1) * reader->pitch * sizeof(uint16_t));
    if (!reader->words)
        return SDC_OUT_OF_MEMORY;
    reader->spare = (float *)(void *)(reader->words + SDC_CELL * reader->pitch);
    return SDC_OK;
}

static const uint8_t *read_line(line_reader *reader, size_t y, uint32_t channel) {
    static const uint16_t lo[2] = {0, 0}, hi[2] = {UINT16_MAX, UINT16_MAX};
    const sdc_image *image = reader->image;
    const sdc_source source = {.row = image->data + y * image->stride,
                               .layout = image->layout,
                               .shift = image->shift,
                               .width = reader->width,
                               .channel = channel,
                               .channels = reader->channels};
    if (source.layout == SDC_LAYOUT_U16 && !source.shift && source.channels == 1)
        return source.row;
    uint16_t *words = reader->words + y % SDC_CELL * reader->pitch;
    reader->loaders.load_words(&source, lo, hi, words, reader->no_outliers);
    return (const uint8_t *)words;
}

sdc_status sdc_add_image(const sdc_format *format, const sdc_image *image, uint32_t *sums) {
    if (!image || !sums)
        return SDC_BAD_ARGUMENT;
    if (sdc_layout_is_float(image->layout))
        return SDC_BAD_LAYOUT;
    line_reader reader;
    const sdc_status status = open_reader(&reader, format, image);
    if (status != SDC_OK)
        return status;
    const sdc_watch_kernels *kernels = sdc_watch_kernels_in_use();
    for (size_t y = 0; y < format->height; y++)
        for (uint32_t channel = 0; channel < reader.channels; channel++, sums += reader.width)
            kernels->add_line(read_line(&reader, y, channel), reader.width, sums);
    free(reader.words);
    return SDC_OK;
}

static void bin_words(line_reader *reader, size_t top, float *cells) {
    const size_t count = reader->width / SDC_CELL;
    for (uint32_t channel = 0; channel < reader->channels; channel++) {
        const uint8_t *lines[SDC_CELL];
        for (size_t y = 0; y < SDC_CELL; y++)
            lines[y] = read_line(reader, top + y, channel);
        sdc_watch_kernels_in_use()->bin_lines(lines, count, channel ? reader->spare : cells);
        for (size_t x = 0; channel && x < count; x++)
            cells[x] += reader->spare[x];
    }
    const float bias = (float)sdc_layout_bias(reader->image->layout);
    for (size_t x = 0; (bias != 0 || reader->channels > 1) && x < count; x++)
        cells[x] = cells[x] / (float)reader->channels - bias;
}

static inline void bin_floats(const line_reader *reader, const sdc_layout layout, size_t top,
                              float *cells) {
    const size_t span = SDC_CELL * reader->channels, stride = reader->image->stride;
    const uint8_t *row = reader->image->data + top * stride;
    for (size_t x = 0; x < reader->width / SDC_CELL; x++) {
        double sum = 0;
        for (size_t index = x * span; index < (x + 1) * span; index++) {
            double column = 0;
            for (size_t y = 0; y < SDC_CELL; y++)
                column += sdc_value_at(layout, 0, row + y * stride, index);
            sum += column;
        }
        cells[x] = (float)(sum / (double)(span * SDC_CELL));
    }
}

sdc_status sdc_bin_image(const sdc_format *format, const sdc_image *image, float *cells) {
    line_reader reader;
    const sdc_status status = cells ? open_reader(&reader, format, image) : SDC_BAD_ARGUMENT;
    if (status != SDC_OK)
        return status;
    for (size_t top = 0; top + SDC_CELL <= format->height; top += SDC_CELL) {
        if (image->layout == SDC_LAYOUT_F32)
            bin_floats(&reader, SDC_LAYOUT_F32, top, cells);
        else if (image->layout == SDC_LAYOUT_F64)
            bin_floats(&reader, SDC_LAYOUT_F64, top, cells);
        else
            bin_words(&reader, top, cells);
        cells += format->width / SDC_CELL;
    }
    free(reader.words);
    return SDC_OK;
}

void sdc_score_cells(const sdc_history *history, const float *cells, size_t count,
                     int16_t *scores) {
    sdc_watch_kernels_in_use()->score(history, cells, count, scores);
}

void sdc_predict_cells(const float *cells, size_t count, const int32_t offsets[SDC_PAIRS],
                       const float weights[SDC_PAIRS], float *predicted) {
    sdc_watch_kernels_in_use()->predict(cells, count, offsets, weights, predicted);
}
