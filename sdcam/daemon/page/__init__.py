"""The page for aiming and focusing a headless camera, and the same figures for programs."""
