"""The compiled module, its status codes as exceptions, and its CRC-32C."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from sdcam.errors import Error, InputError, NewerFormatError

try:
    import _sdcam
except ModuleNotFoundError as error:
    if error.name != "_sdcam":
        raise
    raise ImportError(
        "sdcam's C kernels are not built; in sdcam's folder, run: pip install ."
    ) from error

ffi: Any = _sdcam.ffi
lib: Any = _sdcam.lib

MAX_SIDE: int = lib.SDC_MAX_SIDE
MAX_SAMPLES: int = lib.SDC_MAX_SAMPLES

continue_crc32c: Callable[[int, bytes, int], int] = lib.sdc_crc32c
"""The bare call, for the one loop that cannot afford a wrapper: a checksum, bytes, their length."""


class StepTooFineError(InputError):
    """A sample has no place on the lattice."""


_ERRORS: dict[int, type[Error]] = {
    lib.SDC_NOT_FINITE: InputError,
    lib.SDC_STEP_TOO_FINE: StepTooFineError,
    lib.SDC_NEWER_FRAME: NewerFormatError,
}


def check(status: int) -> None:
    if status == lib.SDC_OK:
        return
    text = ffi.string(lib.sdc_status_text(status)).decode()
    raise _ERRORS.get(status, InputError if status >= lib.SDC_BAD_ARGUMENT else Error)(text)


def enum_names(enum: str) -> tuple[str, ...]:
    """The members of an enum in sdcam.h, each at its number: "2d" for SDC_SCHEME_2D, and so on."""
    names = ffi.typeof(enum).elements
    return tuple(names[number].lower().removeprefix(f"{enum}_") for number in range(len(names)))


def pointer(item_type: str, array: NDArray[Any]) -> Any:
    """Lends a contiguous array to C for as long as the result lives."""
    return ffi.from_buffer(f"{item_type}[]", array)


def simd_name() -> str:
    """The kernels in use: "avx2", "neon" or "plain"."""
    return str(ffi.string(lib.sdc_simd_name()).decode())


def allow_simd(allowed: bool) -> None:
    lib.sdc_simd_allow(allowed)


def crc32c(data: bytes | memoryview, crc: int = 0) -> int:
    """The checksum of `data`, going on from that of the bytes before it."""
    lent = data if isinstance(data, bytes) else ffi.from_buffer("uint8_t[]", data)
    result: int = lib.sdc_crc32c(crc, lent, len(lent))
    return result
