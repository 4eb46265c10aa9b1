/* Quantizes a ramp to 3 bits a pixel, decodes it, and prints the error. */
#include <math.h>
#include <sdcam.h>
#include <stdio.h>

enum { SIDE = 256, PIXELS = SIDE * SIDE };
static uint8_t pixels[PIXELS], codes[PIXELS * 3 / 8];
static float decoded[PIXELS];

int main(void) {
    for (int index = 0; index < PIXELS; index++)
        pixels[index] = (uint8_t)((index % SIDE + index / SIDE) / 2);
    const sdc_image image = {pixels, sizeof pixels, SIDE, SDC_LAYOUT_U8, 0};
    sdc_frame frame = {.codes = codes, .codes_size = sizeof codes};
    sdc_format format;
    sdc_format_default(&format, SIDE, SIDE);
    sdc_encoder *encoder = NULL;
    sdc_status status = sdc_encoder_new(&format, &encoder);
    if (status == SDC_OK)
        status = sdc_encode(encoder, &image, &(sdc_window){0, 255}, &frame);
    if (status == SDC_OK)
        status = sdc_decode_fast(&frame, 0, decoded, PIXELS);
    sdc_encoder_free(encoder);
    double squares = 0;
    for (int index = 0; index < PIXELS; index++)
        squares += pow(decoded[index] - pixels[index], 2);
    printf("%s: step %.1f, error %.2f rms\n", sdc_status_text(status), frame.steps[0],
           sqrt(squares / PIXELS));
    return status != SDC_OK;
}
