"""Measures sdcam beside other codecs: `python -m tools.benchmark`."""
