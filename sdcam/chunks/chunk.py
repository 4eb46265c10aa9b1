"""A chunk of an array as bytes: its last two axes are frames, or its last three if they are RGB."""

import hashlib
import json
import math
import threading
import zlib
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.archive.rounding import limits_of, whole_samples
from sdcam.codec.attachment import Attachment
from sdcam.codec.encoder import Encoder, foresee
from sdcam.common.kept import pack_mask, unpack_mask
from sdcam.errors import Error, InputError
from sdcam.recording.fields import Description, InvalidFrameError
from sdcam.recording.records import Record, encode_record
from sdcam.sources.formats.samples import encodable

_MAGIC, _WORD = b"SDZ\x01", 4
_REMEMBERED_BYTES = 1 << 26


@dataclass(frozen=True)
class Settings:
    """Those of an Encoder. Raises InputError as it does."""

    scheme: str = "spacetime"
    step: str | float = "auto"
    cfa: str | None = None
    max_bits: float | None = None

    def __post_init__(self) -> None:
        self.encoder()

    def encoder(self) -> Encoder:
        return Encoder(scheme=self.scheme, step=self.step, cfa=self.cfa, max_bits=self.max_bits)

    def config(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


class _Decoded:
    """The records of the frames that were read last, by their samples.

    To write part of a chunk, Zarr reads it, changes it and encodes all of it again. The frames that
    did not change must keep their codes, or each write would add to their error.
    """

    def __init__(self) -> None:
        self._records: OrderedDict[bytes, Record] = OrderedDict()
        self._size, self._lock = 0, threading.Lock()

    def keep(self, key: bytes, record: Record, room: int) -> None:
        with self._lock:
            if earlier := self._records.pop(key, None):
                self._size -= earlier.nbytes
            self._records[key] = record
            self._size += record.nbytes
            while self._size > max(room, _REMEMBERED_BYTES):
                self._size -= self._records.popitem(last=False)[1].nbytes

    def find(self, key: bytes) -> Record | None:
        with self._lock:
            return self._records.get(key)


_decoded = _Decoded()


def encode_chunk(chunk: NDArray[Any], settings: Settings) -> bytes:
    if chunk.dtype.kind not in "uif":
        raise InputError(f"the sdcam codec takes arrays of real numbers, not of {chunk.dtype}")
    encoder, frames, pieces = settings.encoder(), [], []
    shared: dict[Attachment, int] = {}
    images = chunk.reshape(-1, *_frame_shape(chunk.shape))
    if (second := _second_image(images)) is not None:
        foresee(encoder, encodable(_without_marks(second)[0]))
    for image in images:
        # Zarr pads a chunk with its fill value, which must come back exactly.
        if _is_constant(image):
            frames.append({"all": image.flat[:1].tobytes().hex()})
            continue
        finite, marks = _without_marks(image)
        record = _decoded.find(_key(image)) or encode_record(encoder.encode(encodable(finite)))
        uses = [shared.setdefault(each, len(shared)) for each in record.attachments]
        frames.append({"attachments": uses, "marks": marks})
        pieces += [record.fields, b"".join(record.payload)]
    order = "F" if chunk.flags.f_contiguous and not chunk.flags.c_contiguous else "C"
    head = {"shape": chunk.shape, "dtype": chunk.dtype.str, "order": order, "shared": len(shared)}
    text = zlib.compress(json.dumps(head | {"frames": frames}).encode())
    pieces = [text, *(each.data for each in shared), *pieces]
    body = b"".join(len(piece).to_bytes(_WORD, "little") + piece for piece in pieces)
    return _MAGIC + zlib.crc32(body).to_bytes(_WORD, "little") + body


def decode_chunk(data: bytes) -> NDArray[Any]:
    """In the array's own type: whole numbers are rounded without bias, and limited to its range."""
    if not data.startswith(_MAGIC):
        raise Error("this chunk was not written by the sdcam codec, or needs a newer sdcam")
    body = memoryview(data)[2 * _WORD :]
    if zlib.crc32(body) != int.from_bytes(data[_WORD : 2 * _WORD], "little"):
        raise Error("this chunk is damaged: it fails its checksum")
    try:
        return _decode(_pieces(body), len(data))
    except (
        InvalidFrameError,
        LookupError,
        StopIteration,
        TypeError,
        ValueError,
        zlib.error,
    ) as error:
        raise Error(f"this chunk is not valid ({error})") from error


def _decode(pieces: Iterator[bytes], size: int) -> NDArray[Any]:
    head = json.loads(zlib.decompress(next(pieces)))
    dtype = np.dtype(head["dtype"])
    if dtype.kind not in "uif":
        raise ValueError("its samples are not numbers")
    shared = [Attachment.of(next(pieces)) for _ in range(head["shared"])]
    chunk = np.empty(head["shape"], dtype)
    images = chunk.reshape(-1, *_frame_shape(chunk.shape))
    for image, entry in zip(images, head["frames"], strict=True):
        if "all" in entry:
            image[:] = np.frombuffer(bytes.fromhex(entry["all"]), dtype)[0]
            continue
        attachments = [shared[number] for number in entry["attachments"]]
        frame = Description(next(pieces)).frame(next(pieces), attachments)
        values = frame.values()
        if dtype.kind != "f":
            values, _ = whole_samples(values, frame.cfa, limits_of(dtype))
        image[:] = values
        for mark, places in entry["marks"].items():
            image[unpack_mask(places, image.shape)] = float(mark)
        _decoded.keep(_key(image), encode_record(frame), 2 * size)
    return np.asarray(chunk, order=head["order"])


def _pieces(body: memoryview) -> Iterator[bytes]:
    while body:
        end = _WORD + int.from_bytes(body[:_WORD], "little")
        yield bytes(body[_WORD:end])
        body = body[end:]


def _frame_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    sides = [side for side in shape if side > 1]
    if len(sides) < 2:
        return 1, math.prod(sides)
    return tuple(sides[-3:] if len(sides) > 2 and sides[-1] == 3 else sides[-2:])


def _is_constant(image: NDArray[Any]) -> bool:
    stored = image.tobytes()
    return stored == stored[: image.itemsize] * image.size


def _second_image(images: NDArray[Any]) -> NDArray[Any] | None:
    """One to compare with the first that must be quantized. A frame that is kept may serve."""
    varied = [image for image in images if not _is_constant(image)]
    if len(varied) < 2:
        return None
    return np.asarray(varied[0] if _decoded.find(_key(varied[0])) else varied[1])


def _without_marks(image: NDArray[Any]) -> tuple[NDArray[Any], dict[str, str]]:
    """The image with its median in place of NaN and infinities, and where those were."""
    if image.dtype.kind != "f" or (finite := np.isfinite(image)).all():
        return image, {}
    places = {"nan": np.isnan(image), "inf": np.isposinf(image), "-inf": np.isneginf(image)}
    level = np.quantile(image[finite], 0.5, method="lower") if finite.any() else 0
    marks = {mark: pack_mask(mask) for mark, mask in places.items() if mask.any()}
    return np.where(finite, image, level), marks


def _key(image: NDArray[Any]) -> bytes:
    digest = hashlib.sha256(image.tobytes())
    return digest.digest() + repr((image.shape, image.dtype.str)).encode()
