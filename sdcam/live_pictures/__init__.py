"""Pictures made while recording: on the device, or on the host as frames arrive."""
