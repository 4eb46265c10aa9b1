/* Reading single samples of an sdc_image, in every layout. */
#ifndef SDC_ENCODE_IMAGE_H
#define SDC_ENCODE_IMAGE_H

#include <stdbool.h>
#include <string.h>

#include "sdcam.h"

/* Integer kernels see signed samples with this added, so that all are unsigned. */
enum { SDC_SIGNED_BIAS = 0x8000 };

/* Checks that the image's buffer holds a frame of this valid format. */
sdc_status sdc_image_check(const sdc_format *format, const sdc_image *image);

static inline bool sdc_layout_is_float(sdc_layout layout) {
    return layout == SDC_LAYOUT_F32 || layout == SDC_LAYOUT_F64;
}

static inline int32_t sdc_layout_bias(sdc_layout layout) {
    return layout == SDC_LAYOUT_S16 ? SDC_SIGNED_BIAS : 0;
}

/* The bytes that the first `samples` of a row take. */
static inline size_t sdc_row_bytes(sdc_layout layout, size_t samples) {
    switch (layout) {
    case SDC_LAYOUT_U8:
        return samples;
    case SDC_LAYOUT_CSI2P_10:
        return (samples + 3) / 4 * 5;
    case SDC_LAYOUT_CSI2P_12:
        return (samples + 1) / 2 * 3;
    case SDC_LAYOUT_F32:
        return samples * sizeof(float);
    case SDC_LAYOUT_F64:
        return samples * sizeof(double);
    default:
        return samples * sizeof(uint16_t);
    }
}

/* Sample `index` of a row in an integer layout, bias included. */
static inline uint16_t sdc_word_at(sdc_layout layout, uint32_t shift, const uint8_t *row,
                                   size_t index) {
    uint16_t word;
    switch (layout) {
    case SDC_LAYOUT_U8:
        return row[index];
    case SDC_LAYOUT_CSI2P_10:
        row += index / 4 * 5;
        return (uint16_t)(row[index % 4] << 2 | (row[4] >> (2 * (index % 4)) & 3));
    case SDC_LAYOUT_CSI2P_12:
        row += index / 2 * 3;
        return (uint16_t)(row[index % 2] << 4 | (row[2] >> (4 * (index % 2)) & 15));
    default:
        memcpy(&word, row + index * sizeof word, sizeof word);
        return (uint16_t)((word >> shift) + sdc_layout_bias(layout));
    }
}

/* Sample `index` of a row in any layout, in input units. */
static inline double sdc_value_at(sdc_layout layout, uint32_t shift, const uint8_t *row,
                                  size_t index) {
    float single;
    double value;
    switch (layout) {
    case SDC_LAYOUT_F32:
        memcpy(&single, row + index * sizeof single, sizeof single);
        return single;
    case SDC_LAYOUT_F64:
        memcpy(&value, row + index * sizeof value, sizeof value);
        return value;
    default:
        return sdc_word_at(layout, shift, row, index) - sdc_layout_bias(layout);
    }
}

#endif
