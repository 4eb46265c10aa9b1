/* libFuzzer's way into every entry point: an arbitrary image to encode, or an arbitrary frame.
 * Each buffer is exactly as large as it is said to be, so that a sanitizer sees any overrun. */
#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "best/best.h"
#include "fuzz_input.h"

/* Solves of larger frames would take most of the time and reach no new code. */
enum { MOST_SAMPLES = 20000, MOST_SLOW_SAMPLES = 150 };

static void allocate_buffers(sdc_frame *frame, const sdc_format *format) {
    frame->codes = malloc(frame->codes_size = sdc_codes_size(format));
    frame->outliers = malloc(frame->outliers_size = next_number(200) % 4096);
    frame->tail = calloc(frame->tail_count = sdc_tail_count(format), sizeof(double));
}

static void solve(const sdc_frame *frame, double *image, size_t count) {
    sdc_solve_settings settings = {.tv_order = 1 + next_number(2), .tolerance = 0.05, .threads = 1};
    sdc_certificate certificate;
    if (sdc_solve(frame, &settings, image, count, &certificate) == SDC_OK)
        assert(!(certificate.gap < 0));
}

/* Every reader must give the verdict of sdc_frame_check. */
static void read_frame(const sdc_frame *frame, sdc_status verdict) {
    const size_t count = sdc_sample_count(&frame->format);
    const size_t listed = frame->outlier_count % MOST_SAMPLES;
    uint8_t *codes = malloc(count);
    float *decoded = malloc(count * sizeof *decoded);
    double *values = malloc(count * sizeof *values), *excess = malloc(listed * sizeof *excess);
    uint32_t *offsets = malloc(listed * sizeof *offsets);
    assert(sdc_frame_check(frame) == verdict);
    assert(sdc_frame_codes(frame, codes, count) == verdict);
    assert(sdc_frame_values(frame, values, count) == verdict);
    assert(sdc_frame_outliers(frame, offsets, excess, listed) == verdict);
    assert(sdc_decode_fast(frame, 1, decoded, count) == verdict);
    for (size_t index = 0; verdict == SDC_OK && index < count; index++)
        assert(!isnan(decoded[index]) && !isnan(values[index]));
    if (count <= MOST_SLOW_SAMPLES)
        solve(frame, values, count);
    free(codes), free(decoded), free(values), free(excess), free(offsets);
}

static void encode_image(const sdc_format *format, sdc_frame *frame) {
    sdc_encoder *encoder = NULL;
    if (sdc_encoder_new(format, &encoder) != SDC_OK)
        return;
    sdc_image image = {.layout = (sdc_layout)next_number(7)};
    image.shift = next_byte() % 8 ? 0 : next_number(16);
    image.stride = format->width * (size_t)next_number(25) + next_number(4);
    image.size = (image.stride * format->height - next_number(4)) % (32 * MOST_SAMPLES);
    uint8_t *data = next_bytes(malloc(image.size), image.size);
    image.data = data;
    double samples[40];
    sdc_sample_plane(format, &image, next_number(4), samples, &(size_t){next_number(41) % 41});
    for (uint32_t pass = 0; pass < 1u + (format->scheme == SDC_SCHEME_TEMPORAL); pass++)
        if (sdc_encode(encoder, &image, frame->windows, frame) == SDC_OK)
            read_frame(frame, SDC_OK);
    sdc_encoder_free(encoder);
    free(data);
}

static void forge_frame(const sdc_format *format, sdc_frame *frame) {
    frame->format = *format;
    const double steps = 1 + next_byte();
    for (size_t plane = 0; plane < SDC_MAX_PLANES; plane++)
        frame->steps[plane] = (frame->windows[plane].hi - frame->windows[plane].lo) / steps;
    frame->outlier_count = next_number(20);
    frame->run_position = next_number(3);
    next_bytes(frame->outliers, frame->outliers_size);
    next_bytes(frame->codes, frame->codes_size);
    for (size_t index = 0; index < frame->tail_count; index++)
        frame->tail[index] = next_byte() / 254.0 - 0.5;
    read_frame(frame, sdc_frame_check(frame));
}

static void smooth_tile(void) {
    sdc_cutout tile = {.height = next_number(20) % 20, .radius = (float)next_number(3) / 2};
    tile.width = next_number(20) % 20;
    tile.vertical = next_number(2), tile.horizontal = next_number(2);
    tile.cut_top = next_number(2), tile.cut_left = next_number(2);
    const size_t size = tile.height * tile.width * sizeof(float);
    float *positions = next_bytes(malloc(size), size), *samples = malloc(size);
    float *state = malloc(size);
    tile.positions = positions;
    sdc_smooth_tile(&tile, next_byte() / 64.0f, next_byte() % 4, 0.5f, samples, state);
    free(positions), free(samples), free(state);
}

static void check_split_checksum(void) {
    const size_t split = next_number(254) % input_size;
    const uint32_t head = sdc_crc32c(0, input, split);
    assert(sdc_crc32c(head, input + split, input_size - split) == sdc_crc32c(0, input, input_size));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (!size)
        return 0;
    input = data, input_size = size, input_used = 0;
    sdc_simd_allow(next_byte() % 4);
    const sdc_format format = next_format();
    if (sdc_sample_count(&format) > MOST_SAMPLES)
        return 0;
    sdc_frame frame = {0};
    for (size_t plane = 0; plane < SDC_MAX_PLANES; plane++) {
        frame.windows[plane].lo = next_real();
        frame.windows[plane].hi = frame.windows[plane].lo + fabs(next_real());
    }
    allocate_buffers(&frame, &format);
    (next_byte() % 2 ? encode_image : forge_frame)(&format, &frame);
    free(frame.codes), free(frame.outliers), free(frame.tail);
    smooth_tile();
    check_split_checksum();
    return 0;
}
