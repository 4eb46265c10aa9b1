"""The stages of the "best" decoder. All work on one tile, in steps above the window's low end."""
