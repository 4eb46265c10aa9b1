"""A sky that moves: stars, alignment, rejection and round apertures.

These modules load OpenCV, so import them where they are needed, not with the package.
"""
