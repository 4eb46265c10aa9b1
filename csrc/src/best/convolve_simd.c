#include "kernels.h"
#include "simd.h"

#if SDC_SIMD
SDC_SIMD_BEGIN

enum { LANES = SDC_VECTOR_BYTES / sizeof(float), VECTORS = SDC_GROUP / LANES };

/* As many pixels as leave their sums, and one tap's weights, in registers. */
#if SDC_AVX2
enum { PIXELS = 6 };
#define MULTIPLY_ADD(sum, vector, scalar) _mm256_fmadd_ps(vector, _mm256_set1_ps(scalar), sum)
#elif defined(__aarch64__)
enum { PIXELS = 5 };
#define MULTIPLY_ADD(sum, vector, scalar) vfmaq_n_f32(sum, vector, scalar)
#else
enum { PIXELS = 2 };
#define MULTIPLY_ADD(sum, vector, scalar) vmlaq_n_f32(sum, vector, scalar)
#endif

#define UNROLLED _Pragma("GCC unroll 8")

/* The group of channels from `first` on, of `pixels` neighbours. */
SDC_INLINE void convolve_block(const sdc_layer *layer, size_t pitch, size_t first, size_t pixels,
                               const float *input, float *output) {
    const size_t inputs = layer->inputs, outputs = layer->outputs, span = layer->size * inputs;
    const vec_f32 *weights = (const vec_f32 *)(layer->weights + first * layer->size * span);
    const vec_f32 *biases = (const vec_f32 *)(layer->biases + first);
    vec_f32 sums[PIXELS][VECTORS];
    UNROLLED for (size_t x = 0; x < pixels; x++) {
        UNROLLED for (size_t v = 0; v < VECTORS; v++) {
            sums[x][v] = ((const vec_f32 *)(output + x * outputs + first))[v] + biases[v];
        }
    }
    for (size_t y = 0; y < layer->size; y++, input += pitch) {
        for (const float *tap = input; tap < input + span; tap++, weights += VECTORS) {
            UNROLLED for (size_t x = 0; x < pixels; x++) {
                UNROLLED for (size_t v = 0; v < VECTORS; v++) {
                    sums[x][v] = MULTIPLY_ADD(sums[x][v], weights[v], tap[x * inputs]);
                }
            }
        }
    }
    const int32_t rectify = layer->rectify ? -1 : 0;
    UNROLLED for (size_t x = 0; x < pixels; x++) {
        UNROLLED for (size_t v = 0; v < VECTORS; v++) {
            const vec_i32 dropped = (sums[x][v] < 0) & rectify;
            ((vec_i32 *)(output + x * outputs + first))[v] = (vec_i32)sums[x][v] & ~dropped;
        }
    }
}

void sdc_convolve_row_simd(const sdc_layer *layer, size_t width, const float *input,
                           float *output) {
    const size_t inputs = layer->inputs, outputs = layer->outputs, pitch = (width + 2) * inputs;
    /* One group's weights stay in the first-level cache for the whole row. */
    for (size_t first = 0; first < outputs; first += SDC_GROUP) {
        size_t x = 0;
        for (; x + PIXELS <= width; x += PIXELS)
            convolve_block(layer, pitch, first, PIXELS, input + x * inputs, output + x * outputs);
        for (; x < width; x++)
            convolve_block(layer, pitch, first, 1, input + x * inputs, output + x * outputs);
    }
}

SDC_SIMD_END
#endif
