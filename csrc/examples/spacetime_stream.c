/* Records a noisy, textured scene with steps that follow its noise, reads each frame back, and
 * prints the rate and the errors of the last frame and of the mean. */
#include <math.h>
#include <sdcam.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIDE = 256, PIXELS = SIDE * SIDE, FRAMES = 64 };
static uint16_t scene[PIXELS], pixels[PIXELS];
static uint8_t payload[4 * PIXELS];
static double values[PIXELS], errors[PIXELS];

static void require(sdc_status status) {
    if (status != SDC_OK) {
        fprintf(stderr, "%s\n", sdc_status_text(status));
        exit(EXIT_FAILURE);
    }
}

/* The noise has a deviation of 10. */
static void expose(void) {
    for (int index = 0; index < PIXELS; index++)
        pixels[index] = (uint16_t)(scene[index] + rand() % 20 + rand() % 20 + rand() % 20);
}

int main(void) {
    for (int index = 0; index < PIXELS; index++)
        scene[index] = (uint16_t)(1000 + rand() % 200);
    const sdc_image image = {(const uint8_t *)pixels, sizeof pixels, 2 * SIDE, SDC_LAYOUT_U16, 0};
    sdc_format format;
    sdc_format_default(&format, SIDE, SIDE);
    sdc_noise_meter *meter;
    sdc_spacetime_encoder *encoder;
    require(sdc_noise_meter_new(&format, &meter));
    require(sdc_spacetime_encoder_new(&format, 0, &encoder));
    const size_t picture_size = sdc_spacetime_picture_size(&format);
    uint16_t *picture = malloc(picture_size * sizeof *picture);
    uint64_t unpacked = 0;
    sdc_spacetime_frame frame;
    double last = 0, mean = 0;

    for (int number = 0; number < FRAMES; number++) {
        expose();
        sdc_noise noise;
        sdc_profile noises, steps;
        require(sdc_noise_meter_add(meter, &image, &noise, &noises));
        steps = noises;
        for (uint32_t point = 0; point < steps.count; point++)
            steps.sizes[point] = fmax(1.7 * noises.sizes[point], 1);
        require(sdc_spacetime_encode(encoder, &image, &steps, &noises, 0, &frame));
        require(sdc_spacetime_take(encoder, payload, sizeof payload));
        frame.payload = payload;

        /* A recording would store each new reference here, beside the payload. */
        if (frame.reference && frame.reference_number != unpacked) {
            require(sdc_spacetime_unpack(&frame, 0, picture, picture_size));
            unpacked = frame.reference_number;
        }
        const sdc_spacetime_request request = {SDC_VALUES_F64, 0, SIDE, 0};
        require(sdc_spacetime_read(&frame, picture, &request, values, PIXELS));
        last = mean = 0;
        for (int index = 0; index < PIXELS; index++) {
            errors[index] += values[index] - pixels[index];
            last += pow(values[index] - pixels[index], 2) / PIXELS;
            mean += pow(errors[index] / FRAMES, 2) / PIXELS;
        }
    }
    printf("%.2f bits a pixel; error %.2f rms in a frame, and %.2f in the mean\n",
           8.0 * (double)frame.size / PIXELS, sqrt(last), sqrt(mean));
    free(picture);
    sdc_spacetime_encoder_free(encoder);
    sdc_noise_meter_free(meter);
    return EXIT_SUCCESS;
}
