/* CRC-32C, by the processor's own instruction where it has one. */
#include <pthread.h>
#include <string.h>

#include "cpu.h"
#include "sdcam.h"

#if defined(__x86_64__)
#define HAS_INSTRUCTION 1
#define WITH_INSTRUCTION __attribute__((target("sse4.2")))
#include <nmmintrin.h>
#elif SDC_NEON && defined(__linux__)
#define HAS_INSTRUCTION 1
#include <sys/auxv.h>
#if defined(__clang__)
#define WITH_INSTRUCTION __attribute__((target("crc")))
#elif defined(__aarch64__)
#define WITH_INSTRUCTION __attribute__((target("+crc")))
#else
#define WITH_INSTRUCTION __attribute__((target("arch=armv8-a+crc+simd")))
#endif
#else
#define HAS_INSTRUCTION 0
#endif

static const uint32_t POLYNOMIAL = 0x82f63b78;

/* byte_tables[n][b] is the state after byte b and n zero bytes. */
static uint32_t byte_tables[8][256];
static pthread_once_t prepared = PTHREAD_ONCE_INIT;

static uint64_t load_word(const uint8_t *data) {
    uint64_t word;
    memcpy(&word, data, sizeof word);
    return word;
}

static uint32_t update_by_table(uint32_t state, const uint8_t *data, size_t size) {
    for (; size >= 8; size -= 8, data += 8) {
        const uint64_t word = load_word(data) ^ state;
        state = 0;
#pragma GCC unroll 8
        for (int byte = 0; byte < 8; byte++)
            state ^= byte_tables[7 - byte][(uint8_t)(word >> 8 * byte)];
    }
    for (; size; size--)
        state = state >> 8 ^ byte_tables[0][(uint8_t)state ^ *data++];
    return state;
}

#if HAS_INSTRUCTION
/* The instruction takes up to three cycles but can start on each, so three lanes run at once. */
enum { LANE_BYTES = 1024 };

/* lane_tables[n][b] is what b, as byte n of a state, becomes after a lane of zero bytes. */
static uint32_t lane_tables[4][256];
static bool instruction_present;

static bool processor_has_instruction(void) {
#if defined(__x86_64__)
    return __builtin_cpu_supports("sse4.2");
#elif defined(__aarch64__)
    return (getauxval(AT_HWCAP) & HWCAP_CRC32) != 0;
#else
    enum { ARM_HWCAP2_CRC32 = 1 << 4 };
    return (getauxval(AT_HWCAP2) & ARM_HWCAP2_CRC32) != 0;
#endif
}

WITH_INSTRUCTION static inline uint32_t add_word(uint32_t state, uint64_t word) {
#if defined(__x86_64__)
    return (uint32_t)_mm_crc32_u64(state, word);
#elif defined(__clang__)
    return __builtin_arm_crc32cd(state, word);
#elif defined(__aarch64__)
    return __builtin_aarch64_crc32cx(state, word);
#else
    __asm__("crc32cw %0, %0, %1" : "+r"(state) : "r"((uint32_t)word));
    __asm__("crc32cw %0, %0, %1" : "+r"(state) : "r"((uint32_t)(word >> 32)));
    return state;
#endif
}

static uint32_t skip_lane(uint32_t state) {
    return lane_tables[0][(uint8_t)state] ^ lane_tables[1][(uint8_t)(state >> 8)] ^
           lane_tables[2][(uint8_t)(state >> 16)] ^ lane_tables[3][state >> 24];
}

WITH_INSTRUCTION static uint32_t update_by_instruction(uint32_t state, const uint8_t *data,
                                                       size_t size) {
    for (; size >= 3 * LANE_BYTES; size -= 3 * LANE_BYTES, data += 3 * LANE_BYTES) {
        uint32_t second = 0, third = 0;
        for (size_t at = 0; at < LANE_BYTES; at += 8) {
            state = add_word(state, load_word(data + at));
            second = add_word(second, load_word(data + LANE_BYTES + at));
            third = add_word(third, load_word(data + 2 * LANE_BYTES + at));
        }
        state = skip_lane(skip_lane(state) ^ second) ^ third;
    }
    for (; size >= 8; size -= 8, data += 8)
        state = add_word(state, load_word(data));
    return update_by_table(state, data, size);
}

static void prepare_lanes(void) {
    static const uint8_t zeros[LANE_BYTES];
    for (uint32_t bit = 0; bit < 32; bit++) {
        const uint32_t moved = update_by_table(1u << bit, zeros, LANE_BYTES), top = 1u << bit % 8;
        for (uint32_t rest = 0; rest < top; rest++)
            lane_tables[bit / 8][top + rest] = lane_tables[bit / 8][rest] ^ moved;
    }
    instruction_present = processor_has_instruction();
}
#endif

static void prepare(void) {
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t state = byte;
        for (int table = 0; table < 8; table++) {
            for (int bit = 0; bit < 8; bit++)
                state = state >> 1 ^ (state & 1 ? POLYNOMIAL : 0);
            byte_tables[table][byte] = state;
        }
    }
#if HAS_INSTRUCTION
    prepare_lanes();
#endif
}

uint32_t sdc_crc32c(uint32_t crc, const uint8_t *data, size_t size) {
    pthread_once(&prepared, prepare);
#if HAS_INSTRUCTION
    if (instruction_present && sdc_simd_enabled())
        return ~update_by_instruction(~crc, data, size);
#endif
    return ~update_by_table(~crc, data, size);
}
