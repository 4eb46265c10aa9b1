"""Stacks two hours of the simulated all-sky camera, and compares its stars with one frame's."""

import numpy as np

import sdcam
from sdcam.analysis.sky.stars import CLEAR, stars_of_width, without_spikes
from sdcam.sources.fisheye import Fisheye
from tools.measure import markdown_table

_BANDS = ((20, 30), (30, 50), (50, 90))


def main() -> None:
    camera, encoder = Fisheye(frames=120), sdcam.Encoder(scheme="spacetime")
    frames = [encoder.encode(shot.image, metadata=shot.metadata) for shot in camera]
    places, _, altitudes = camera.stars_in(0)
    widths = []
    for image in (frames[0].values(), sdcam.stack(frames, align="stars")):
        stars = stars_of_width(without_spikes(image, None), None, 2.4)
        stars = stars[stars.strengths > CLEAR]
        distances = np.abs(places[:, None] - stars.places)
        found = distances.min(axis=1) < 0.7
        widths.append(np.where(found, stars.widths[distances.argmin(axis=1)], np.nan))
    rows = []
    for low, high in _BANDS:
        band = (altitudes > low) & (altitudes <= high) & np.isfinite(widths[0])
        ratios = (widths[1] / widths[0])[band]
        middle, most = np.nanpercentile(ratios, (50, 95))
        counts = f"{np.isfinite(ratios).sum()} of {band.sum()}"
        rows.append([f"{low}° to {high}°", counts, f"{middle:.2f}", f"{most:.2f}"])
    heads = ["Altitude", "Stars found again", "Width over a frame's: median", "95th percentile"]
    print(markdown_table(heads, rows))


if __name__ == "__main__":
    main()
