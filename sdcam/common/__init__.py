"""What every layer may use. Nothing here knows of frames or recordings."""
