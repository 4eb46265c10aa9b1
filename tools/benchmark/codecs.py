"""sdcam and its rivals behind one interface. Everything runs on one thread."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import imagecodecs
import numpy as np
from numpy.typing import NDArray

import sdcam
from sdcam.codec.frame import plane_slices

Image = NDArray[Any]


class Codec(Protocol):
    """Serves one stream of frames. Only `encode` and `decode` are timed."""

    def prepare(self, image: Image, cfa: str | None) -> Any: ...

    def encode(self, prepared: Any) -> Any: ...

    def decode(self, encoded: Any) -> Any: ...

    def size(self, encoded: Any) -> int:
        """In bytes."""

    def picture(self, decoded: Any) -> Image: ...


class Ours:
    """Decoded by `values()`, which is what stacks and photometry use."""

    def __init__(self, **options: Any) -> None:
        self._encoder = sdcam.Encoder(**options)

    def prepare(self, image: Image, cfa: str | None) -> tuple[Image, str | None]:
        return image, cfa

    def encode(self, prepared: tuple[Image, str | None]) -> sdcam.Frame:
        return self._encoder.encode(prepared[0], cfa=prepared[1])

    def decode(self, encoded: sdcam.Frame) -> Image:
        return encoded.values()

    def size(self, encoded: sdcam.Frame) -> int:
        return encoded.nbytes

    def picture(self, decoded: Image) -> Image:
        return decoded


class Ordinary:
    """An image codec. It is handed a mosaic's colour planes already apart, which favours it."""

    def __init__(self, encode: Callable[[Image], Any], decode: Callable[[Any], Image]) -> None:
        self._encode, self._decode = encode, decode

    def prepare(self, image: Image, cfa: str | None) -> list[Image]:
        self._shape, self._planes = image.shape, plane_slices(image.shape, cfa)
        return [np.ascontiguousarray(image[plane]) for plane in self._planes]

    def encode(self, prepared: list[Image]) -> list[Any]:
        return [self._encode(plane) for plane in prepared]

    def decode(self, encoded: list[Any]) -> list[Image]:
        return [self._decode(stream) for stream in encoded]

    def size(self, encoded: list[Any]) -> int:
        return sum(map(len, encoded))

    def picture(self, decoded: list[Image]) -> Image:
        image = np.empty(self._shape)
        for plane, samples in zip(self._planes, decoded, strict=True):
            image[plane] = samples
        return image


class DitheredRice(Ordinary):
    """fpack's method: rounding with subtractive dither, in numpy, then Rice codes."""

    def __init__(self, step: float) -> None:
        super().__init__(self._quantize, self._restore)
        self._step = np.float32(step)
        self._random = np.random.default_rng(0)

    def prepare(self, image: Image, cfa: str | None) -> list[Image]:
        self._dither = self._random.random(image.shape, np.float32) - np.float32(0.5)
        return super().prepare(image, cfa)

    def _quantize(self, plane: Image) -> tuple[bytes, Image]:
        dither = self._dither.ravel()[: plane.size].reshape(plane.shape)
        places = np.rint(plane / self._step + dither).astype(np.int32)
        return bytes(imagecodecs.rcomp_encode(places)), dither

    def _restore(self, encoded: tuple[bytes, Image]) -> Image:
        stream, dither = encoded
        places = imagecodecs.rcomp_decode(stream, dither.shape, np.int32)
        return np.asarray((places.astype(np.float32) - dither) * self._step)

    def size(self, encoded: list[Any]) -> int:
        """The dither costs nothing, since a seed gives it back."""
        return sum(len(stream) for stream, _ in encoded)


class JpegLs(Ordinary):
    """Within ±near of every sample. It gets bytes where they hold the frame, which favours it."""

    def __init__(self, near: int) -> None:
        super().__init__(partial(imagecodecs.jpegls_encode, level=near), imagecodecs.jpegls_decode)

    def prepare(self, image: Image, cfa: str | None) -> list[Image]:
        return super().prepare(image.astype(np.uint8) if image.max() < 256 else image, cfa)


def jpeg_xl(depth: int, effort: int, distance: float = 0) -> Ordinary:
    """Lossless at a distance of 0."""
    quality: dict[str, Any] = {"distance": distance} if distance else {"lossless": True}
    return Ordinary(
        partial(
            imagecodecs.jpegxl_encode, effort=effort, bitspersample=depth, numthreads=1, **quality
        ),
        partial(imagecodecs.jpegxl_decode, numthreads=1),
    )


def rate_of(codec: Codec, image: Image, cfa: str | None) -> float:
    """In bits a pixel."""
    return 8 * codec.size(codec.encode(codec.prepare(image, cfa))) / image.size
