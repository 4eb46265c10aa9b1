"""One original file as a recording holds it, which is what each format's writer is given."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sdcam.archive.rounding import limits_of, whole_samples
from sdcam.codec import cards
from sdcam.codec.frame import Frame, is_spacetime
from sdcam.common.kept import as_stored, checksum, unpack_mask
from sdcam.errors import InputError
from sdcam.recording.reader import Recording, numbered, view_of

Original = Mapping[str, Any]


@dataclass
class KeptFile:
    name: str
    kind: str
    recording: Recording
    numbers: list[int]
    """Of its frames, in the whole recording."""
    lost: list[str] | None = None
    """What encoding left out. None if the recording lacks some of the file's frames."""
    clipped: int = field(default=0, init=False)
    """The samples that `samples` has had to limit."""

    @property
    def count(self) -> int:
        return len(self.numbers)

    @cached_property
    def first(self) -> Original:
        return next(self.frames()).metadata.original

    def frames(self) -> Iterator[Frame]:
        return iter(view_of(self.recording, self.numbers))

    @property
    def is_whole(self) -> bool:
        return self.lost is not None

    @cached_property
    def change(self) -> str:
        """How the pixels were quantized, in a few words. Empty if all are exactly the file's."""
        for frame in self.frames():
            if not is_exact(frame):
                step = "widest step" if is_spacetime(frame) else "step"
                bits = frame.codec.bits
                rate = f"{bits} bits" if bits else f"{step} {frame.step:.4g}"
                return f"{frame.codec.scheme}, {rate}"
        return ""

    def notes(self) -> list[str]:
        """For the restored file's header: lines of at most 72 characters."""
        notes = []
        if self.change:
            notes.append(f"sdcam: lossy ({self.change})")
            notes.append("sdcam: not smoothed; rounded and limited to the sample type")
        if not self.is_whole:
            notes.append(
                f"sdcam: only {self.count} of the file's frames, from {self.first['index']}"
            )
            notes.append("sdcam: any time in this header is that of the whole file")
        return notes

    def samples(
        self,
        frame: Frame,
        dtype: DTypeLike,
        *,
        largest: float | None = None,
        scale: float = 1,
        zero: float = 0,
        blank: int | None = None,
    ) -> NDArray[Any]:
        """The frame in the file's own type and orientation. A value is sample × scale + zero."""
        original, dtype = frame.metadata.original, np.dtype(dtype)
        if dtype.kind not in "uif":
            raise ValueError(f"samples cannot be {dtype}")
        values = (frame.values() - zero) / scale
        undefined = np.zeros(frame.shape, bool)
        if "undefined" in original:
            undefined = unpack_mask(original["undefined"], frame.shape)
        if dtype.kind != "f":
            lo, hi = limits_of(dtype)
            limits = lo + (blank == lo), min(hi - (blank == hi), largest or hi)
            values, limited = whole_samples(values, frame.cfa, limits)
            self.clipped += int(np.count_nonzero(limited & ~undefined))
        samples = values.astype(dtype)
        if dtype.kind == "f" or blank is not None:
            samples[undefined] = np.nan if dtype.kind == "f" else blank
        return np.ascontiguousarray(as_stored(samples, original.get("orientation", 1)))


def kept_files(recording: Recording) -> list[KeptFile]:
    """In the recording's order. Raises InputError unless all its frames are their files' own."""
    files: list[KeptFile] = []
    run: list[int] = []
    before: Original = {}
    for number, frame in numbered(recording):
        original = _own_original(frame, number, recording)
        if not continues(before, original):
            run = []
            files.append(KeptFile(original["name"], restored_kind(original), recording, run))
        run.append(number)
        if "lost" in original and original["index"] == len(run) - 1:
            files[-1].lost = [str(each) for each in original["lost"]]
        before = original
    if not files:
        raise InputError(f"{recording.path} holds no frames that can be read")
    return files


def _own_original(frame: Frame, number: int, recording: Recording) -> Original:
    original, cause = frame.metadata.original, ""
    kinds = {"name": str, "index": int, "shape": list}
    if not all(isinstance(original.get(key), kind) for key, kind in kinds.items()):
        cause = "keeps no file: it came from a camera, a program or an older sdcam"
    elif not isinstance(original.get("lost", []), list):
        cause = "keeps a header that is not valid"
    elif frame.metadata.coadded not in (None, cards.value(frame.metadata, "COADDS")):
        cause = "is a mean of several files' frames"
    elif list(frame.shape) != original["shape"]:
        cause = "is only a region of its file's frame"
    if cause:
        raise InputError(
            f"frame {number:,} of {recording.path} {cause}; 'sdcam decode --method values' "
            "writes any frames as new files"
        )
    return original


def restored_kind(original: Original) -> str:
    return str(original.get("kind", "other"))


def continues(before: Original, now: Original) -> bool:
    """Whether a frame is a later one of the same file."""
    same = all(before.get(key) == now.get(key) for key in ("name", "bytes", "modified_ns"))
    return same and "lost" not in before and before["index"] < now["index"]


def is_exact(frame: Frame) -> bool:
    values, stated = frame.values(), frame.metadata.original.get("crc32")
    with np.errstate(invalid="ignore"):
        samples = values.astype(frame.dtype)
    return bool((samples == values).all()) and checksum(samples) == stated
