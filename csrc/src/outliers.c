#include "outliers.h"

#include <math.h>
#include <string.h>

#include "frame.h"

enum { LONGEST_NUMBER = 5, LONGEST_ENTRY = 1 + LONGEST_NUMBER + sizeof(double) };

enum { HAS_GAP = 1, NEGATIVE = 2, FLAG_BITS = 2 };

static uint8_t *write_number(uint8_t *bytes, uint32_t number) {
    for (; number >= 0x80; number >>= 7)
        *bytes++ = (uint8_t)(number | 0x80);
    *bytes++ = (uint8_t)number;
    return bytes;
}

void sdc_write_outlier(sdc_outlier_writer *writer, size_t sample, double excess) {
    if (writer->capacity - writer->size < LONGEST_ENTRY) {
        writer->clipped++;
        return;
    }
    const double distance = fabs(excess);
    const bool whole = distance <= UINT16_MAX && distance == (uint32_t)distance;
    const uint32_t gap = (uint32_t)(sample - writer->next_sample);
    const uint32_t flags = (gap ? HAS_GAP : 0) | (excess < 0 ? NEGATIVE : 0);
    uint8_t *end = writer->bytes + writer->size;
    end = write_number(end, (whole ? (uint32_t)distance << FLAG_BITS : 0) | flags);
    if (gap)
        end = write_number(end, gap);
    if (!whole) {
        memcpy(end, &distance, sizeof distance);
        end += sizeof distance;
    }
    writer->size = (size_t)(end - writer->bytes);
    writer->next_sample = sample + 1;
    writer->kept++;
}

static bool read_number(const sdc_frame *frame, size_t *byte, uint64_t *number) {
    *number = 0;
    for (uint32_t place = 0; place < LONGEST_NUMBER && *byte < frame->outliers_size; place++) {
        const uint8_t next = frame->outliers[(*byte)++];
        *number |= (uint64_t)(next & 0x7f) << (7 * place);
        if (next < 0x80)
            return true;
    }
    return false;
}

/* Leaves the cursor one sample past the entry, or where it was if there is no sound entry. */
static bool read_entry(const sdc_frame *frame, sdc_outlier_cursor *cursor, double *excess) {
    size_t byte = cursor->byte;
    uint64_t head, gap = 0;
    if (!read_number(frame, &byte, &head) || (head & HAS_GAP && !read_number(frame, &byte, &gap)))
        return false;
    double distance = (double)(head >> FLAG_BITS);
    if (!distance) {
        if (frame->outliers_size - byte < sizeof distance)
            return false;
        memcpy(&distance, frame->outliers + byte, sizeof distance);
        byte += sizeof distance;
    }
    if (!isfinite(distance) || distance <= 0)
        return false;
    *excess = head & NEGATIVE ? -distance : distance;
    *cursor = (sdc_outlier_cursor){.byte = byte, .sample = cursor->sample + gap + 1};
    return true;
}

bool sdc_outliers_valid(const sdc_frame *frame) {
    const size_t samples = sdc_sample_count(&frame->format);
    sdc_outlier_cursor cursor = {0};
    size_t count = 0;
    for (double excess; read_entry(frame, &cursor, &excess); count++)
        if (cursor.sample > samples)
            return false;
    return cursor.byte == frame->outliers_size && count == frame->outlier_count;
}

bool sdc_next_outlier(const sdc_frame *frame, sdc_outlier_cursor *cursor, sdc_outlier *outlier) {
    if (!read_entry(frame, cursor, &outlier->excess))
        return false;
    const uint32_t sample = (uint32_t)(cursor->sample - 1), width = frame->format.width;
    const uint32_t line = sample / width, x = sample % width;
    const bool mosaic = frame->format.colour == SDC_MOSAIC, rgb = frame->format.colour == SDC_RGB;
    outlier->plane = mosaic ? 2 * (line % 2) + x % 2 : rgb ? line % 3 : 0;
    outlier->y = mosaic ? line / 2 : rgb ? line / 3 : line;
    outlier->x = mosaic ? x / 2 : x;
    outlier->offset = rgb ? 3 * ((size_t)outlier->y * width + x) + outlier->plane : sample;
    return true;
}
