#include "coded.h"

#include <math.h>
#include <stdlib.h>

#include "lattice/lattice.h"

sdc_status sdc_coded_lattice(const sdc_lattice_frame *frame, const void *image, size_t count,
                             sdc_coded *coded) {
    *coded = (sdc_coded){.lattice = frame};
    const sdc_status status = image ? sdc_lattice_check(frame) : SDC_BAD_ARGUMENT;
    if (status != SDC_OK)
        return status;
    sdc_lattice_format(&frame->format, &coded->format);
    const size_t samples = sdc_sample_count(&coded->format);
    if (count < samples)
        return SDC_BUFFER_TOO_SMALL;
    coded->places = malloc(samples * sizeof *coded->places);
    return coded->places ? sdc_lattice_codes(frame, coded->places, samples) : SDC_OUT_OF_MEMORY;
}

double sdc_coded_step(const sdc_coded *coded, uint32_t plane) {
    return coded->fixed ? coded->fixed->steps[plane] : coded->lattice->levels[plane].step;
}

float sdc_coded_radius(const sdc_coded *coded, uint32_t plane) {
    const sdc_lattice_frame *lattice = coded->lattice;
    if (coded->format.scheme != SDC_SCHEME_TEMPORAL ||
        !(lattice ? lattice->run_position : coded->fixed->run_position))
        return 0.5f;
    /* Where levels bend, a sample's last step is unknown, and was most likely as wide as this. */
    if (!lattice || lattice->levels[plane].growth > 0)
        return 1;
    const double before = lattice->prior_steps[plane] / lattice->levels[plane].step;
    return (float)((1 + fmin(before, SDC_MAX_PLACE)) / 2);
}

void sdc_coded_positions(const sdc_coded *coded, uint32_t plane, double *positions) {
    if (coded->fixed) {
        sdc_read_positions(coded->fixed, plane, positions);
        return;
    }
    const sdc_plane shape = sdc_plane_of(&coded->format, plane);
    for (size_t y = 0; y < shape.height; y++)
        for (size_t x = 0; x < shape.width; x++)
            *positions++ = coded->places[shape.origin + y * shape.row_step + x * shape.column_step];
}

double sdc_coded_value(const sdc_coded *coded, uint32_t plane, double position) {
    return coded->fixed ? sdc_input_value(coded->fixed, plane, position)
                        : sdc_level_value(coded->lattice->levels[plane], position);
}
