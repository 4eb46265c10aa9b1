/* From a plane's blocks to its noise: one deviation for the lattice, and a profile for spacetime.
 */
#include <math.h>
#include <stdlib.h>

#include "blocks.h"
#include "encode/image.h"
#include "lattice/lattice.h"

enum { BANDS = 8, FEWEST_FAINT_BLOCKS = 3, BYTE_WHITE = 235, QUIET_RANGE = 8 };

/* A second measure takes over when the first is this many times as great. */
static const double CELL_CONTRAST = 1.25, STILL_CONTRAST = 1.25, SHADOW_CONTRAST = 1.25;
/* So does a part of the frame, if it has at least this share of the blocks. */
static const double QUIET_CONTRAST = 2.5, QUIET_SHARE = 0.08;

struct sdc_noise_meter {
    sdc_format format;
    sdc_block_memory memories[][SDC_BLOCKS];
};

typedef struct {
    sdc_block all[SDC_BLOCKS], usual[SDC_BLOCKS];
    size_t all_count, usual_count;
    double lowest, highest; /* the levels of the blocks that have no rail */
} plane_blocks;

/* The usual blocks are not constant, and do not lie partly on a mask or in saturation, beyond the
 * others' levels. If nearly all are flat, the others are more likely the edges in a picture without
 * noise. */
static void find_usual(plane_blocks *blocks) {
    size_t varied = 0, others = 0, flat = 0;
    blocks->lowest = INFINITY, blocks->highest = -INFINITY;
    for (const sdc_block *block = blocks->all; block < blocks->all + blocks->all_count; block++) {
        varied += !block->constant;
        flat += !block->constant && block->flat && !isnan(block->rail);
        if (isnan(block->rail)) {
            blocks->lowest = fmin(blocks->lowest, block->level);
            blocks->highest = fmax(blocks->highest, block->level);
            others++;
        }
    }
    if (!others || 4 * flat > 3 * varied)
        blocks->lowest = -INFINITY, blocks->highest = INFINITY;
    blocks->usual_count = 0;
    for (const sdc_block *block = blocks->all; block < blocks->all + blocks->all_count; block++)
        if (!block->constant && !(block->rail < blocks->lowest || block->rail > blocks->highest))
            blocks->usual[blocks->usual_count++] = *block;
}

static double usual_deviation(const plane_blocks *blocks) {
    return blocks->usual_count ? sdc_deviation_within(blocks->usual, blocks->usual_count) : 0;
}

/* A mosaic that nobody declared, or any other pattern of 2×2, would pass for great noise. So the
 * blocks give way to those of the cell's places, if these are clearly quieter. */
static void see_through_cells(const sdc_format *format, const sdc_image *image, uint32_t plane,
                              plane_blocks *blocks) {
    if (format->colour == SDC_MOSAIC || !blocks->usual_count ||
        format->width < 2 * SDC_BLOCK_SIDE || format->height < 2 * SDC_BLOCK_SIDE)
        return;
    const double sigma = usual_deviation(blocks);
    plane_blocks spread;
    /* A glance first, which mostly settles it. */
    for (size_t most = SDC_BLOCKS / 8; most <= SDC_BLOCKS; most *= 8) {
        spread.all_count = sdc_measure_blocks(format, image, plane, 2, most, NULL, spread.all);
        find_usual(&spread);
        if (spread.usual_count && CELL_CONTRAST * usual_deviation(&spread) >= sigma)
            return;
    }
    if (CELL_CONTRAST * usual_deviation(&spread) <
        sdc_deviation_between(blocks->usual, blocks->usual_count))
        *blocks = spread;
}

/* A grid is believed only if most blocks are on it, and the noise moves samples along it. */
static double grid_of(const sdc_block *blocks, size_t count, double sigma) {
    uint32_t grid = 1;
    for (; 2 * grid <= 8 * sigma && grid < 1u << 15; grid *= 2) {
        size_t on_it = 0;
        for (size_t index = 0; index < count; index++)
            on_it += blocks[index].grid >= 2 * grid;
        if (4 * on_it < 3 * count)
            break;
    }
    return grid;
}

/* Fits the variance to the level over bands of brightness. Texture only ever adds to a band, so
 * the slope is a low one of those from the darkest band, less what chance could give. */
static void fit_slope(sdc_block *blocks, size_t count, sdc_noise *noise) {
    const double chance = 1.35;
    noise->dark_sigma = noise->sigma;
    if (count < SDC_BLOCKS / 4)
        return;
    sdc_sort_blocks(blocks, count, offsetof(sdc_block, size));
    sdc_sort_blocks(blocks, count, offsetof(sdc_block, level));
    double levels[BANDS], variances[BANDS], slopes[BANDS];
    for (size_t band = 0; band < BANDS; band++) {
        const size_t first = band * count / BANDS, size = (band + 1) * count / BANDS - first;
        levels[band] = blocks[first + size / 2].level;
        const double deviation = sdc_deviation_within(blocks + first, size);
        variances[band] = deviation * deviation;
    }
    const double darkest = fmin(variances[0], noise->sigma * noise->sigma);
    size_t found = 0;
    for (size_t band = 1; band < BANDS; band++) {
        const double rise = levels[band] - levels[0];
        if (variances[band] < chance * variances[0] || !(rise > 4 * sqrt(variances[band])))
            continue;
        const double slope = (variances[band] - darkest) / rise;
        size_t at = found++;
        for (; at && slopes[at - 1] > slope; at--)
            slopes[at] = slopes[at - 1];
        slopes[at] = slope;
    }
    if (found < 2 || !(darkest > 0) || !isfinite(slopes[found - 1]))
        return;
    noise->dark_level = levels[0];
    noise->dark_sigma = sqrt(darkest);
    noise->slope = slopes[(found - 1) / 2];
}

/* Video codecs flatten a sky to any level, where a mask is black and saturation is white. */
static bool is_flattened(const sdc_block *block, sdc_layout layout) {
    return layout == SDC_LAYOUT_U8 && block->flat && block->rail > 0 && block->rail < BYTE_WHITE;
}

/* Leaves in `all` the blocks that show the scene, and those of a dark mask, which only make its
 * steps fine. Returns true if there is no such mask: what is flat and dark has faint specks. */
static bool keep_scene(plane_blocks *blocks, sdc_layout layout) {
    const bool drawing = isinf(blocks->lowest);
    size_t kept = 0, masked = 0, faint = 0;
    for (size_t index = 0; index < blocks->all_count; index++) {
        sdc_block block = blocks->all[index];
        const bool flattened = is_flattened(&block, layout), dark = block.rail < blocks->lowest;
        if (dark && !flattened) {
            masked++;
            faint += !block.constant && 2 * block.range < blocks->lowest - block.rail;
            block.median = block.shadow = block.rail;
            block.size = block.change = 0;
        }
        /* A mask between the scene's levels is no rail, but its edge has a range and no size. */
        const bool edge = !isnan(block.rail) || (block.size == 0 && block.range > QUIET_RANGE);
        if (flattened || dark || !edge || (drawing && !block.constant))
            blocks->all[kept++] = block;
    }
    blocks->all_count = kept;
    return !masked || (faint >= FEWEST_FAINT_BLOCKS && 10 * faint >= masked);
}

/* One step must serve the whole plane, and may not destroy a part that is far quieter. */
static void heed_quiet_parts(const sdc_profile *profile, const double *shares, bool unmasked,
                             sdc_noise *noise) {
    double share = 0;
    for (size_t point = 0; point < profile->count; point++) {
        const double size = profile->sizes[point];
        if (size == 0 && !unmasked)
            continue;
        if (noise->slope > 0 && size > 0 && SHADOW_CONTRAST * size < noise->dark_sigma) {
            noise->dark_level = profile->levels[point];
            noise->dark_sigma = size;
        }
        if ((share += shares[point]) >= QUIET_SHARE) {
            /* By degrees, so that the step does not jump as the contrast comes and goes. */
            if (QUIET_CONTRAST * size < noise->sigma)
                noise->sigma =
                    size * fmax(QUIET_CONTRAST * QUIET_CONTRAST * size / noise->sigma, 1);
            break;
        }
    }
    noise->dark_sigma = fmin(noise->dark_sigma, noise->sigma);
    noise->slope = noise->sigma > 0 ? noise->slope : 0;
}

static void measure_plane(const sdc_format *format, const sdc_image *image, uint32_t plane,
                          sdc_block_memory *memories, sdc_noise *noise, sdc_profile *profile) {
    *noise = (sdc_noise){.grid = 1};
    *profile = (sdc_profile){.count = 1};
    const sdc_plane whole = sdc_plane_of(format, plane);
    if (!whole.width || !whole.height || (whole.width < 3 && whole.height < 3))
        return;
    plane_blocks blocks;
    blocks.all_count =
        sdc_measure_blocks(format, image, plane, 1, SDC_BLOCKS, memories, blocks.all);
    find_usual(&blocks);
    see_through_cells(format, image, plane, &blocks);
    if (!blocks.usual_count)
        return;
    noise->sigma = usual_deviation(&blocks);
    const double between = sdc_deviation_between(blocks.usual, blocks.usual_count);
    if (STILL_CONTRAST * between < noise->sigma) {
        noise->sigma = between;
        for (size_t index = 0; index < blocks.usual_count; index++)
            blocks.usual[index].size = blocks.usual[index].change;
    }
    fit_slope(blocks.usual, blocks.usual_count, noise);
    const bool unmasked = keep_scene(&blocks, image->layout);
    double shares[SDC_PROFILE_POINTS] = {0};
    if (blocks.all_count)
        sdc_fit_profile(blocks.all, blocks.all_count, profile, shares);
    heed_quiet_parts(profile, shares, unmasked, noise);
    noise->grid = grid_of(blocks.usual, blocks.usual_count, noise->sigma);
}

sdc_status sdc_measure_noise(const sdc_format *given, const sdc_image *image, uint32_t plane,
                             sdc_noise *noise) {
    sdc_format format;
    sdc_status status = sdc_lattice_format(given, &format);
    if (status != SDC_OK || (status = sdc_image_check(&format, image)) != SDC_OK)
        return status;
    if (!noise || plane >= sdc_plane_count(&format))
        return SDC_BAD_ARGUMENT;
    measure_plane(&format, image, plane, NULL, noise, &(sdc_profile){0});
    return SDC_OK;
}

sdc_status sdc_noise_meter_new(const sdc_format *given, sdc_noise_meter **result) {
    sdc_format format;
    const sdc_status status = result ? sdc_bare_format(given, &format) : SDC_BAD_ARGUMENT;
    if (status != SDC_OK)
        return status;
    sdc_noise_meter *meter =
        calloc(1, sizeof *meter + sdc_plane_count(&format) * sizeof *meter->memories);
    if (!meter)
        return SDC_OUT_OF_MEMORY;
    meter->format = format;
    *result = meter;
    return SDC_OK;
}

void sdc_noise_meter_free(sdc_noise_meter *meter) {
    free(meter);
}

sdc_status sdc_noise_meter_add(sdc_noise_meter *meter, const sdc_image *image, sdc_noise *noises,
                               sdc_profile *profiles) {
    const sdc_status status =
        meter && noises && profiles ? sdc_image_check(&meter->format, image) : SDC_BAD_ARGUMENT;
    for (uint32_t plane = 0; status == SDC_OK && plane < sdc_plane_count(&meter->format); plane++)
        measure_plane(&meter->format, image, plane, meter->memories[plane], &noises[plane],
                      &profiles[plane]);
    return status;
}
