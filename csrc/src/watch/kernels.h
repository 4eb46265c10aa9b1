/* The inner loops of co-adding and the detector, plain and vectorised. Both give the same bits. */
#ifndef SDC_WATCH_KERNELS_H
#define SDC_WATCH_KERNELS_H

#include "watch.h"

/* Scores are searched this many at a time. */
enum { SDC_SCAN = 64 };

typedef struct sdc_watch_kernels {
    /* Lines are 16-bit words, and need no alignment. */
    void (*add_line)(const uint8_t *line, size_t width, uint32_t *sums);
    void (*bin_lines)(const uint8_t *const lines[SDC_CELL], size_t count, float *cells);
    void (*score)(const sdc_history *history, const float *cells, size_t count, int16_t *scores);
    void (*predict)(const float *cells, size_t count, const int32_t offsets[SDC_PAIRS],
                    const float weights[SDC_PAIRS], float *predicted);
    /* Skips whole runs of SDC_SCAN scores that are all smaller than `least`, and says how far. */
    size_t (*skip_quiet)(const int16_t *scores, size_t count, int16_t least);
} sdc_watch_kernels;

extern const sdc_watch_kernels sdc_watch_plain, sdc_watch_simd;

const sdc_watch_kernels *sdc_watch_kernels_in_use(void);

#endif
