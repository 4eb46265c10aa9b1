/* Seeded images in every layout, for the encoders' checks. */
#include "encode/image.h"

static uint64_t seed = 1;

static uint32_t below(uint32_t limit) {
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(seed >> 33) % limit;
}

/* Exactly as large as it must be, so that a sanitizer sees any read past the last row. */
static sdc_image allocate_image(const sdc_format *format) {
    sdc_image image = {0};
    do
        image.layout = (sdc_layout)below(7);
    while (format->colour == SDC_RGB &&
           (image.layout == SDC_LAYOUT_CSI2P_10 || image.layout == SDC_LAYOUT_CSI2P_12));
    const size_t row = sdc_row_bytes(image.layout, sdc_sample_count(format) / format->height);
    image.shift = image.layout == SDC_LAYOUT_U16 ? 2 * below(4) : 0;
    image.stride = row + (sdc_layout_is_float(image.layout) ? 8 : 1) * below(5);
    image.size = image.stride * (format->height - 1) + row;
    return image;
}

/* Noise, or every sample at zero, at full scale or at either. */
static void fill(const sdc_image *image, uint8_t *data) {
    const uint32_t kind = below(6);
    for (size_t index = 0; index < image->size; index++)
        data[index] = (uint8_t)(kind < 2 ? 255 * kind : kind == 2 ? 255 * below(2) : below(256));
    for (size_t at = 0; image->layout == SDC_LAYOUT_F32 && at < image->size; at += 4)
        memcpy(data + at, &(float){data[at] * 0.37f}, 4);
    for (size_t at = 0; image->layout == SDC_LAYOUT_F64 && at < image->size; at += 8)
        memcpy(data + at, &(double){data[at] * 0.37}, 8);
}
