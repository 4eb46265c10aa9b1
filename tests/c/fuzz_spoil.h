/* Spoils a sound payload by a fuzzer's bytes. Include fuzz_input.h first. */

/* A copy for the caller to free: it may be resized, replaced after its header, and have bits
 * flipped. */
static uint8_t *spoil(const uint8_t *sound, size_t *size, size_t header_size) {
    const size_t sound_size = *size;
    *size = next_byte() % 4 ? sound_size : next_number(254) * sound_size / 200 % 65536;
    uint8_t *payload = next_bytes(malloc(*size), *size);
    const size_t kept = next_byte() % 2 ? sound_size : header_size;
    memcpy(payload, sound, kept < *size ? kept : *size);
    for (uint32_t flips = next_byte() % 4; flips && *size; flips--) {
        const size_t high = next_byte();
        payload[(high * 256 + next_byte()) % *size] ^= (uint8_t)(1 << flips * high % 8);
    }
    return payload;
}
