"""The demonstration's last row: a turning star field, stacked as it lies, aligned, and measured."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

import sdcam
from sdcam.analysis.calibration import Correction, Floats, Stacked
from sdcam.analysis.sky import curves
from sdcam.analysis.sky.apertures import Aperture
from sdcam.analysis.sky.combining import combine
from sdcam.analysis.sky.frames import Preparation
from sdcam.analysis.sky.tracking import track
from sdcam.batch.public import ready
from sdcam.demo.panels import WIDTH
from sdcam.export import Developer, Look, Picture
from sdcam.export.sheet import ACCENT, Panel, Row
from sdcam.recording.attachments import size_with_references
from sdcam.sources.star_field import TRANSIT_DEPTH, StarField

_SIZE = (WIDTH, 220)
_FRAMES = 50
_RADIUS, _RING = 5, (9, 16)
_LOWEST, _HIGHEST = 0.95, 1.02


def sky_row() -> Row:
    field, encoder = StarField(_SIZE, frames=_FRAMES), sdcam.Encoder(scheme="spacetime")
    frames = [encoder.encode(shot.image, metadata=shot.metadata) for shot in field]
    dark = Stacked(image=field.dark, cfa=None, metadata=field.metadata, bounds=(0.0,))
    with ready(frames) as view:
        preparation = Preparation(Correction(field.metadata, dark, None))
        found = track(view, preparation, "stars")
        ((_, deep),) = combine(view, [(0, view.numbers)], preparation, found, reject=True)
        aperture = Aperture(_RADIUS, _RING, preparation.correction, np.inf)
        points = curves.measure(view, preparation, found, aperture, field.places[:1])
        fluxes = np.array([point.lights[0, curves.FLUX] for point in points])
    truth = np.array([field.transit(number) for number in range(_FRAMES)])
    fluxes /= np.median(fluxes[truth == 1])
    depth = 1 - np.median(fluxes[truth == truth.min()])
    developer = Developer(Look("auto"), following_rate=0)
    aligned, plain = (
        developer.develop(Picture(image))
        for image in (deep.image, sdcam.stack(frames) - field.dark)
    )
    bits = 8 * size_with_references(frames) / (_FRAMES * field.dark.size)
    panels = [
        Panel(plain, "Stacked as they lie", ["trails, and a satellite"]),
        Panel(aligned, "Aligned, outliers rejected", ["sdcam stack --align --reject"]),
        Panel(
            _drawn(fluxes),
            f"A transit, {depth:.1%} deep",
            [f"sdcam photometry --star; the truth is {TRANSIT_DEPTH:.1%}"],
        ),
    ]
    return Row(
        panels, f"A turning sky, with the same flag: {_FRAMES} frames at {bits:.1f} bits a sample"
    )


def _drawn(fluxes: Floats) -> NDArray[Any]:
    """With OpenCV, since a Pi has no matplotlib. The lines are 1% apart."""
    width, height = _SIZE
    canvas = np.full((height, width, 3), 28, np.uint8)

    def row(flux: float) -> int:
        return round((_HIGHEST - flux) / (_HIGHEST - _LOWEST) * (height - 1))

    for level in np.arange(_LOWEST, _HIGHEST, 0.01):
        canvas[row(level)] = 52
    for column, flux in zip(np.linspace(10, width - 10, len(fluxes)), fluxes, strict=True):
        cv2.circle(canvas, (round(column), row(flux)), 3, ACCENT, cv2.FILLED, cv2.LINE_AA)
    return canvas
