"""The demonstration: the whole pipeline, against plain rounding, in one labelled picture."""
