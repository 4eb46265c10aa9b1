"""Where frames come from: a camera, files or a simulated sensor."""
