"""sdcam and its rivals behind one interface. Everything runs on one thread."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import imagecodecs
import numpy as np
from numpy.typing import NDArray

import sdcam
from tools.benchmark.frames import CFA, Mosaic

_PLANES = [np.s_[y::2, x::2] for y in (0, 1) for x in (0, 1)]


class Codec(Protocol):
    """Serves one stream of frames. Only `encode` and `decode` are timed."""

    def prepare(self, mosaic: Mosaic) -> Any: ...

    def encode(self, prepared: Any) -> Any: ...

    def decode(self, encoded: Any) -> Any: ...

    def size(self, encoded: Any) -> int:
        """In bytes."""

    def picture(self, encoded: Any) -> NDArray[Any]:
        """The best estimate of this frame alone."""

    def summand(self, encoded: Any) -> NDArray[Any]:
        """What a stack adds up."""


class Copy:
    """Into memory that is already mapped: the least that any encoder must do."""

    def prepare(self, mosaic: Mosaic) -> tuple[Mosaic, Mosaic]:
        return mosaic.copy(), mosaic

    def encode(self, prepared: tuple[Mosaic, Mosaic]) -> tuple[Mosaic, Mosaic]:
        np.copyto(*prepared)
        return prepared

    decode = encode

    def size(self, encoded: tuple[Mosaic, Mosaic]) -> int:
        return encoded[0].nbytes

    def picture(self, encoded: tuple[Mosaic, Mosaic]) -> Mosaic:
        return encoded[0]

    summand = picture


class Ordinary:
    """An image codec. It is handed the four colour planes already apart, which favours it."""

    def __init__(self, encode: Callable[[Mosaic], Any], decode: Callable[[Any, Any], Any]) -> None:
        self._encode, self._decode = encode, decode
        self._shape = (0, 0)

    def prepare(self, mosaic: Mosaic) -> list[Mosaic]:
        self._shape = (mosaic.shape[0] // 2, mosaic.shape[1] // 2)
        return [np.ascontiguousarray(mosaic[plane]) for plane in _PLANES]

    def encode(self, prepared: list[Mosaic]) -> list[Any]:
        return [self._encode(plane) for plane in prepared]

    def decode(self, encoded: list[Any]) -> list[Mosaic]:
        return [self._decode(stream, self._shape) for stream in encoded]

    def size(self, encoded: list[Any]) -> int:
        return sum(map(len, encoded))

    def picture(self, encoded: list[Any]) -> Mosaic:
        mosaic = np.empty([2 * side for side in self._shape], np.uint16)
        for plane, samples in zip(_PLANES, self.decode(encoded), strict=True):
            mosaic[plane] = samples
        return mosaic

    summand = picture


class Quantizer:
    """sdcam, with the automatic window."""

    def __init__(self, bits: int, scheme: str) -> None:
        self._encoder = sdcam.Encoder(bits, scheme, window="auto", cfa=CFA)

    def prepare(self, mosaic: Mosaic) -> Mosaic:
        return mosaic

    def encode(self, prepared: Mosaic) -> sdcam.Frame:
        return self._encoder.encode(prepared)

    def decode(self, encoded: sdcam.Frame) -> NDArray[np.float32]:
        return sdcam.decode(encoded, threads=1)

    def size(self, encoded: sdcam.Frame) -> int:
        return encoded.nbytes

    picture = decode

    def summand(self, encoded: sdcam.Frame) -> NDArray[np.float64]:
        return encoded.values()


class Dithered(Quantizer):
    """Rounding after fresh uniform noise of one step, which numpy makes."""

    def __init__(self, bits: int) -> None:
        super().__init__(bits, "msq")
        self._steps: tuple[float, ...] = ()
        self._random = np.random.Generator(np.random.SFC64(0))

    def encode(self, prepared: Mosaic) -> sdcam.Frame:
        self._steps = self._steps or super().encode(prepared).steps
        noisy = self._random.random(prepared.shape, np.float32) - np.float32(0.5)
        for plane, step in zip(_PLANES, self._steps, strict=True):
            noisy[plane] *= step
        noisy += prepared
        return super().encode(np.rint(noisy, out=noisy).clip(0).astype(np.uint16))


def _whole(decode: Callable[[Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda stream, _shape: decode(stream)


def _jpeg_ls(near: int) -> Ordinary:
    encode = partial(imagecodecs.jpegls_encode, level=near)
    return Ordinary(encode, _whole(imagecodecs.jpegls_decode))


def codecs(depth: int) -> dict[str, Codec]:
    """A fresh one of each, for a sensor of this many bits."""
    return {
        "memory copy": Copy(),
        "**ΣΔ `2d`, 3 bits**": Quantizer(3, "2d"),
        "**ΣΔ `temporal`, 3 bits**": Quantizer(3, "temporal"),
        "**ΣΔ `temporal`, 2 bits**": Quantizer(2, "temporal"),
        "rounding, 3 bits": Quantizer(3, "msq"),
        "dithered rounding, 3 bits": Dithered(3),
        "zstd level 1": Ordinary(
            partial(imagecodecs.zstd_encode, level=1),
            lambda stream, shape: np.ndarray(shape, np.uint16, imagecodecs.zstd_decode(stream)),
        ),
        "Rice": Ordinary(
            imagecodecs.rcomp_encode,
            lambda stream, shape: imagecodecs.rcomp_decode(stream, shape, np.uint16),
        ),
        "JPEG XL effort 1, lossless": Ordinary(
            partial(
                imagecodecs.jpegxl_encode,
                lossless=True,
                effort=1,
                bitspersample=depth,
                numthreads=1,
            ),
            _whole(partial(imagecodecs.jpegxl_decode, numthreads=1)),
        ),
        "lossless JPEG": Ordinary(
            partial(imagecodecs.ljpeg_encode, bitspersample=depth),
            _whole(imagecodecs.ljpeg_decode),
        ),
        "JPEG-LS, lossless": _jpeg_ls(0),
        "JPEG-LS, within ±3": _jpeg_ls(3),
    }
