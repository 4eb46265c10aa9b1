/* Makes references from the means of earlier frames, and decides where they pay.
 *
 * Nothing is estimated. A band is sometimes encoded a second way, and the smaller way is taken from
 * the next frame on. */
#ifndef SDC_SPACETIME_REFERENCES_H
#define SDC_SPACETIME_REFERENCES_H

#include "band.h"

typedef struct sdc_band_use {
    bool stored, used; /* the reference has this band, and frames refer to it */
    bool due;          /* to be tried the other way */
    size_t size, size_before,
        other_size; /* of the latest frames; the last is 0 if it was not tried */
} sdc_band_use;

typedef struct sdc_references {
    sdc_geometry geometry;
    uint16_t *picture; /* of the reference, if there is one */
    uint8_t *payload;
    size_t payload_size;
    uint64_t number; /* counts the references so far */
    sdc_band_use *uses;

    uint16_t *sums;             /* of the latest frames, then their mean, and then the candidate */
    uint32_t shift;             /* the mean is of 2^shift frames */
    int64_t added;              /* how many are in it; below 0 while waiting to start */
    uint64_t frames, calm_from; /* a change of scene before that frame is one too many */
    size_t least_size;          /* of a frame, since the quickest mean */
    uint64_t grown_frames;      /* the latest, that were all far larger than that */
    uint64_t growth_from;       /* the first frame at which growth may restart the means */
    sdc_spacetime_header candidate_header;
    sdc_band *candidate_bands;
} sdc_references;

/* False if memory ran out. Release it with sdc_references_free either way. */
bool sdc_references_init(sdc_references *references, const sdc_geometry *geometry);
void sdc_references_free(sdc_references *references);

/* Drops the reference, and starts on a first one. */
void sdc_references_forget(sdc_references *references);

/* Once before each frame. `follows` is false unless every band of the last frame was weighed. */
sdc_status sdc_references_advance(sdc_references *references, const sdc_spacetime_header *header,
                                  bool follows);

/* Sets the input's reference, and with `first_try` its sums. */
void sdc_references_offer(const sdc_references *references, size_t band, bool first_try,
                          sdc_band_input *input);

/* Once for each band of a frame, after it was encoded from `input` to this size. Bands may be
 * weighed side by side. */
sdc_status sdc_references_weigh(sdc_references *references, sdc_band_coder *coder,
                                const sdc_band_input *input, size_t band, size_t size);

#endif
