"""Says when a quantizer's settings serve its frames badly. Each thing is said only once."""

import math

from numpy.typing import ArrayLike

from sdcam.codec.frame import Frame, on_lattice
from sdcam.codec.lattice import LatticeStream
from sdcam.codec.options import Codec, Step
from sdcam.codec.pixels import Pixels, lend
from sdcam.codec.raw import RawBuffer
from sdcam.common import notes

_COARSE_SIGMAS = 6
_FIRST_LOOKS, _FRAMES_BETWEEN_LOOKS = 8, 100
# The gaps between trials grow to this. They are odd, so that a strobe is seen in both states.
_FRAMES_BETWEEN_TRIALS = 999
# One blank frame at the start says little about a recording.
_FEWEST_TRIALS = 3
# A smaller frame's size on disk is largely that of its record's fields.
_FEWEST_SAMPLES = 4096
_CLEARLY_LARGER = 1.05
_MISJUDGED_STEPS, _LEVEL_SAMPLES = 3, 4096


class CoarseStepNote:
    """For a fixed rate that leaves the step far above the noise."""

    def __init__(self) -> None:
        self._frames = 0
        self._said = False

    def look(self, image: ArrayLike | RawBuffer, frame: Frame) -> None:
        if self._said or on_lattice(frame):
            return
        due = self._frames < _FIRST_LOOKS or self._frames % _FRAMES_BETWEEN_LOOKS == 0
        self._frames += 1
        if not due:
            return
        pixels = lend(image, frame.cfa)
        for step, noise in zip(frame.steps, pixels.noise(), strict=True):
            if step > max(_COARSE_SIGMAS * noise.sigma, pixels.whole_numbers) and noise.sigma > 0:
                notes.log.warning(
                    "note: at this fixed rate the step is %.0f times the noise, which costs faint "
                    "detail; `scheme='spacetime'` ties it to the noise",
                    step / noise.sigma,
                )
                self._said = True
                return


class FirstFrameNote:
    """For a first frame whose still texture passed for noise, as only the second can show."""

    def __init__(self) -> None:
        self._seen: list[tuple[float, float]] = []

    def look(self, image: ArrayLike | RawBuffer, frame: Frame) -> None:
        if len(self._seen) == 2 or not on_lattice(frame):
            return
        samples = lend(image, frame.cfa).sample(0, _LEVEL_SAMPLES)
        self._seen.append((frame.step, float(samples.mean())))
        (first_step, first_level), (step, level) = self._seen[0], self._seen[-1]
        # A darker frame has a finer step by right.
        if first_step > _MISJUDGED_STEPS * step and abs(level - first_level) < first_step / 4:
            notes.warn(
                f"the first frame's step is {first_step / step:.0f} times the second's, since one "
                "frame cannot tell still texture from noise; if the first matters, begin with one "
                "that you can spare"
            )


class StepNotes:
    """For a recording: the notes above, and a warning if lossless frames would be smaller."""

    def __init__(self) -> None:
        self._coarse_step, self._first_frame = CoarseStepNote(), FirstFrameNote()
        self._frames_to_trial, self._gap = 0, 1
        self._trials = self._samples = self._bytes = self._lossless_bytes = 0
        self._said = False

    def look(self, image: ArrayLike | RawBuffer, frame: Frame) -> None:
        self._coarse_step.look(image, frame)
        self._first_frame.look(image, frame)
        self._frames_to_trial -= 1
        if self._said or self._frames_to_trial > 0:
            return
        self._frames_to_trial = self._gap = min(3 * self._gap, _FRAMES_BETWEEN_TRIALS)
        samples = math.prod(frame.shape)
        exact = on_lattice(frame) and frame.step <= 1 and not frame.bends
        if exact or frame.dtype.startswith("float") or samples < _FEWEST_SAMPLES:
            return
        self._trials += 1
        self._samples += samples
        self._bytes += frame.nbytes
        self._lossless_bytes += _lossless_size(lend(image, frame.cfa))
        if self._trials >= _FEWEST_TRIALS:
            self.conclude()

    def conclude(self) -> None:
        """Judges by the frames so far, as a recording that ends early must."""
        if not self._said and self._bytes > _CLEARLY_LARGER * self._lossless_bytes:
            self._said = True
            notes.warn(
                f"the frames that were tried take {8 * self._bytes / self._samples:.2f} bits a "
                f"sample, but only {8 * self._lossless_bytes / self._samples:.2f} without any "
                "loss; for that, record with just `scheme='msq'` and `step=1`"
            )


def _lossless_size(pixels: Pixels) -> int:
    stream = LatticeStream(pixels, Codec(None, "msq"), Step(1.0, in_sigmas=False), None)
    return len(stream.quantize(pixels)["packed_codes"])
