#include "steps.h"

#include <math.h>

/* The brightness, on the scale of sdc_step_class, at which each class starts. */
static const double CLASS_STARTS[SDC_STEP_CLASSES] = {0,  1,  2,  3,  4,  5,  8,  12,
                                                      16, 20, 24, 32, 48, 64, 80, 96};

/* In steps, and in squared steps. */
static const double USUAL_NOISE = 0.6, ERROR_VARIANCE = 0.128;
static const double REACH_DEVIATIONS = 1.35;

static bool is_valid(const sdc_profile *profile) {
    if (profile->count - 1 >= SDC_PROFILE_POINTS)
        return false;
    for (size_t index = 0; index < profile->count; index++) {
        const double size = profile->sizes[index], level = profile->levels[index];
        if (!(size > 1e-290 && size < 1e290 && fabs(level) < 1e300) ||
            (index && level < profile->levels[index - 1]))
            return false;
    }
    return true;
}

/* Between two points the square is linear, as the variance of shot noise is. */
static double size_at(const sdc_profile *profile, double level) {
    size_t next = 0;
    while (next < profile->count && profile->levels[next] <= level)
        next++;
    if (next == 0 || next == profile->count)
        return profile->sizes[next ? next - 1 : 0];
    const double *levels = profile->levels + next - 1, *sizes = profile->sizes + next - 1;
    const double share = (level - levels[0]) / (levels[1] - levels[0]),
                 most = fmax(sizes[0], sizes[1]);
    const double first = sizes[0] / most, second = sizes[1] / most;
    return most * sqrt(first * first + share * (second * second - first * first));
}

/* A new unit ends the run, so the old one stays while it serves. Samples that are not whole are
 * rounded to the unit, and that error is not fed back, so theirs is far below the step. */
static double unit_for(double finest, double widest, bool whole_samples, double unit) {
    const bool fits = widest <= SDC_WIDEST_STEP * unit;
    if (whole_samples) {
        if (fits && unit == floor(unit) && (unit == 1 || widest >= SDC_WIDEST_STEP / 8 * unit))
            return unit;
        return widest <= SDC_WIDEST_STEP ? 1 : ceil(widest / 512);
    }
    const double ideal = fmin(fmax(finest / 32, widest / 1024), widest / 128);
    if (fits && unit <= 4 * ideal && unit != 1)
        return unit;
    /* A unit of 1 tells a reader that no sample was rounded. */
    return ideal != 1 ? ideal : widest < 512 ? 0.5 : 2;
}

static void fill_table(const sdc_profile *profile, double unit, sdc_step_table *table) {
    const double dark = floor(fmin(fmax(profile->levels[0] / unit, -0x1p30), 0x1p30));
    const double span =
        fmin(fmax(profile->levels[profile->count - 1] / unit - dark, 1), UINT16_MAX - SDC_DARKEST);
    const double scale = fmin(ceil(65536 * CLASS_STARTS[SDC_STEP_CLASSES - 1] / span), UINT16_MAX);
    table->dark = (uint16_t)(int32_t)dark;
    table->scale = (uint16_t)scale;
    for (size_t index = 0; index < SDC_STEP_CLASSES; index++) {
        const double start = ceil(CLASS_STARTS[index] * 65536 / scale);
        const double end =
            ceil(CLASS_STARTS[index + (index + 1 < SDC_STEP_CLASSES)] * 65536 / scale);
        /* The first class also takes all that is darker, so it gets the step of its dark end. */
        const double middle = index ? (start + fmax(end - 1, start)) / 2 : 0;
        /* Rounding leans down, since too fine a step only costs bits. */
        const double step = floor(size_at(profile, (dark + middle) * unit) / unit + 0.35);
        sdc_set_step(table, index, (uint32_t)fmin(fmax(step, 1), SDC_WIDEST_STEP));
    }
}

/* A prediction follows the nearest samples only where they differ from the local level by more than
 * their own noise, to which quantizing adds. */
static double reach_for(const sdc_profile *steps, const sdc_profile *noise, double unit) {
    double ratio = USUAL_NOISE;
    if (noise && noise->count - 1 < SDC_PROFILE_POINTS) {
        const size_t middle = noise->count / 2;
        ratio = noise->sizes[middle] / fmax(size_at(steps, noise->levels[middle]), unit);
    }
    return 8 * REACH_DEVIATIONS * sqrt(ratio * ratio + ERROR_VARIANCE);
}

bool sdc_choose_steps(const sdc_profile *profiles, const sdc_profile *noises, size_t planes,
                      bool whole_samples, double unit, sdc_spacetime_header *header) {
    double finest = INFINITY, widest = 0;
    for (const sdc_profile *profile = profiles; profile < profiles + planes; profile++) {
        if (!is_valid(profile))
            return false;
        for (size_t index = 0; index < profile->count; index++) {
            finest = fmin(finest, profile->sizes[index]);
            widest = fmax(widest, profile->sizes[index]);
        }
    }
    *header = (sdc_spacetime_header){.unit = unit_for(finest, widest, whole_samples, unit)};
    for (size_t plane = 0; plane < planes; plane++) {
        sdc_step_table *table = &header->tables[plane];
        fill_table(&profiles[plane], header->unit, table);
        sdc_set_reach(table,
                      reach_for(&profiles[plane], noises ? &noises[plane] : NULL, header->unit));
    }
    return true;
}
