"""The decoder that comes closest to the picture: a small network, run on overlapping tiles."""
