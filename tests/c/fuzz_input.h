/* Numbers and formats from a fuzzer's bytes. */
#include "sdcam.h"

static const uint8_t *input;
static size_t input_size, input_used;

/* The input is read round and round, so that a short one can fill an image. */
static uint8_t next_byte(void) {
    return input[input_used++ % input_size];
}

static void *next_bytes(void *target, size_t size) {
    for (size_t index = 0; index < size; index++)
        ((uint8_t *)target)[index] = next_byte();
    return target;
}

/* Mostly below `usual`, so that most inputs pass the checks. */
static uint32_t next_number(uint32_t usual) {
    const uint8_t byte = next_byte();
    return byte < 254 ? byte % usual : *(uint32_t *)next_bytes(&(uint32_t){0}, sizeof(uint32_t));
}

static double next_real(void) {
    const uint8_t byte = next_byte();
    if (byte >= 224)
        return *(double *)next_bytes(&(double){0}, sizeof(double));
    return next_byte() * (byte < 96 ? 1 : byte < 192 ? 257 : -0.37);
}

static sdc_format next_format(void) {
    sdc_format format = {.width = 1 + next_number(254)};
    format.height = 1 + next_number(next_byte() % 4 ? 12 : 254);
    format.colour = (sdc_colour)next_number(3);
    format.scheme = (sdc_scheme)next_number(5);
    format.curve = (sdc_curve)next_number(2);
    format.bits = 1 + next_number(8);
    format.order = 1 + next_number(3);
    format.fine_tail = next_number(2);
    format.patch_width = next_byte() % 4 ? 0 : next_number(40);
    format.patch_height = format.patch_width ? next_number(40) : 0;
    return format;
}
