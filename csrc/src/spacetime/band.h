/* Encodes or decodes one band of rows, which depends on no other. */
#ifndef SDC_SPACETIME_BAND_H
#define SDC_SPACETIME_BAND_H

#include "encode/kernels.h"
#include "lattice/rows.h"
#include "rows.h"

/* A band's first row is predicted from a stored level for each so many pairs. */
enum { SDC_START_PAIRS = 16 };

/* What one thread needs. */
typedef struct sdc_band_coder {
    sdc_geometry geometry;
    sdc_spacetime_kernels kernels;
    sdc_symbol_kernels symbols;
    sdc_encode_kernels word_loader;
    sdc_row_kernels real_loader;
    void *memory;
    sdc_plane_row planes[SDC_MAX_PLANES];
    sdc_feedback feedback[SDC_MAX_PLANES];
    uint32_t *activities[SDC_MAX_PLANES];
    int32_t *above[3]; /* the values of the latest row of each kind */
    int16_t *all_kept;
    /* These hold a row each. */
    uint16_t *zeros, *unused_debts, *lines, *words, *value_words;
    int32_t *values;
    double *reals;
    uint8_t *streams[SDC_STREAMS];
    size_t capacities[SDC_STREAMS];
} sdc_band_coder;

/* NULL if memory ran out. */
sdc_band_coder *sdc_band_coders_new(const sdc_geometry *geometry, size_t count);
void sdc_band_coders_free(sdc_band_coder *coders, size_t count);

/* Fewer than were asked for, where starting them would take longer than the work. */
uint32_t sdc_band_threads(const sdc_geometry *geometry, size_t bands, uint32_t requested);

/* All zeros; or NULL if memory ran out. */
uint16_t *sdc_picture_new(const sdc_geometry *geometry);
void sdc_picture_free(uint16_t *picture);

/* Keeps the stream's contents. False if memory ran out. */
bool sdc_reserve_stream(sdc_band_coder *coder, size_t stream, size_t size);

/* A row of a picture, or of zeros if there is no picture. */
const uint16_t *sdc_picture_row(const sdc_band_coder *coder, const uint16_t *picture, size_t row);

static inline size_t sdc_first_plane(const sdc_geometry *geometry, size_t row) {
    return row % geometry->row_kinds * geometry->planes_in_row;
}

/* Points the planes of this row at their steps and their reference. */
void sdc_begin_row(sdc_band_coder *coder, const sdc_spacetime_header *header,
                   const uint16_t *reference, size_t row);

/* Stored levels are multiples of this. */
static inline int sdc_start_spacing(const sdc_step_table *table) {
    return (table->steps[0] + 3) / 4;
}

/* Makes it seem that the row above had this level, from pair `first` on. */
void sdc_start_level(const sdc_plane_row *plane, size_t first, uint16_t level);

sdc_residuals sdc_ranks_of(const sdc_band_coder *coder, size_t plane, size_t side);

/* Puts the low 16 bits of the row that was just coded in `value_words`. */
void sdc_join_row(sdc_band_coder *coder, const uint16_t *reference, size_t row);

/* ---- Encoding -------------------------------------------------------------------------- */

/* Every pointer but the header is to a whole picture, and may be NULL. */
typedef struct sdc_band_input {
    const sdc_spacetime_header *header;
    const sdc_image *image;
    uint16_t
        *picture; /* in place of an image: rounded without feedback, and replaced by the result */
    const uint16_t *reference;
    const int16_t *debts;
    int16_t *new_debts;
    uint16_t *sums; /* see sdc_spacetime_kernels.add */
    bool first_in_sums;
    uint32_t mean_shift;
} sdc_band_input;

/* Leaves the streams in the coder. `debts` gets the greatest new debt of each plane. */
sdc_status sdc_encode_band(sdc_band_coder *coder, const sdc_band_input *input, size_t index,
                           sdc_band *band, uint32_t debts[SDC_MAX_PLANES]);

/* Copies the streams of the band just encoded into memory of `kept`'s own, which starts as zeros.
 */
bool sdc_band_keep(const sdc_band_coder *coder, const sdc_band *band, sdc_band *kept);

/* Frees that memory, and leaves the band absent. */
void sdc_band_release(sdc_band *kept);

#endif
