#include "image.h"

#include "format.h"

enum { BATCH = 32 };

sdc_status sdc_image_check(const sdc_format *format, const sdc_image *image) {
    if (!image || !image->data)
        return SDC_BAD_ARGUMENT;
    const sdc_layout layout = image->layout;
    const bool rgb = format->colour == SDC_RGB;
    const bool packed = layout == SDC_LAYOUT_CSI2P_10 || layout == SDC_LAYOUT_CSI2P_12;
    if ((uint32_t)layout > SDC_LAYOUT_F64 || (rgb && packed) ||
        image->shift > (layout == SDC_LAYOUT_U16 ? 15u : 0u))
        return SDC_BAD_LAYOUT;
    const size_t row_bytes = sdc_row_bytes(layout, (size_t)format->width * (rgb ? 3 : 1));
    if (image->stride < row_bytes)
        return SDC_BAD_LAYOUT;
    if (image->size < row_bytes || (image->size - row_bytes) / image->stride < format->height - 1)
        return SDC_BUFFER_TOO_SMALL;
    return SDC_OK;
}

/* The same for every frame, so that a still scene gives a still window. */
static uint32_t scramble(uint32_t index) {
    index = (index ^ index >> 15) * 0x9e3779b1u;
    return (index ^ index >> 13) * 0x85ebca6bu;
}

/* One sample at an irregular place in each of `count` equal stretches of the plane: a regular
 * grid would beat against stripes in the scene. */
static uint32_t sample_offset(size_t index, size_t count, size_t total, uint64_t stretch) {
    if (count == total)
        return (uint32_t)index;
    const uint64_t jitter = (stretch >> 16) * (scramble((uint32_t)index) >> 16);
    return (uint32_t)((index * stretch + jitter) >> 32);
}

sdc_status sdc_sample_plane(const sdc_format *format, const sdc_image *image, uint32_t plane,
                            double *samples, size_t *count) {
    sdc_status status = sdc_format_check(format);
    if (status != SDC_OK || (status = sdc_image_check(format, image)) != SDC_OK)
        return status;
    if (!samples || !count || plane >= sdc_plane_count(format))
        return SDC_BAD_ARGUMENT;
    const sdc_plane shape = sdc_plane_of(format, plane);
    const size_t total = (size_t)shape.width * shape.height;
    const size_t taken = *count = *count < total ? *count : total;
    if (!taken)
        return SDC_OK;

    const bool mosaic = format->colour == SDC_MOSAIC;
    const size_t row_stride = image->stride * (mosaic ? 2 : 1), left = mosaic ? plane % 2 : plane;
    const uint8_t *top = image->data + (mosaic ? plane / 2 * image->stride : 0);
    const uint64_t stretch = ((uint64_t)total << 32) / taken;
    /* Nearly every sample misses the cache, so a batch is asked for before any is read. */
    for (size_t first = 0; first < taken; first += BATCH) {
        const size_t size = taken - first < BATCH ? taken - first : BATCH;
        const uint8_t *rows[BATCH];
        size_t columns[BATCH];
        for (size_t index = 0; index < size; index++) {
            const uint32_t offset = sample_offset(first + index, taken, total, stretch);
            rows[index] = top + offset / shape.width * row_stride;
            columns[index] = left + offset % shape.width * shape.column_step;
            __builtin_prefetch(rows[index] + sdc_row_bytes(image->layout, columns[index]));
        }
        for (size_t index = 0; index < size; index++)
            samples[first + index] =
                sdc_value_at(image->layout, image->shift, rows[index], columns[index]);
    }
    return SDC_OK;
}
