"""Offload from cameras to a host, over ZeroMQ with CURVE. See docs/offload.md."""
