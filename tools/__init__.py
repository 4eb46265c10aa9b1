"""Benchmarks, the paper's experiments and training. Run one with `python -m tools.NAME`."""
