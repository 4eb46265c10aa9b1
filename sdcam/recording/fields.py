"""A frame's description as bytes: each number takes the narrowest type that holds it exactly."""

import math
import operator
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from sdcam.codec.attachment import Attachment
from sdcam.codec.frame import UNBOUNDED, Frame, check_frame, on_lattice
from sdcam.codec.metadata import Metadata
from sdcam.codec.options import CFAS, CURVES, SCHEMES, Codec
from sdcam.errors import Error, InputError, NewerFormatError
from sdcam.recording.json_fields import from_json, is_empty, pack_extra, unpack_original

DTYPES = ("uint8", "uint16", "int16", "float32", "float64")
GREY, RGB, FIRST_CFA = 0, 1, 2
FINE_TAIL, LINEAR_KNOWN, LINEAR, HAS_LATER_GROUPS, COARSENED, IN_EVENT = 1, 2, 4, 8, 16, 32
WIDTHS_SIZE, LATER_WIDTHS_SIZE = 5, 4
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
# These follow the camera's name, where the first release looks no further.
LATER_GROUPS = (
    ("noise", REAL, 0, 1),
    ("prior_steps", REAL, 0, 1),
    ("growths", REAL, 0, 1),
    ("knees", INTEGER, 0, 1),
    ("lens_position", REAL, 1, 0),
    ("coadded", COUNT, 1, 0),
    ("middle_s", REAL, 1, 0),
    ("span_s", REAL, 1, 0),
    ("origin", INTEGER, 2, 0),
    ("line_time_s", REAL, 1, 0),
    ("reference_id", COUNT, 1, 0),
    ("base_id", COUNT, 1, 0),
    ("extra_size", COUNT, 1, 0),
    ("original_size", COUNT, 1, 0),
    ("only_here", COUNT, 1, 0),
)
METADATA_GROUPS = tuple(
    name for name, *_ in GROUPS + LATER_GROUPS if name in Metadata.__dataclass_fields__
)
LONGEST_TEXT = 1024

Groups = Sequence[tuple[str, str, int, int]]


class InvalidFrameError(InputError):
    """A frame whose parts contradict each other, as only a faulty writer leaves one."""


@dataclass(frozen=True, eq=False, kw_only=True)
class KeptFrame(Frame):
    """A frame, with what the daemon knows of why it is stored."""

    in_event: bool = False
    """True for a single frame of an event, and for a mean that has such frames in it."""
    only_here: int | None = None
    """For a mean, those of its frames that count as co-added, as nothing else tells of them."""

    @classmethod
    def of(cls, frame: Frame, *, in_event: bool, only_here: int | None = None) -> Self:
        parts = {name: getattr(frame, name) for name in Frame.__dataclass_fields__}
        return cls(**parts, in_event=in_event, only_here=only_here)


class Layout(NamedTuple):
    """What the fixed parts of a description say. Most frames of a recording share one."""

    colour: int
    dtype: str
    codec: Codec
    """Without its patch."""
    flags: int
    numbers: struct.Struct
    """From the description's first byte."""
    places: dict[str, int | slice]
    spans: dict[str, tuple[slice, str]]
    """Each group's bytes, and its numbers' type."""

    @property
    def linear(self) -> bool | None:
        return bool(self.flags & LINEAR) if self.flags & LINEAR_KNOWN else None


class Description:
    """A frame's fields, read without its payload.

    Raises InvalidFrameError if they make no sense, and NewerFormatError if only a later release
    could make sense of them.
    """

    __slots__ = ("_fields", "_numbers", "_text", "layout")

    def __init__(self, fields: bytes) -> None:
        try:
            self.layout = _layout(fields[: PREFIX.size])
            self._numbers = self.layout.numbers.unpack_from(fields)
            start = self.layout.numbers.size
            self._text = slice(start, end := start + self.get("camera_size", 0))
            if self.layout.flags & HAS_LATER_GROUPS:
                widths = fields[end : end + LATER_WIDTHS_SIZE]
                self.layout = _later_layout(
                    fields[: PREFIX.size], min(end - start, len(fields)), widths
                )
                self._numbers = self.layout.numbers.unpack_from(fields)
        except struct.error:
            raise InvalidFrameError("its description is cut short") from None
        self._fields = fields

    def identity(self) -> list[slice]:
        """The bytes that all descriptions of this layout and this format share."""
        spans, text = self.layout.spans, self._text
        named = [spans[name][0] for name in ("size", "patch", "camera_size") if name in spans]
        later = LATER_WIDTHS_SIZE if self.layout.flags & HAS_LATER_GROUPS else 0
        return [*named, slice(text.start, text.stop + later)]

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
        try:
            return Codec(**{**vars(codec), "patch": patch}) if patch else codec
        except InputError as error:
            raise _newer(f"settings that this release refuses ({error})") from None

    @property
    def camera(self) -> str:
        return self._fields[self._text].decode(errors="replace")

    def extra(self) -> dict[str, Any]:
        start, size = self.layout.numbers.size, self.get("extra_size", 0)
        try:
            return from_json(self._fields[start : start + size]) if size else {}
        except ValueError:
            raise InvalidFrameError("its extra values are not valid JSON") from None

    def original(self, attachments: Sequence[Attachment] = ()) -> dict[str, Any]:
        """Empty if the attachment that it needs is lost, since the pixels are still of use."""
        start = self.layout.numbers.size + self.get("extra_size", 0)
        size, base = self.get("original_size", 0), self._attached("base_id", attachments)
        if not size or self.lacks("base_id", attachments):
            return {}
        try:
            return unpack_original(self._fields[start : start + size], base)
        except ValueError as error:
            raise InvalidFrameError(f"its original header cannot be read: {error}") from None

    def metadata(self, attachments: Sequence[Attachment] = ()) -> Metadata:
        known = {name: self.get(name) for name in METADATA_GROUPS if name in self.layout.places}
        return Metadata(
            **{name: _typed(name, value) for name, value in known.items()},
            linear=self.layout.linear,
            camera=self.camera,
            extra=self.extra(),
            original=self.original(attachments),
        )

    def lacks(self, group: str, attachments: Sequence[Attachment]) -> bool:
        """True if this group names an attachment that is not among these."""
        return group in self.layout.places and self._attached(group, attachments) is None

    def _attached(self, group: str, attachments: Sequence[Attachment]) -> Attachment | None:
        return next((each for each in attachments if each.id == self.get(group)), None)

    def frame(self, payload: bytes, attachments: Sequence[Attachment] = ()) -> Frame:
        """Raises InvalidFrameError unless the payload fits the description."""
        if self.lacks("reference_id", attachments):
            raise InvalidFrameError("its reference is lost")
        shape, codec = self.shape, self.codec
        counts = (*shape, *(codec.patch or ()), *self.get("outliers", ()), self.get("clipped", 0))
        if max(counts) >> 32 or 0 in (codec.patch or ()):
            raise InvalidFrameError(_MISFIT)
        frame = Frame(
            shape=shape,
            cfa=self.cfa,
            dtype=self.layout.dtype,
            codec=codec,
            steps=self._reals("steps"),
            run_id=self.get("run_id", 0),
            run_position=self.get("run_position", 0),
            metadata=self.metadata(attachments),
            reference=self._attached("reference_id", attachments),
            **(self._fixed_rate(payload, codec.bits) if codec.bits else self._lattice(payload)),
        )
        try:
            check_frame(frame)
        except NewerFormatError:
            raise _newer("a way of coding that this release lacks") from None
        except Error as error:
            raise InvalidFrameError(str(error)) from None
        return frame

    def _reals(self, group: str) -> tuple[float, ...]:
        return tuple(map(float, self.get(group, ())))

    def _fixed_rate(self, payload: bytes, bits: int) -> dict[str, Any]:
        outlier_count, outliers_size = self.get("outliers", (0, 0))
        codes_size = (math.prod(self.shape) * bits + 7) // 8
        tail_size = len(payload) - codes_size - outliers_size
        if tail_size < 0 or tail_size % 8:
            raise InvalidFrameError(_MISFIT)
        ends, data = self._reals("windows"), np.frombuffer(payload, np.uint8)
        return {
            "windows": tuple(zip(ends[::2], ends[1::2], strict=True)),
            "outlier_count": outlier_count,
            "clipped": self.get("clipped", 0),
            "packed_codes": data[:codes_size],
            "packed_outliers": data[codes_size : codes_size + outliers_size],
            "tail": np.frombuffer(payload[codes_size + outliers_size :], np.float64),
        }

    def _lattice(self, payload: bytes) -> dict[str, Any]:
        steps, growths, knees = self._reals("steps"), self._reals("growths"), self.get("knees", ())
        if len(growths) != len(knees) or any(abs(knee) >> 31 for knee in knees):
            raise InvalidFrameError("its levels make no sense")
        continues = self.get("run_position", 0) > 0 and self.layout.codec.scheme == "temporal"
        return {
            "windows": (UNBOUNDED,) * len(steps),
            "noise": self._reals("noise"),
            "coarsened": bool(self.layout.flags & COARSENED),
            "prior_steps": (self._reals("prior_steps") or steps) if continues else (),
            "bends": tuple(zip(growths, knees, strict=True)),
            "packed_codes": np.frombuffer(payload, np.uint8),
        }


def peek(fields: bytes, *groups: str) -> list[Any]:
    """Those of these groups that a frame has, for code that only passes frames on."""
    try:
        description = Description(fields)
    except (InvalidFrameError, NewerFormatError):
        return []  # Whoever makes a Frame of it says why.
    return [value for value in map(description.get, groups) if value is not None]


def attachment_ids(fields: bytes) -> list[int]:
    """Those of a frame's reference, and of the header that its own is based on."""
    return peek(fields, "reference_id", "base_id")


def is_in_event(fields: bytes) -> bool:
    return len(fields) >= PREFIX.size and bool(PREFIX.unpack_from(fields)[6] & IN_EVENT)


_MISFIT = "its payload does not fit its description"
_REAL_GROUPS = frozenset(name for name, codes, *_ in GROUPS + LATER_GROUPS if codes == REAL)


def _newer(what: str) -> NewerFormatError:
    return NewerFormatError(f"a frame is sound, but uses {what}; upgrade sdcam")


def _typed(group: str, value: Any) -> Any:
    if group not in _REAL_GROUPS:
        return value
    return tuple(map(float, value)) if isinstance(value, tuple) else float(value)


def _plane_count(colour: int) -> int:
    return {GREY: 1, RGB: 3}.get(colour, 4)


@lru_cache(maxsize=256)
def _layout(prefix: bytes) -> Layout:
    colour, dtype, scheme, curve, bits, order, flags, widths = PREFIX.unpack(prefix)
    numbered = {
        "colour": (colour, FIRST_CFA + len(CFAS)),
        "sample type": (dtype, len(DTYPES)),
        "scheme": (scheme, len(SCHEMES)),
        "curve": (curve, len(CURVES)),
    }
    for name, (number, known) in numbered.items():
        if number >= known:
            raise _newer(f"{name} number {number}, which this release lacks")
    try:
        codec = Codec(
            bits or None, SCHEMES[scheme], order, CURVES[curve], None, bool(flags & FINE_TAIL)
        )
    except InputError as error:
        raise _newer(f"settings that this release refuses ({error})") from None
    bare = Layout(colour, DTYPES[dtype], codec, flags, struct.Struct("<"), {}, {})
    layout = _with_groups(bare, PREFIX.size, GROUPS, widths)
    if not layout.places.keys() >= {"size", "steps", *(["windows"] if bits else [])}:
        raise InvalidFrameError("its description lacks its size, windows or steps")
    return layout


@lru_cache(maxsize=256)
def _later_layout(prefix: bytes, text_size: int, widths: bytes) -> Layout:
    return _with_groups(_layout(prefix), text_size + LATER_WIDTHS_SIZE, LATER_GROUPS, widths)


def _with_groups(layout: Layout, skipped: int, groups: Groups, packed_widths: bytes) -> Layout:
    widths = int.from_bytes(packed_widths, "little")
    places, spans = dict(layout.places), dict(layout.spans)
    codes, first = (
        f"{layout.numbers.format}{skipped}x",
        len(layout.numbers.unpack(bytes(layout.numbers.size))),
    )
    for index, (name, types, fixed, per_plane) in enumerate(groups):
        if width := widths >> 2 * index & 3:
            count, start = fixed + per_plane * _plane_count(layout.colour), struct.calcsize(codes)
            places[name] = first if fixed == 1 else slice(first, first + count)
            codes += types[width - 1] * count
            spans[name] = slice(start, struct.calcsize(codes)), types[width - 1]
            first += count
    return layout._replace(numbers=struct.Struct(codes), places=places, spans=spans)


def describe(frame: Frame, original: bytes = b"", base: Attachment | None = None) -> bytes:
    """Takes what an OriginalPacker gave. Raises InputError for metadata that cannot be stored."""
    codec, metadata = frame.codec, frame.metadata
    planar = RGB if len(frame.shape) == 3 else GREY
    colour = FIRST_CFA + CFAS.index(frame.cfa) if frame.cfa else planar
    camera = pack_text(metadata.camera)
    extra = b"" if is_empty(metadata.extra) else pack_extra(metadata.extra)
    groups: dict[str, Any] = {name: getattr(metadata, name) for name in METADATA_GROUPS} | {
        "size": frame.shape[:2],
        "patch": codec.patch,
        "outliers": (frame.outlier_count, frame.packed_outliers.size)
        if frame.outlier_count
        else None,
        "clipped": frame.clipped or None,
        "run_id": frame.run_id or None,
        "run_position": frame.run_position or None,
        "windows": None if on_lattice(frame) else [end for ends in frame.windows for end in ends],
        "steps": frame.steps,
        "camera_size": len(camera) or None,
        "noise": frame.noise or None,
        "prior_steps": None if frame.prior_steps in ((), frame.steps) else frame.prior_steps,
        "growths": [growth for growth, _ in frame.bends] or None,
        "knees": [knee for _, knee in frame.bends] or None,
        "reference_id": frame.reference.id if frame.reference else None,
        "base_id": base.id if base else None,
        "extra_size": len(extra) or None,
        "original_size": len(original) or None,
        "only_here": frame.only_here if isinstance(frame, KeptFrame) else None,
    }
    widths, numbers = _pack_groups(GROUPS, groups, colour)
    later_widths, later = _pack_groups(LATER_GROUPS, groups, colour)
    flags = FINE_TAIL * codec.fine_tail | COARSENED * frame.coarsened
    flags |= IN_EVENT * (isinstance(frame, KeptFrame) and frame.in_event)
    if metadata.linear is not None:
        flags |= LINEAR_KNOWN | LINEAR * bool(metadata.linear)
    if later:
        flags |= HAS_LATER_GROUPS
        later.insert(0, later_widths.to_bytes(LATER_WIDTHS_SIZE, "little"))
    prefix = PREFIX.pack(
        colour,
        DTYPES.index(frame.dtype),
        SCHEMES.index(codec.scheme),
        CURVES.index(codec.curve),
        codec.bits or 0,
        codec.order,
        flags,
        widths.to_bytes(WIDTHS_SIZE, "little"),
    )
    return b"".join([prefix, *numbers, camera, *later, extra, original])


def _pack_groups(groups: Groups, values: dict[str, Any], colour: int) -> tuple[int, list[bytes]]:
    """Their widths, and the bytes of those that are present."""
    widths, numbers = 0, []
    for index, (name, types, fixed, per_plane) in enumerate(groups):
        if (value := values[name]) is None:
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
    return widths, numbers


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
