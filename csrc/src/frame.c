#include "frame.h"

#include <math.h>

#include "outliers.h"
#include "packing.h"

/* Codes are read in pieces of this many, so that no function here allocates. */
enum { PIECE = 2048 };

static bool alphabet_valid(const sdc_frame *frame, uint32_t plane) {
    const double top = sdc_top_position(frame, plane), most = sdc_window_steps(&frame->format);
    const sdc_window window = frame->windows[plane];
    return window.lo < window.hi && top >= 0.98 * most && top <= 1.000001 * most &&
           isfinite(window.lo) && isfinite(window.hi);
}

sdc_status sdc_frame_check(const sdc_frame *frame) {
    if (!frame)
        return SDC_BAD_ARGUMENT;
    const sdc_format *format = &frame->format;
    const sdc_status status = sdc_format_check(format);
    if (status != SDC_OK)
        return status;
    if (!frame->codes || (frame->outliers_size && !frame->outliers) ||
        (frame->tail_count && !frame->tail))
        return SDC_BAD_ARGUMENT;
    if (frame->codes_size != sdc_codes_size(format) || frame->tail_count != sdc_tail_count(format))
        return SDC_BAD_FRAME;
    for (uint32_t plane = 0; plane < sdc_plane_count(format); plane++)
        if (!alphabet_valid(frame, plane))
            return SDC_BAD_FRAME;
    for (size_t index = 0; index < frame->tail_count; index++)
        if (!(fabs(frame->tail[index]) <= 0.5))
            return SDC_BAD_FRAME;
    return sdc_outliers_valid(frame) ? SDC_OK : SDC_BAD_FRAME;
}

sdc_status sdc_check_output(const sdc_frame *frame, const void *image, size_t count) {
    const sdc_status status = image ? sdc_frame_check(frame) : SDC_BAD_ARGUMENT;
    if (status != SDC_OK)
        return status;
    return count < sdc_sample_count(&frame->format) ? SDC_BUFFER_TOO_SMALL : SDC_OK;
}

void sdc_read_codes(const sdc_frame *frame, uint32_t plane, uint32_t y, uint32_t x, uint32_t count,
                    uint8_t *codes) {
    const sdc_format *format = &frame->format;
    const sdc_plane shape = sdc_plane_of(format, plane);
    const bool rgb = format->colour == SDC_RGB;
    const size_t origin = rgb ? (size_t)plane * format->width : shape.origin;
    const size_t stride = rgb ? 1 : shape.column_step;
    const size_t total = (size_t)format->width * format->height * (rgb ? 3 : 1);
    sdc_unpack_codes(frame->codes, total, format->bits, origin + y * shape.row_step + x * stride,
                     stride, count, codes);
}

double sdc_top_position(const sdc_frame *frame, uint32_t plane) {
    return (frame->windows[plane].hi - frame->windows[plane].lo) / frame->steps[plane];
}

double sdc_input_value(const sdc_frame *frame, uint32_t plane, double position) {
    if (frame->format.curve == SDC_CURVE_SQRT)
        position *= fabs(position) / sdc_top_position(frame, plane);
    return frame->windows[plane].lo + position * frame->steps[plane];
}

/* Writes table[code] for each sample of a plane. `target` says where in `out` they go. */
static void look_up(const sdc_frame *frame, uint32_t plane, const double *table, sdc_plane target,
                    double *out) {
    uint8_t codes[PIECE];
    for (uint32_t y = 0; y < target.height; y++) {
        for (uint32_t x = 0; x < target.width; x += PIECE) {
            const uint32_t count = target.width - x < PIECE ? target.width - x : PIECE;
            double *row = out + target.origin + y * target.row_step + x * target.column_step;
            sdc_read_codes(frame, plane, y, x, count, codes);
            for (size_t index = 0; index < count; index++)
                row[index * target.column_step] = table[codes[index]];
        }
    }
}

/* Rewrites the samples under a plane's fine tail, as positions or in input units. Adding the
 * difference of the stored states is what a finer alphabet would have done: it cancels them. */
static void apply_tail(const sdc_frame *frame, uint32_t plane, bool input_units, sdc_plane target,
                       double *out) {
    const sdc_format *format = &frame->format;
    const sdc_tail_span span = sdc_tail_of(format, plane);
    const bool columns = format->scheme == SDC_SCHEME_COLUMN;
    for (uint32_t k = 0; k < span.depth; k++) {
        for (uint32_t line = 0; line < span.lines; line++) {
            const uint32_t y = columns ? target.height - span.depth + k : line;
            const uint32_t x = columns ? line : target.width - span.depth + k;
            uint8_t code;
            sdc_read_codes(frame, plane, y, x, 1, &code);
            double position = code - sdc_zero_code(format);
            for (uint32_t lag = 0; lag <= k; lag++)
                position += sdc_difference_weight(format->order, lag) *
                            frame->tail[span.first + (size_t)(k - lag) * span.lines + line];
            out[target.origin + y * target.row_step + x * target.column_step] =
                input_units ? sdc_input_value(frame, plane, position) : position;
        }
    }
}

static void read_plane(const sdc_frame *frame, uint32_t plane, bool input_units, sdc_plane target,
                       double *out) {
    double table[256];
    for (uint32_t code = 0; code < 1u << frame->format.bits; code++) {
        const double position = code - sdc_zero_code(&frame->format);
        table[code] = input_units ? sdc_input_value(frame, plane, position) : position;
    }
    look_up(frame, plane, table, target, out);
    apply_tail(frame, plane, input_units, target, out);
}

void sdc_read_positions(const sdc_frame *frame, uint32_t plane, double *positions) {
    const sdc_plane shape = sdc_plane_of(&frame->format, plane);
    const sdc_plane dense = {
        .width = shape.width, .height = shape.height, .row_step = shape.width, .column_step = 1};
    read_plane(frame, plane, false, dense, positions);
}

sdc_status sdc_frame_values(const sdc_frame *frame, double *image, size_t count) {
    const sdc_status status = sdc_check_output(frame, image, count);
    if (status != SDC_OK)
        return status;
    for (uint32_t plane = 0; plane < sdc_plane_count(&frame->format); plane++)
        read_plane(frame, plane, true, sdc_plane_of(&frame->format, plane), image);
    sdc_outlier_cursor cursor = {0};
    for (sdc_outlier outlier; sdc_next_outlier(frame, &cursor, &outlier);)
        image[outlier.offset] += outlier.excess;
    return SDC_OK;
}

sdc_status sdc_frame_codes(const sdc_frame *frame, uint8_t *image, size_t count) {
    const sdc_status status = sdc_check_output(frame, image, count);
    if (status != SDC_OK)
        return status;
    const sdc_format *format = &frame->format;
    if (format->colour != SDC_RGB) {
        const size_t total = sdc_sample_count(format);
        sdc_unpack_codes(frame->codes, total, format->bits, 0, 1, total, image);
        return SDC_OK;
    }
    uint8_t channels[3][PIECE];
    for (uint32_t y = 0; y < format->height; y++) {
        for (uint32_t x = 0; x < format->width; x += PIECE) {
            const uint32_t width = format->width - x < PIECE ? format->width - x : PIECE;
            for (uint32_t plane = 0; plane < 3; plane++)
                sdc_read_codes(frame, plane, y, x, width, channels[plane]);
            for (uint32_t index = 0; index < width; index++)
                for (uint32_t plane = 0; plane < 3; plane++)
                    *image++ = channels[plane][index];
        }
    }
    return SDC_OK;
}

sdc_status sdc_frame_outliers(const sdc_frame *frame, uint32_t *offsets, double *excess,
                              size_t count) {
    const sdc_status status = sdc_frame_check(frame);
    if (status != SDC_OK)
        return status;
    if (count < frame->outlier_count)
        return SDC_BUFFER_TOO_SMALL;
    if (frame->outlier_count && (!offsets || !excess))
        return SDC_BAD_ARGUMENT;
    sdc_outlier_cursor cursor = {0};
    for (sdc_outlier outlier; sdc_next_outlier(frame, &cursor, &outlier);) {
        *offsets++ = (uint32_t)outlier.offset;
        *excess++ = outlier.excess;
    }
    return SDC_OK;
}
