"""The settings of `sdcam capture`, from a TOML file and from flags."""
