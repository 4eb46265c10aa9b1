"""From images to frames."""

import secrets
from collections.abc import Iterable
from dataclasses import replace

from numpy.typing import ArrayLike

from sdcam.codec.auto_window import AutoWindow
from sdcam.codec.frame import Frame, native_format
from sdcam.codec.metadata import Metadata
from sdcam.codec.options import (
    Codec,
    PatchOption,
    Window,
    WindowOption,
    checked_patch,
    checked_window,
)
from sdcam.codec.pixels import Pixels, checked_cfa, lend
from sdcam.codec.raw import RawBuffer
from sdcam.native.encode import Quantizer


class Encoder:
    """Encodes a stream of images, keeping the temporal state and the automatic window.

    The options are those of `encode`. One thread at a time may use an encoder.
    """

    def __init__(
        self,
        bits: int = 3,
        scheme: str = "2d",
        order: int = 1,
        window: WindowOption = None,
        curve: str = "linear",
        cfa: str | None = None,
        patch: PatchOption = None,
        fine_tail: bool = False,
    ) -> None:
        self._codec = Codec(bits, scheme, order, curve, checked_patch(patch), bool(fine_tail))
        self._window = checked_window(window)
        self._cfa = checked_cfa(cfa)
        self._stream: tuple[object, ...] = ()
        self._quantizer: Quantizer | None = None
        self._auto_window: AutoWindow | None = None
        self._run_id = 0

    def encode(
        self,
        image: ArrayLike | RawBuffer,
        *,
        cfa: str | None = None,
        metadata: Metadata | None = None,
    ) -> Frame:
        """Quantizes the next image. One of another shape or type starts a new run."""
        metadata = metadata or Metadata()
        pixels = _within_white_level(lend(image, checked_cfa(cfa) or self._cfa), metadata)
        stream = (pixels.shape, pixels.cfa, pixels.dtype)
        if stream != self._stream:
            self._stream, self._quantizer, self._auto_window = stream, None, None
        if self._quantizer is None:
            self._quantizer = Quantizer(native_format(pixels.shape, pixels.cfa, self._codec))

        for windows in self._candidate_windows(pixels):
            quantized = self._quantizer.quantize(pixels.borrowed, windows)
            if not quantized.clipped:
                break
        if self._codec.scheme == "temporal" and quantized.run_position == 0:
            self._run_id = secrets.randbits(63) + 1
        return Frame(
            shape=pixels.shape,
            cfa=pixels.cfa,
            dtype=pixels.dtype,
            codec=self._codec,
            windows=windows,
            steps=quantized.steps,
            outlier_count=quantized.outlier_count,
            clipped=quantized.clipped,
            run_id=self._run_id,
            run_position=quantized.run_position,
            metadata=metadata,
            packed_codes=quantized.codes,
            packed_outliers=quantized.outliers,
            tail=quantized.tail,
        )

    def restart(self) -> None:
        """Makes the next frame start a new temporal run, as it should after a frame is lost."""
        self._quantizer = None

    def _candidate_windows(self, pixels: Pixels) -> Iterable[tuple[Window, ...]]:
        if not isinstance(self._window, str):
            return [(self._window or pixels.full_range,) * pixels.plane_count]
        if self._auto_window is None:
            self._auto_window = AutoWindow(pixels.plane_count, self._codec.window_steps)
        return self._auto_window.candidates(pixels)


def _within_white_level(pixels: Pixels, metadata: Metadata) -> Pixels:
    """A 10-bit sensor's whole range ends at 1023, although its samples have 16 bits."""
    lo, hi = pixels.full_range
    white = metadata.white_level
    if white is None or not lo < white or (pixels.whole_numbers and white >= hi):
        return pixels
    return replace(pixels, full_range=(lo, float(round(white) if pixels.whole_numbers else white)))


def encode(
    image: ArrayLike | RawBuffer,
    bits: int = 3,
    scheme: str = "2d",
    order: int = 1,
    window: WindowOption = None,
    curve: str = "linear",
    cfa: str | None = None,
    patch: PatchOption = None,
    fine_tail: bool = False,
    *,
    metadata: Metadata | None = None,
) -> Frame:
    """Quantizes one image to `bits` bits a sample.

    image: H×W or H×W×3, of uint8, uint16, int16 or floats; or a RawBuffer.
    scheme: "2d", "column", "row", "temporal" (see Encoder) or "msq" (plain rounding).
    order: 1 or 2 for "2d"; 1 to 3 for "column" and "row".
    window: the range that the alphabet covers. A (lo, hi) pair, "auto" to fit each plane, or None
        for the whole range: the sample type's, 0 to 1 for floats, or up to a known white level.
        Samples outside it are kept exactly, within a budget; see `Frame.clipped`.
    curve: "linear", or "sqrt" for finer steps in the shadows but no guarantee on sums.
    cfa: "RGGB", "BGGR", "GRBG" or "GBRG" for a Bayer mosaic.
    patch: a size or (height, width); the state resets in each patch of each plane.
    fine_tail: keep each column's or row's last states, for the paper's class 3 decoder.

    Raises Error for unusable settings, and for an image with NaN or infinite values.
    """
    encoder = Encoder(bits, scheme, order, window, curve, cfa, patch, fine_tail)
    return encoder.encode(image, metadata=metadata)
