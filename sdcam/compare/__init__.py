"""`sdcam compare`: each scheme and depth on the same frames, beside rounding."""
