#include "format.h"

#include <stdbool.h>

enum { SAMPLES_PER_OUTLIER_BYTE = 28, LEAST_OUTLIER_BUDGET = 1024 };

void sdc_format_default(sdc_format *format, uint32_t width, uint32_t height) {
    *format = (sdc_format){.width = width, .height = height, .bits = 3, .order = 1};
}

uint32_t sdc_vertical_order(const sdc_format *format) {
    const bool vertical = format->scheme == SDC_SCHEME_2D || format->scheme == SDC_SCHEME_COLUMN;
    return vertical ? format->order : 0;
}

uint32_t sdc_horizontal_order(const sdc_format *format) {
    const bool horizontal = format->scheme == SDC_SCHEME_2D || format->scheme == SDC_SCHEME_ROW;
    return horizontal ? format->order : 0;
}

static uint32_t total_order(const sdc_format *format) {
    return sdc_vertical_order(format) + sdc_horizontal_order(format) +
           (format->scheme == SDC_SCHEME_TEMPORAL);
}

uint32_t sdc_window_steps(const sdc_format *format) {
    return (1u << format->bits) - (1u << total_order(format)) + 1;
}

double sdc_zero_code(const sdc_format *format) {
    return (1u << total_order(format)) / 2.0 - 1;
}

static uint64_t samples_in(const sdc_format *format) {
    return (uint64_t)format->width * format->height * (format->colour == SDC_RGB ? 3 : 1);
}

static bool codec_exists(const sdc_format *format) {
    const bool linewise = format->scheme == SDC_SCHEME_COLUMN || format->scheme == SDC_SCHEME_ROW;
    const bool spatial = linewise || format->scheme == SDC_SCHEME_2D;
    const uint32_t highest_order = linewise ? SDC_MAX_ORDER : spatial ? 2 : 1;
    const bool patched = format->patch_width || format->patch_height;
    if ((uint32_t)format->colour > SDC_MOSAIC || (uint32_t)format->scheme > SDC_SCHEME_MSQ ||
        (uint32_t)format->curve > SDC_CURVE_SQRT)
        return false;
    if (format->bits < 1 || format->bits > 8 || format->order < 1 || format->order > highest_order)
        return false;
    if (patched && (!spatial || format->patch_width - 1 >= SDC_MAX_SIDE ||
                    format->patch_height - 1 >= SDC_MAX_SIDE))
        return false;
    return format->fine_tail == 0 || (format->fine_tail == 1 && linewise && !patched);
}

sdc_status sdc_format_check(const sdc_format *format) {
    if (!format)
        return SDC_BAD_ARGUMENT;
    if (format->width - 1 >= SDC_MAX_SIDE || format->height - 1 >= SDC_MAX_SIDE ||
        samples_in(format) > SDC_MAX_SAMPLES)
        return SDC_BAD_SIZE;
    if (!codec_exists(format))
        return SDC_BAD_CODEC;
    return format->bits < total_order(format) ? SDC_TOO_FEW_BITS : SDC_OK;
}

sdc_status sdc_bare_format(const sdc_format *given, sdc_format *format) {
    if (!given)
        return SDC_BAD_ARGUMENT;
    sdc_format_default(format, given->width, given->height);
    format->colour = given->colour;
    return sdc_format_check(format);
}

size_t sdc_sample_count(const sdc_format *format) {
    return sdc_format_check(format) == SDC_OK ? (size_t)samples_in(format) : 0;
}

size_t sdc_codes_size(const sdc_format *format) {
    const uint64_t samples = sdc_sample_count(format);
    return samples ? (size_t)((samples * format->bits + 7) / 8) : 0;
}

size_t sdc_outlier_budget(const sdc_format *format) {
    const size_t samples = sdc_sample_count(format);
    const size_t share = samples / SAMPLES_PER_OUTLIER_BYTE;
    return !samples ? 0 : share > LEAST_OUTLIER_BUDGET ? share : LEAST_OUTLIER_BUDGET;
}

uint32_t sdc_plane_count(const sdc_format *format) {
    return format->colour == SDC_MOSAIC ? 4 : format->colour == SDC_RGB ? 3 : 1;
}

sdc_plane sdc_plane_of(const sdc_format *format, uint32_t plane) {
    const size_t width = format->width;
    if (format->colour == SDC_MOSAIC) {
        const uint32_t top = plane / 2, left = plane % 2;
        return (sdc_plane){.width = (format->width + 1 - left) / 2,
                           .height = (format->height + 1 - top) / 2,
                           .origin = top * width + left,
                           .row_step = 2 * width,
                           .column_step = 2};
    }
    const size_t channels = sdc_plane_count(format);
    return (sdc_plane){.width = format->width,
                       .height = format->height,
                       .origin = plane,
                       .row_step = channels * width,
                       .column_step = channels};
}

sdc_tail_span sdc_tail_of(const sdc_format *format, uint32_t plane) {
    sdc_tail_span span = {0};
    for (uint32_t index = 0; format->fine_tail && index <= plane; index++) {
        const sdc_plane shape = sdc_plane_of(format, index);
        const bool columns = format->scheme == SDC_SCHEME_COLUMN;
        const uint32_t length = columns ? shape.height : shape.width;
        span.first += (size_t)span.depth * span.lines;
        span.depth = length < format->order ? length : format->order;
        span.lines = columns ? shape.width : shape.height;
    }
    return span;
}

size_t sdc_tail_count(const sdc_format *format) {
    if (sdc_format_check(format) != SDC_OK)
        return 0;
    const sdc_tail_span last = sdc_tail_of(format, sdc_plane_count(format) - 1);
    return last.first + (size_t)last.depth * last.lines;
}
