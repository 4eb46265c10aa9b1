"""From images to frames."""

import secrets
from contextlib import suppress
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from sdcam.codec.auto_window import AutoWindow
from sdcam.codec.frame import Frame, native_format
from sdcam.codec.lattice import LatticeStream
from sdcam.codec.metadata import Metadata, checked_metadata
from sdcam.codec.options import (
    Codec,
    PatchOption,
    StepOption,
    Window,
    WindowOption,
    checked_patch,
    checked_step,
    checked_threads,
    checked_window,
)
from sdcam.codec.pixels import Pixels, checked_cfa, lend
from sdcam.codec.raw import RawBuffer
from sdcam.codec.spacetime import SpacetimeStream
from sdcam.codec.step_notes import CoarseStepNote
from sdcam.codec.steps import checked_max_bits
from sdcam.errors import InputError
from sdcam.native.encode import Quantizer


class _Default(int):
    """Tells a default from the same number when it is given."""


_BITS = _Default(3)
# A second image that is merely quieter lowers the measured noise by at most √2.
_MISJUDGED = 1.5
_coarse_step = CoarseStepNote()


class Encoder:
    """Encodes a stream of images, keeping their running error, and the automatic window or step.

    The options are those of `encode`. `threads` is how many spacetime may use; it defaults to every
    core, and never changes the result. One thread at a time may use an encoder.
    """

    def __init__(
        self,
        bits: int = _BITS,
        scheme: str = "2d",
        order: int = 1,
        window: WindowOption = None,
        curve: str = "linear",
        cfa: str | None = None,
        patch: PatchOption = None,
        fine_tail: bool = False,
        *,
        step: StepOption = None,
        max_bits: float | None = None,
        threads: int | None = None,
    ) -> None:
        step = "auto" if step is None and scheme == "spacetime" else step
        self._step = None if step is None else checked_step(step, scheme)
        if self._step:
            fixed = {"bits": bits is not _BITS, "window": window is not None}
            fixed |= {"patch": patch is not None, "fine_tail": bool(fine_tail)}
            if given := [name for name, is_given in fixed.items() if is_given]:
                raise InputError(
                    f"{'spacetime' if scheme == 'spacetime' else 'step'} does not go with "
                    f"{' or '.join(given)}, of the fixed-rate quantizer; "
                    "give one or the other, and max_bits to cap a step's rate"
                )
        elif max_bits is not None:
            raise InputError('max_bits caps the rate of a step; give step too, such as "auto"')
        elif bits is None:
            raise InputError("bits must be a whole number from 1 to 8, not None")
        depth = None if self._step else 3 if bits is _BITS else bits
        self._codec = Codec(depth, scheme, order, curve, checked_patch(patch), bool(fine_tail))
        self._max_bits = checked_max_bits(max_bits, self._codec)
        self._window = checked_window(window)
        self._cfa = checked_cfa(cfa)
        self._threads = checked_threads(threads)
        self._kind: tuple[object, ...] = ()
        self._stream: _Stream | None = None
        self._second: Pixels | None = None
        self._run_id = 0

    def encode(
        self,
        image: ArrayLike | RawBuffer,
        *,
        cfa: str | None = None,
        metadata: Metadata | None = None,
    ) -> Frame:
        """Quantizes the next image. One of another shape or type starts a new run."""
        metadata = checked_metadata(metadata)
        pixels = _within_white_level(lend(image, checked_cfa(cfa) or self._cfa), metadata)
        if self._stream is None or pixels.kind != self._kind:
            self._stream, self._kind = self._new_stream(pixels), pixels.kind
        fields = self._stream.quantize(pixels)
        if self._codec.scheme in ("temporal", "spacetime") and fields["run_position"] == 0:
            self._run_id = secrets.randbits(63) + 1
        return Frame(
            shape=pixels.shape,
            cfa=pixels.cfa,
            dtype=pixels.dtype,
            codec=self._codec,
            run_id=self._run_id,
            metadata=metadata,
            **fields,
        )

    def restart(self) -> None:
        """Makes the next frame start a new run, as it should after a frame is lost."""
        if self._stream:
            self._stream.restart()

    def _new_stream(self, first: Pixels) -> "_Stream":
        second, self._second = self._second, None
        if not self._step:
            return _FixedRateStream(first, self._codec, self._window)
        if second and second.kind == first.kind:
            first = self._informed(first, second)
        if self._codec.scheme == "spacetime":
            return SpacetimeStream(first, self._codec, self._step, self._max_bits, self._threads)
        return LatticeStream(first, self._codec, self._step, self._max_bits)

    def _informed(self, first: Pixels, second: Pixels) -> Pixels:
        """The other schemes heed the second image only if the first is misjudged without it."""
        informed = replace(first, neighbour=second.borrowed)
        try:
            pairs = zip(first.noise(), informed.noise(), strict=True)
        except InputError:
            return first
        misjudged = any(alone.sigma > _MISJUDGED * both.sigma for alone, both in pairs)
        return informed if misjudged or self._codec.scheme == "spacetime" else first


class _FixedRateStream:
    """Images of one shape and type."""

    def __init__(self, first: Pixels, codec: Codec, window: Window | str | None) -> None:
        self._format = native_format(first.shape, first.cfa, codec)
        self._window = (
            AutoWindow(first.plane_count, codec.window_steps) if isinstance(window, str) else window
        )
        self.restart()

    def restart(self) -> None:
        self._quantizer = Quantizer(self._format)

    def quantize(self, pixels: Pixels) -> dict[str, Any]:
        """The fields of its Frame."""
        for windows in (
            self._window.candidates(pixels)
            if isinstance(self._window, AutoWindow)
            else [(self._window or pixels.full_range,) * pixels.plane_count]
        ):
            quantized = self._quantizer.quantize(pixels.borrowed, windows)
            if not quantized.clipped:
                break
        return quantized._asdict() | {"windows": windows}


_Stream = _FixedRateStream | LatticeStream | SpacetimeStream


def foresee(encoder: Encoder, second: ArrayLike | RawBuffer, cfa: str | None = None) -> None:
    """Shows a new encoder its second image, which tells still texture in the first from noise."""
    # An image that cannot be encoded is refused in its own turn.
    with suppress(InputError):
        encoder._second = lend(second, checked_cfa(cfa) or encoder._cfa)


def _within_white_level(pixels: Pixels, metadata: Metadata) -> Pixels:
    """A 10-bit sensor's whole range ends at 1023, although its samples have 16 bits."""
    lo, hi = pixels.full_range
    white = metadata.white_level
    if white is None or not lo < white or (pixels.whole_numbers and white >= hi):
        return pixels
    return replace(pixels, full_range=(lo, float(round(white) if pixels.whole_numbers else white)))


def encode(
    image: ArrayLike | RawBuffer,
    bits: int = _BITS,
    scheme: str = "2d",
    order: int = 1,
    window: WindowOption = None,
    curve: str = "linear",
    cfa: str | None = None,
    patch: PatchOption = None,
    fine_tail: bool = False,
    *,
    step: StepOption = None,
    max_bits: float | None = None,
    metadata: Metadata | None = None,
) -> Frame:
    """Quantizes one image, with a `step` or else to `bits` bits a sample.

    image: H×W or H×W×3, of uint8, uint16, int16 or floats; or a RawBuffer.
    step: "auto" for about twice each plane's noise, a multiple of it such as "1.5sigma", or a
        number of input units. Nothing is clipped, and 1 is lossless for whole numbers. It takes
        the place of bits, window, patch and fine_tail.
    max_bits: with a step, the most bits a sample; the step widens as far as that needs.
    scheme: "spacetime", which suits any scene; the paper's "2d", "column" and "row"; "temporal"; or
        "msq" (plain rounding). Spacetime's step is "auto" unless given, which is 1.7 times the
        noise at each brightness. It and "temporal" need an Encoder to cancel errors over time.
    order: 1 or 2 for "2d"; 1 to 3 for "column" and "row".
    window: the range that the alphabet covers. A (lo, hi) pair, "auto" to fit each plane, or None
        for the whole range: the sample type's, 0 to 1 for floats, or up to a known white level.
        Samples outside it are kept exactly, within a budget; see `Frame.clipped`.
    curve: "linear", or "sqrt" for finer steps in the shadows. At a fixed rate, that loses the
        guarantee on sums.
    cfa: "RGGB", "BGGR", "GRBG" or "GBRG" for a Bayer mosaic.
    patch: a size or (height, width); the state resets in each patch of each plane.
    fine_tail: keep each column's or row's last states, for the paper's class 3 decoder.

    Raises Error for unusable settings, and for an image with NaN or infinite values. If a fixed
    rate leaves the step far above the noise, that is logged, once in a process.
    """
    encoder = Encoder(
        bits, scheme, order, window, curve, cfa, patch, fine_tail, step=step, max_bits=max_bits
    )
    frame = encoder.encode(image, metadata=metadata)
    _coarse_step.look(image, frame)
    return frame
