"""A frame's description as bytes: each number takes the narrowest type that holds it exactly."""

import math
import operator
import struct
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sdcam.codec.frame import Frame, check_frame
from sdcam.codec.metadata import Metadata
from sdcam.codec.options import CFAS, CURVES, SCHEMES, Codec
from sdcam.errors import InputError

DTYPES = ("uint8", "uint16", "int16", "float32", "float64")
GREY, RGB, FIRST_CFA = 0, 1, 2
FINE_TAIL, LINEAR_KNOWN, LINEAR = 1, 2, 4
WIDTHS_SIZE = 5
PREFIX = struct.Struct(f"<7B{WIDTHS_SIZE}s")

# The struct codes of widths 1, 2 and 3. Width 0 means that a group is absent.
COUNT, INTEGER, REAL = "HIQ", "hiq", "hfd"
# Name, type, numbers, and numbers for each plane.
GROUPS = (
    ("size", COUNT, 2, 0),
    ("patch", COUNT, 2, 0),
    ("outliers", COUNT, 2, 0),
    ("clipped", COUNT, 1, 0),
    ("run_id", COUNT, 1, 0),
    ("run_position", COUNT, 1, 0),
    ("windows", REAL, 0, 2),
    ("steps", REAL, 0, 1),
    ("sequence", INTEGER, 1, 0),
    ("timestamp_ns", INTEGER, 1, 0),
    ("sensor_timestamp_ns", INTEGER, 1, 0),
    ("exposure_s", REAL, 1, 0),
    ("gain", REAL, 1, 0),
    ("black_levels", REAL, 4, 0),
    ("white_level", REAL, 1, 0),
    ("colour_gains", REAL, 2, 0),
    ("colour_matrix", REAL, 9, 0),
    ("temperature_c", REAL, 1, 0),
    ("camera_size", COUNT, 1, 0),
)
METADATA_GROUPS = tuple(name for name, *_ in GROUPS if name in Metadata.__dataclass_fields__)
LONGEST_TEXT = 1024


class Layout(NamedTuple):
    """What the first bytes of a description say. Most frames of a recording share one."""

    colour: int
    dtype: str
    codec: Codec
    """Without its patch."""
    linear: bool | None
    numbers: struct.Struct
    places: dict[str, int | slice]


class Description:
    """A frame's fields, read without its payload. Raises InputError if they make no sense."""

    __slots__ = ("_fields", "_numbers", "layout")

    def __init__(self, fields: bytes) -> None:
        try:
            self.layout = _layout(fields[: PREFIX.size])
            self._numbers = self.layout.numbers.unpack_from(fields, PREFIX.size)
        except (struct.error, IndexError):
            raise InputError("its description is not one that this version can read") from None
        self._fields = fields

    def get(self, group: str, absent: Any = None) -> Any:
        """A number, or a tuple for a group that can hold several."""
        place = self.layout.places.get(group)
        return absent if place is None else self._numbers[place]

    @property
    def shape(self) -> tuple[int, ...]:
        height, width = self.get("size")
        return (height, width, 3) if self.layout.colour == RGB else (height, width)

    @property
    def cfa(self) -> str | None:
        return CFAS[self.layout.colour - FIRST_CFA] if self.layout.colour >= FIRST_CFA else None

    @property
    def codec(self) -> Codec:
        codec, patch = self.layout.codec, self.get("patch")
        return Codec(**{**vars(codec), "patch": patch}) if patch else codec

    @property
    def camera(self) -> str:
        start = PREFIX.size + self.layout.numbers.size
        return self._fields[start : start + self.get("camera_size", 0)].decode(errors="replace")

    def frame(self, payload: bytes) -> Frame:
        """Raises Error unless the payload fits the description."""
        shape, codec = self.shape, self.codec
        outlier_count, outliers_size = self.get("outliers", (0, 0))
        codes_size = (math.prod(shape) * codec.bits + 7) // 8
        tail_size = len(payload) - codes_size - outliers_size
        counts = (*shape, *(codec.patch or ()), outlier_count, self.get("clipped", 0))
        if tail_size < 0 or tail_size % 8 or max(counts) >> 32 or 0 in (codec.patch or ()):
            raise InputError("its payload does not fit its description")
        ends = [float(end) for end in self.get("windows")]
        known = {name: self.get(name) for name in METADATA_GROUPS if name in self.layout.places}
        data = np.frombuffer(payload, np.uint8)
        frame = Frame(
            shape=shape,
            cfa=self.cfa,
            dtype=self.layout.dtype,
            codec=codec,
            windows=tuple(zip(ends[::2], ends[1::2], strict=True)),
            steps=tuple(map(float, self.get("steps"))),
            outlier_count=outlier_count,
            clipped=self.get("clipped", 0),
            run_id=self.get("run_id", 0),
            run_position=self.get("run_position", 0),
            metadata=Metadata(
                **{name: _typed(name, value) for name, value in known.items()},
                linear=self.layout.linear,
                camera=self.camera,
            ),
            packed_codes=data[:codes_size],
            packed_outliers=data[codes_size : codes_size + outliers_size],
            tail=np.frombuffer(payload[codes_size + outliers_size :], np.float64),
        )
        check_frame(frame)
        return frame


_REAL_GROUPS = frozenset(name for name, codes, *_ in GROUPS if codes == REAL)


def _typed(group: str, value: Any) -> Any:
    if group not in _REAL_GROUPS:
        return value
    return tuple(map(float, value)) if isinstance(value, tuple) else float(value)


def _plane_count(colour: int) -> int:
    return {GREY: 1, RGB: 3}.get(colour, 4)


@lru_cache(maxsize=256)
def _layout(prefix: bytes) -> Layout:
    colour, dtype, scheme, curve, bits, order, flags, packed_widths = PREFIX.unpack(prefix)
    widths = int.from_bytes(packed_widths, "little")
    codes, places = "", dict[str, int | slice]()
    for index, (name, types, fixed, per_plane) in enumerate(GROUPS):
        if width := widths >> 2 * index & 3:
            count = fixed + per_plane * _plane_count(colour)
            places[name] = len(codes) if fixed == 1 else slice(len(codes), len(codes) + count)
            codes += types[width - 1] * count
    if colour >= FIRST_CFA + len(CFAS) or not places.keys() >= {"size", "windows", "steps"}:
        raise InputError("its description is not one that this version can read")
    codec = Codec(bits, SCHEMES[scheme], order, CURVES[curve], None, bool(flags & FINE_TAIL))
    linear = bool(flags & LINEAR) if flags & LINEAR_KNOWN else None
    return Layout(colour, DTYPES[dtype], codec, linear, struct.Struct("<" + codes), places)


def describe(frame: Frame) -> bytes:
    """Raises InputError for metadata that cannot be stored."""
    codec, metadata = frame.codec, frame.metadata
    planar = RGB if len(frame.shape) == 3 else GREY
    colour = FIRST_CFA + CFAS.index(frame.cfa) if frame.cfa else planar
    camera = pack_text(metadata.camera)
    groups: dict[str, Any] = {name: getattr(metadata, name) for name in METADATA_GROUPS} | {
        "size": frame.shape[:2],
        "patch": codec.patch,
        "outliers": (frame.outlier_count, frame.packed_outliers.size)
        if frame.outlier_count
        else None,
        "clipped": frame.clipped or None,
        "run_id": frame.run_id or None,
        "run_position": frame.run_position or None,
        "windows": [end for window in frame.windows for end in window],
        "steps": frame.steps,
        "camera_size": len(camera) or None,
    }
    widths, numbers = 0, []
    for index, (name, types, fixed, per_plane) in enumerate(GROUPS):
        if (value := groups[name]) is None:
            continue
        count = fixed + per_plane * _plane_count(colour)
        try:
            exact = map(
                float if types == REAL else operator.index, (value,) if fixed == 1 else value
            )
            width, packed = _narrowest(types, count, tuple(exact))
        except (TypeError, ValueError, OverflowError):
            kind = "number" if types == REAL else "64-bit whole number"
            wanted = f"a {kind}" if count == 1 else f"{count} {kind}s"
            raise InputError(f"a frame's {name} must be {wanted}, not {value!r}") from None
        widths |= width << 2 * index
        numbers.append(packed)
    flags = FINE_TAIL * codec.fine_tail
    if metadata.linear is not None:
        flags |= LINEAR_KNOWN | LINEAR * bool(metadata.linear)
    prefix = PREFIX.pack(
        colour,
        DTYPES.index(frame.dtype),
        SCHEMES.index(codec.scheme),
        CURVES.index(codec.curve),
        codec.bits,
        codec.order,
        flags,
        widths.to_bytes(WIDTHS_SIZE, "little"),
    )
    return b"".join([prefix, *numbers, camera])


@lru_cache(maxsize=256)  # Most values are those of the frame before.
def _narrowest(types: str, count: int, exact: tuple[float, ...]) -> tuple[int, bytes]:
    for width, code in enumerate(types, 1):
        form = f"<{count}{code}"
        try:
            packed = struct.pack(form, *(exact if code in "fd" else map(int, exact)))
        except (struct.error, OverflowError, ValueError):
            continue
        if code == "d" or struct.unpack(form, packed) == exact:
            return width, packed
    raise ValueError


def pack_text(text: str) -> bytes:
    """UTF-8, cut at a character if it is too long."""
    return text.encode(errors="replace")[:LONGEST_TEXT].decode(errors="ignore").encode()
