"""The simulated town in one spacetime recording, beside rounding with at least as many bits."""

import math
from bisect import bisect_left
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

RECORDING = "spacetime.sdc"
_NAMES = ("Rounding", "--scheme spacetime")
_STEPS = range(1, 128)
_FULL_DEPTH = "Full depth, 12 bits"
_SHADOWS = (0.7, 0.4)
_GREY_SIGMAS = 3
"""How many of the full-depth stack's deviations lie between mid-grey and white."""


@dataclass(frozen=True)
class _Recorded:
    stack: NDArray[Any]
    """The mean of the frames' values, with no decoder."""
    last: NDArray[Any]
    bits: float
    """Of the whole file, so references count."""


def rows(shots: Sequence[Shot], stack: Picture, scene: NDArray[Any], scratch: Path) -> list[Row]:
    """`stack` is the shots' at full depth. It leaves RECORDING in `scratch`."""
    ours = _record(shots, scratch / RECORDING, scheme="spacetime")
    pair = _rounded(shots, scratch / "msq.sdc", ours.bits), ours
    last = replace(stack, image=np.asarray(shots[-1].image), frames=1)
    return [_stack_row(pair, stack, scene), _frame_row(pair, last, scene)]


def _record(shots: Sequence[Shot], path: Path, **codec: Any) -> _Recorded:
    encoder = sdcam.Encoder(cfa=shots[0].cfa, **codec)
    with sdcam.create(path, overwrite=True) as writer:
        for shot in shots:
            writer.write(encoder.encode(shot.image, metadata=shot.metadata))
    with sdcam.open(path) as recording:
        stack, last = sdcam.stack(recording), recording[-1].values()
    return _Recorded(stack, last, 8 * path.stat().st_size / (len(shots) * stack.size))


def _rounded(shots: Sequence[Shot], path: Path, bits: float) -> _Recorded:
    """At the widest whole step that takes no fewer bits. One frame tells, as all cost alike."""

    def is_smaller(step: int) -> bool:
        frame = sdcam.encode(shots[0].image, scheme="msq", step=step, cfa=shots[0].cfa)
        return 8 * frame.nbytes / math.prod(frame.shape) < bits

    step = _STEPS[max(bisect_left(_STEPS, True, key=is_smaller) - 1, 0)]
    return _record(shots, path, step=step, scheme="msq")


def _stack_row(pair: Sequence[_Recorded], original: Picture, scene: NDArray[Any]) -> Row:
    images = [original.image, *(each.stack for each in pair)]
    scale = math.sqrt(original.frames) / _GREY_SIGMAS
    errors = [scale * losses.in_sigmas(image, scene) for image in images]
    shown = views(_like(original, images), Look(), _SHADOWS, errors)
    lost = [losses.stack_loss_db(each.stack, original.image, scene) for each in pair]
    panels = [Panel(shown[0], _FULL_DEPTH, ["grey: the box's error from the true scene"])]
    for name, each, image, loss in zip(_NAMES, pair, shown[1:], lost, strict=True):
        notes = [f"the stack loses {loss:.2f} dB"]
        panels.append(Panel(image, f"{name}: {each.bits:.2f} bits", notes, loss == min(lost)))
    return Row(panels, f"A stack of {original.frames} frames, from shadows to moon and lamps")


def _frame_row(pair: Sequence[_Recorded], original: Picture, scene: NDArray[Any]) -> Row:
    shown = views(_like(original, [original.image, *(each.last for each in pair)]), Look(), TOWN)
    errors = [(each.last - original.image) / losses.true_noise(scene) for each in pair]
    sizes = [math.sqrt(np.mean(error**2)) for error in errors]
    planes = plane_slices(scene.shape, original.cfa)
    panels = [Panel(shown[0], _FULL_DEPTH, ["errors are rms from this frame"])]
    for name, image, error, size in zip(_NAMES, shown[1:], errors, sizes, strict=True):
        star = 10 * math.log10(1 + fmean(losses.star_power(error[at]) for at in planes))
        notes = [f"a pixel's error is {size:.2f} x its noise", f"a faint star loses {star:.2f} dB"]
        panels.append(Panel(image, name, notes, size == min(sizes)))
    return Row(panels, "The last frame of the same recordings")


def _like(original: Picture, images: Sequence[NDArray[Any]]) -> list[Picture]:
    return [replace(original, image=image) for image in images]
