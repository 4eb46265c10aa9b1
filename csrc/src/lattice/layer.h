/* Stores an image of 16-bit numbers without loss, line by line. Row r is lines 2r and 2r + 1. */
#ifndef SDC_LATTICE_LAYER_H
#define SDC_LATTICE_LAYER_H

#include "lattice.h"
#include "predict.h"
#include "symbols.h"

enum { SDC_MAX_LINE_KINDS = 6 };

typedef struct sdc_layer {
    sdc_format format;
    sdc_predict_kernels predict;
    sdc_symbol_kernels symbols;
    size_t kinds, ring, pitch;
    void *memory;
    uint16_t *lines; /* the latest `ring` lines, then the residuals */
    uint32_t *activities;
    sdc_weights weights[SDC_MAX_LINE_KINDS];
    sdc_weight_fit fits[SDC_MAX_LINE_KINDS];
} sdc_layer;

/* False if memory ran out. Release it with sdc_layer_free either way. */
bool sdc_layer_init(sdc_layer *layer, const sdc_format *format);
void sdc_layer_free(sdc_layer *layer);

/* Where a line's samples are put before it is written, or found after it is read. */
uint16_t *sdc_layer_line(const sdc_layer *layer, size_t line);

/* The most bytes that one line adds to any stream. */
size_t sdc_layer_line_room(const sdc_layer *layer);

/* Lines go in order, and line 0 starts a new image. See sdc_residuals for `upcoming`. */
void sdc_layer_write(sdc_layer *layer, size_t line, const uintptr_t upcoming[2],
                     sdc_bit_writer writers[SDC_STREAMS]);
bool sdc_layer_read(sdc_layer *layer, size_t line, sdc_bit_reader readers[SDC_STREAMS]);

#endif
