"""The simulated town with the automatic step, beside rounding with at least as many bits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sdcam
from sdcam.codec.frame import plane_slices
from sdcam.demo import losses
from sdcam.demo.panels import TOWN, views
from sdcam.export import Look, Picture
from sdcam.export.sheet import Panel, Row
from sdcam.sources.base import Shot

_FULL_DEPTH = "Full depth, 12 bits"
_SHADOWS = (0.7, 0.4)
_GREY_SIGMAS = 3
"""How many of the full-depth stack's deviations lie between mid-grey and white."""


@dataclass(frozen=True)
class _Recorded:
    image: NDArray[Any]
    """The mean of the frames' values, with no decoder."""
    bits: float


def _record(shots: Sequence[Shot], path: Path, **codec: Any) -> _Recorded:
    encoder = sdcam.Encoder(cfa=shots[0].cfa, **codec)
    with sdcam.create(path, overwrite=True) as writer:
        for shot in shots:
            writer.write(encoder.encode(shot.image, metadata=shot.metadata))
    with sdcam.open(path) as recording:
        image = sdcam.stack(recording)
    return _Recorded(image, 8 * path.stat().st_size / (len(shots) * image.size))


def _pair(shots: Sequence[Shot], scratch: Path, scheme: str) -> tuple[_Recorded, _Recorded]:
    """Rounding and Sigma-Delta. Rounding gets the widest whole step that takes no fewer bits."""
    ours = _record(shots, scratch / f"{scheme}.sdc", step="auto", scheme=scheme)
    first, rounded = shots[0], scratch / "msq.sdc"
    step = math.ceil(sdcam.encode(first.image, step="auto", cfa=first.cfa).step)
    while step > 1 and _record([first], rounded, step=step, scheme="msq").bits < ours.bits:
        step -= 1
    return _record(shots, rounded, step=step, scheme="msq"), ours


def stack_row(shots: Sequence[Shot], original: Picture, scene: NDArray[Any], scratch: Path) -> Row:
    pair = _pair(shots, scratch, "temporal")
    images = [original.image, *(each.image for each in pair)]
    scale = math.sqrt(len(shots)) / _GREY_SIGMAS
    errors = [scale * losses.in_sigmas(image, scene) for image in images]
    shown = views(_like(original, images), Look(), _SHADOWS, errors)
    lost = [losses.stack_loss_db(each.image, original.image, scene) for each in pair]
    notes = ("its error stays in the stack", "--step auto --scheme temporal")
    panels = [Panel(shown[0], _FULL_DEPTH, ["grey: the box's error from the true scene"])]
    for index, name in enumerate(("Rounding", "Sigma-Delta")):
        label = f"{name}, {pair[index].bits:.2f} bits: loses {lost[index]:.2f} dB"
        panels.append(Panel(shown[1 + index], label, [notes[index]], lost[index] == min(lost)))
    return Row(panels, f"A stack of {len(shots)} frames, from shadows to moon and lamps")


def frame_row(shot: Shot, original: Picture, scene: NDArray[Any], scratch: Path) -> Row:
    pair = _pair([shot], scratch, "2d")
    shown = views(_like(original, [original.image, *(each.image for each in pair)]), Look(), TOWN)
    errors = [(each.image - original.image) / losses.true_noise(scene) for each in pair]
    sizes = [math.sqrt(np.mean(error**2)) for error in errors]
    panels = [Panel(shown[0], _FULL_DEPTH, ["errors are rms from this frame"])]
    for index, name in enumerate(("Rounding", "Sigma-Delta")):
        planes = plane_slices(scene.shape, shot.cfa)
        star = 10 * math.log10(1 + fmean(losses.star_power(errors[index][at]) for at in planes))
        label = f"{name}, {pair[index].bits:.2f} bits: error {sizes[index]:.2f} x noise"
        note = ("", "--step auto: ")[index] + f"a faint star loses {star:.2f} dB"
        panels.append(Panel(shown[1 + index], label, [note], sizes[index] == min(sizes)))
    return Row(panels, "One frame: rounding is closer at each pixel, Sigma-Delta over a star")


def _like(original: Picture, images: Sequence[NDArray[Any]]) -> list[Picture]:
    return [replace(original, image=image) for image in images]
