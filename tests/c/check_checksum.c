/* CRC-32C by instruction and by table, against its definition one bit at a time. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "sdcam.h"

enum { LONGEST = 20000, TRIALS = 600, EVERY_SIZE_UP_TO = 100 };

static uint32_t next_random(void) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33);
}

static uint32_t by_definition(const uint8_t *data, size_t size) {
    uint32_t state = UINT32_MAX;
    for (size_t bit = 0; bit < 8 * size; bit++)
        state = state >> 1 ^ ((state ^ (uint32_t)data[bit / 8] >> bit % 8) & 1 ? 0x82f63b78 : 0);
    return ~state;
}

/* The bytes end where their allocation does, so that a sanitizer sees any read past them. */
static int check(size_t size, size_t misalignment) {
    uint8_t *block = malloc(size + misalignment + 1), *data = block + misalignment + 1;
    for (size_t index = 0; index < size; index++)
        data[index] = (uint8_t)next_random();
    const uint32_t expected = by_definition(data, size);
    const size_t cut = next_random() % (size + 1);
    int failures = 0;
    for (int allowed = 0; allowed <= 1; allowed++) {
        sdc_simd_allow(allowed);
        if (sdc_crc32c(0, data, size) != expected ||
            sdc_crc32c(sdc_crc32c(0, data, cut), data + cut, size - cut) != expected) {
            fprintf(stderr, "%s: wrong for %zu bytes, cut at %zu\n", sdc_simd_name(), size, cut);
            failures++;
        }
    }
    free(block);
    return failures;
}

int main(void) {
    const char *digits = "123456789";
    int failures = sdc_crc32c(0, (const uint8_t *)digits, strlen(digits)) != 0xe3069283;
    failures += sdc_crc32c(7, NULL, 0) != 7;
    for (size_t size = 0; size <= EVERY_SIZE_UP_TO; size++)
        failures += check(size, size % 8);
    for (size_t size = 1024; size <= LONGEST; size += 1024)
        failures += check(size - 1, 0) + check(size, 7) + check(size + 1, 3);
    for (int trial = 0; trial < TRIALS; trial++)
        failures += check(next_random() % LONGEST, next_random() % 8);
    printf("checksum: %d failures\n", failures);
    return failures != 0;
}
