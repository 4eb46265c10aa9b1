"""Guesses at what a dump of an unexpected length really holds."""

from collections.abc import Iterator

from sdcam.sources.formats.layout import DumpFormat

# Only for hints: a dump may have any size.
_PI_SENSOR_MODES = (
    (640, 480),
    (1296, 972),
    (1332, 990),
    (1456, 1088),
    (1536, 864),
    (1640, 1232),
    (1920, 1080),
    (2028, 1080),
    (2028, 1520),
    (2304, 1296),
    (2592, 1944),
    (3280, 2464),
    (4056, 2160),
    (4056, 3040),
    (4608, 2592),
)
_PACKINGS = ((10, "csi2p"), (12, "csi2p"), (16, "none"), (16, "pisp"), (8, "none"))


def padded_strides(least: int) -> list[int]:
    """A Pi 4 pads rows to 32 bytes, and a Pi 5 to 64."""
    return sorted({-(-least // unit) * unit for unit in (32, 64)} - {least})


def explain_length(length: int, size: tuple[int, int], name: DumpFormat, stride: int) -> str:
    """One line on why the length is wrong, with the likeliest fixes."""
    if length == 0:
        return "the file is empty"
    width, height = size
    frame_bytes = stride * height
    problem = (
        f"{length:,} bytes is not a whole number of {width}x{height} {name.name} frames "
        f"of {frame_bytes:,} bytes"
    )
    guesses = list(dict.fromkeys(_guesses(length, size, name, stride)))[:2]
    fix = f"try {' or '.join(guesses)}" if guesses else "check --size, --format and --stride"
    if length > frame_bytes:
        whole = length - length % frame_bytes
        fix += f"; if the dump was cut short, keep its first {whole} bytes (head -c)"
    return f"{problem}; {fix}"


def _guesses(length: int, size: tuple[int, int], name: DumpFormat, stride: int) -> Iterator[str]:
    """Flags under which the length is right, the likeliest first."""
    width, height = size
    if (flag := _stride_flag(length, size, name)) is not None:
        yield flag.strip() or f"--stride {name.row_bytes(width)}"
        return
    one_frame_stride, rest = divmod(length, height)
    if not rest and 0 <= one_frame_stride - name.row_bytes(width) <= 256:
        yield f"--stride {one_frame_stride}"
    for depth, packing in _PACKINGS:
        other = DumpFormat(name.cfa, depth, packing)
        if (flag := _stride_flag(length, size, other)) is not None:
            yield f"--format {other.name}{flag}"
            break
    for mode in reversed(_PI_SENSOR_MODES):
        if (flag := _stride_flag(length, mode, name)) is not None:
            yield f"--size {mode[0]}x{mode[1]}{flag}"
    if length % stride == 0 and length < 2 * stride * height:
        yield f"--size {width}x{length // stride}"


def _stride_flag(length: int, size: tuple[int, int], name: DumpFormat) -> str | None:
    """The flag, empty for unpadded rows, that makes the length whole frames; None if none does."""
    least = name.row_bytes(size[0])
    for stride in (least, *padded_strides(least)):
        if length % (stride * size[1]) == 0:
            return "" if stride == least else f" --stride {stride}"
    return None
