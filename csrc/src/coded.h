/* A frame of either kind, as the decoders read it. A lattice's positions are its places. */
#ifndef SDC_CODED_H
#define SDC_CODED_H

#include "frame.h"

typedef struct sdc_coded {
    sdc_format format;
    const sdc_frame *fixed; /* one of these two is NULL */
    const sdc_lattice_frame *lattice;
    int32_t *places; /* of the lattice's whole image */
} sdc_coded;

static inline sdc_coded sdc_coded_fixed(const sdc_frame *frame) {
    return (sdc_coded){.format = frame->format, .fixed = frame};
}

/* Checks the frame and the caller's image. Free the places, whatever this returns. */
sdc_status sdc_coded_lattice(const sdc_lattice_frame *frame, const void *image, size_t count,
                             sdc_coded *coded);

/* In input units; under the sqrt curve, the mean or the finest. */
double sdc_coded_step(const sdc_coded *coded, uint32_t plane);

/* The bound on a plane's states, in steps. A temporal frame's one state is its whole error. */
float sdc_coded_radius(const sdc_coded *coded, uint32_t plane);

/* A whole plane's positions, row by row. */
void sdc_coded_positions(const sdc_coded *coded, uint32_t plane, double *positions);

/* A position in input units. */
double sdc_coded_value(const sdc_coded *coded, uint32_t plane, double position);

#endif
