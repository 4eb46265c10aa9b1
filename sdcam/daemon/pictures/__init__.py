"""Reconstruction on the device: every Nth frame, or a rolling stack."""
