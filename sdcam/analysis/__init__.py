"""Measurements on frames: stacks, photometry, and comparisons of the schemes."""
