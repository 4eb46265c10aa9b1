"""Stacks, light curves and events: work on many frames, whose results are data."""
