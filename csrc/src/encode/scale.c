#include "scale.h"

#include <float.h>
#include <math.h>

#include "format.h"
#include "image.h"

/* Just under the 1% by which a step may exceed the optimum. */
static const double STEP_TOLERANCE = 1.0099;

/* Decoders return float32, so the window must be of a size that it can express. */
static bool window_usable(sdc_window window) {
    return window.hi - window.lo >= FLT_MIN && window.lo >= -FLT_MAX && window.hi <= FLT_MAX;
}

static bool is_word(double value, double bias) {
    return value == floor(value) && value + bias >= 0 && value + bias <= UINT16_MAX;
}

static bool has_narrow_kernel(const sdc_format *format) {
    return format->order == 1 && !format->fine_tail &&
           !(format->patch_width && sdc_horizontal_order(format));
}

/* Sets the largest whole gains that keep each window inside the alphabet. False if one of them
 * is above `most_gain`, or so small that its step is too coarse. */
static bool fit_gains(const sdc_format *format, const sdc_window *windows, uint32_t most_gain,
                      sdc_scale *scale) {
    const double step = ldexp(1, (int)scale->step_bits), span = sdc_window_steps(format) * step;
    for (uint32_t plane = 0; plane < sdc_plane_count(format); plane++) {
        const double width = windows[plane].hi - windows[plane].lo;
        const double range = format->curve == SDC_CURVE_SQRT ? SDC_CURVE_TOP : width;
        const double gain = floor(span / range);
        if (gain > most_gain || gain * range * STEP_TOLERANCE < span)
            return false;
        scale->gains[plane] = (uint32_t)gain;
        scale->steps[plane] = step / gain * (width / range);
    }
    return true;
}

sdc_status sdc_choose_scale(const sdc_format *format, sdc_layout layout, const sdc_window *windows,
                            sdc_scale *scale) {
    const double bias = sdc_layout_bias(layout);
    bool whole = !sdc_layout_is_float(layout);
    for (uint32_t plane = 0; plane < sdc_plane_count(format); plane++) {
        const sdc_window window = windows[plane];
        if (!window_usable(window))
            return SDC_BAD_WINDOW;
        whole = whole && is_word(window.lo, bias) && is_word(window.hi, bias);
    }

    *scale = (sdc_scale){.lanes = SDC_LANES_16, .step_bits = 16};
    if (whole && has_narrow_kernel(format) && fit_gains(format, windows, UINT16_MAX, scale))
        return SDC_OK;
    *scale = (sdc_scale){.lanes = SDC_LANES_32, .step_bits = 31 - format->bits};
    if (whole && fit_gains(format, windows, UINT32_MAX, scale))
        return SDC_OK;
    *scale = (sdc_scale){.lanes = SDC_LANES_64, .step_bits = DBL_MANT_DIG - 2 - format->bits};
    for (uint32_t plane = 0; plane < sdc_plane_count(format); plane++)
        scale->steps[plane] = (windows[plane].hi - windows[plane].lo) / sdc_window_steps(format);
    return SDC_OK;
}
