"""The codec for Zarr arrays, which Zarr and numcodecs find through entry points."""
