#include "sdcam.h"

const char *sdc_status_text(sdc_status status) {
    switch (status) {
    case SDC_OK:
        return "success";
    case SDC_OUT_OF_MEMORY:
        return "out of memory";
    case SDC_NOT_FINITE:
        return "the image holds NaN or infinite values; replace them first (numpy.nan_to_num)";
    case SDC_BAD_FRAME:
        return "the frame is damaged: its fields and buffers do not agree";
    case SDC_CANCELLED:
        return "cancelled";
    case SDC_STEP_TOO_FINE:
        return "the step is too fine: a sample is too many steps from zero";
    case SDC_NEWER_FRAME:
        return "the frame was coded by a later release; upgrade sdcam";
    case SDC_BAD_ARGUMENT:
        return "an argument is missing or out of range";
    case SDC_BAD_SIZE:
        return "the image is empty or larger than the limit";
    case SDC_BAD_CODEC:
        return "the quantizer's settings are unknown or do not go together";
    case SDC_TOO_FEW_BITS:
        return "too few bits for a stable quantizer of this order";
    case SDC_BAD_WINDOW:
        return "the window must be finite, its low end below its high end, and of a usable width";
    case SDC_BAD_LAYOUT:
        return "the image's layout, shift or stride does not suit its format";
    case SDC_BUFFER_TOO_SMALL:
        return "a buffer is too small";
    case SDC_BAD_LEVELS:
        return "the step must be finite and above zero, and may grow only under the sqrt curve";
    }
    return "unknown status";
}
