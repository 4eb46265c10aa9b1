/* One layer of a convolutional network. */
#include "cpu.h"
#include "kernels.h"

void sdc_convolve_row_plain(const sdc_layer *layer, size_t width, const float *input,
                            float *output) {
    const size_t span = (size_t)layer->size * layer->inputs, pitch = (width + 2) * layer->inputs;
    for (size_t x = 0; x < width; x++, input += layer->inputs) {
        const float *weights = layer->weights;
        for (size_t first = 0; first < layer->outputs; first += SDC_GROUP, output += SDC_GROUP) {
            float sums[SDC_GROUP];
            for (size_t lane = 0; lane < SDC_GROUP; lane++)
                sums[lane] = output[lane] + layer->biases[first + lane];
            for (size_t y = 0; y < layer->size; y++)
                for (size_t tap = 0; tap < span; tap++, weights += SDC_GROUP)
                    for (size_t lane = 0; lane < SDC_GROUP; lane++)
                        sums[lane] += input[y * pitch + tap] * weights[lane];
            for (size_t lane = 0; lane < SDC_GROUP; lane++)
                output[lane] = layer->rectify && sums[lane] < 0 ? 0 : sums[lane];
        }
    }
}

sdc_status sdc_convolve(const sdc_layer *layer, uint32_t height, uint32_t width, const float *input,
                        float *output) {
    if (!layer || !layer->weights || !layer->biases || !input || !output || input == output ||
        layer->outputs % SDC_GROUP || (layer->size != 1 && layer->size != 3))
        return SDC_BAD_ARGUMENT;
    sdc_convolve_row *convolve_row = sdc_convolve_row_plain;
#if SDC_SIMD
    if (sdc_simd_enabled())
        convolve_row = sdc_convolve_row_simd;
#endif
    const size_t pitch = (size_t)width + 2, reach = layer->size / 2;
    for (size_t y = 1; y <= height; y++)
        convolve_row(layer, width, input + ((y - reach) * pitch + 1 - reach) * layer->inputs,
                     output + (y * pitch + 1) * layer->outputs);
    return SDC_OK;
}
