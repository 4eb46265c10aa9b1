"""Frames' values as an array that reads only what is indexed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray

from sdcam.codec.frame import values_of_rows
from sdcam.errors import InputError
from sdcam.recording.store import Store

_Pick = slice | NDArray[np.intp]
"""What is wanted of one axis."""
_METHODS = ("mean", "sum", "std", "var", "min", "max", "reshape", "transpose")


class FrameArray(NDArrayOperatorsMixin):
    """Of shape (frames, rows, columns), with a last axis of 3 for RGB. It cannot be written to.

    Indexing returns a numpy array; numpy's functions and operators read it whole. Reading a lost
    frame raises DamagedFrameError, and one of another size than the first raises InputError.
    """

    def __init__(self, store: Store, numbers: Sequence[int], dtype: DTypeLike = np.float64) -> None:
        self._store, self._numbers, self.dtype = store, numbers, np.dtype(dtype)
        own = (found for number in numbers for found in store.describe([number], store.gaps.add))
        first = next(own, None) or next(store.describe(range(store.starts[-1]), store.warn), None)
        self.shape = (len(numbers), *(first[2].shape if first else (0, 0)))
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize
        self.chunks = (1, *self.shape[1:])
        """Tells Dask to keep each frame in one piece."""

    def __repr__(self) -> str:
        return f"<array of {str(self._store.path)!r}: {self.shape}, {self.dtype}>"

    def __len__(self) -> int:
        return self.shape[0]

    def __getattr__(self, name: str) -> Any:
        if name not in _METHODS:
            raise AttributeError(f"a recording's array has no {name}; np.asarray reads it whole")
        return lambda *arguments, **keywords: getattr(self[...], name)(*arguments, **keywords)

    def astype(self, dtype: DTypeLike, **keywords: Any) -> Any:
        """As float32 or float64 it stays unread."""
        if np.dtype(dtype) in (np.float32, np.float64) and self.dtype in (np.float64, dtype):
            return FrameArray(self._store, self._numbers, dtype)
        return self[...].astype(dtype, **keywords)

    def __getitem__(self, key: Any) -> Any:
        # An array that takes no memory lets numpy judge the key, and give the result's shape.
        outline = np.broadcast_to(False, self.shape)[key]
        if not outline.size:
            return np.empty(outline.shape, self.dtype)
        picks, rest = _split_key(key if isinstance(key, tuple) else (key,), self.shape)
        return self._read(picks)[rest]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a recording's values must be decoded, so they are always a copy")
        return np.asarray(self.astype(dtype or self.dtype)[...])

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if any(isinstance(output, FrameArray) for output in keywords.get("out", ())):
            return NotImplemented
        arrays = (each[...] if isinstance(each, FrameArray) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        """Does as numpy would without it. Having it tells xarray not to read everything at once."""
        return function.__wrapped__(*arguments, **keywords)

    def _read(self, picks: list[_Pick]) -> NDArray[Any]:
        """Every combination of the picks along the axes."""
        frames, rows, *others = (
            range(size)[pick] if isinstance(pick, slice) else pick.tolist()
            for size, pick in zip(self.shape, picks, strict=True)
        )
        block = np.empty([len(axis) for axis in (frames, rows, *others)], self.dtype)
        top, bottom = sorted((rows[0], rows[-1]))
        in_band = np.s_[:: rows.step] if isinstance(rows, range) else np.subtract(rows, top)
        for place, index in enumerate(frames):
            frame = self._store.frame(number := self._numbers[index])
            if frame.shape != self.shape[1:]:
                raise InputError(
                    f"frame {number} is of shape {frame.shape}, not {self.shape[1:]}; slice the "
                    "recording where its frames change"
                )
            values = values_of_rows(frame, top, bottom + 1, self.dtype)[in_band]
            block[place] = values[:, picks[2]][..., picks[3] if self.ndim == 4 else slice(None)]
        return block


def _split_key(key: tuple[Any, ...], shape: tuple[int, ...]) -> tuple[list[_Pick], tuple[Any, ...]]:
    """What to read along each axis, and the key that takes the result from what was read."""
    parts: list[Any] = []
    for part in key:
        if part is None or part is ... or isinstance(part, slice):
            parts.append(part)
        elif (indices := np.asarray(part)).dtype == bool and indices.ndim:
            parts += indices.nonzero()
        else:
            parts.append(indices)

    def has_axis(part: Any) -> bool:
        return isinstance(part, slice) or (isinstance(part, np.ndarray) and part.dtype != bool)

    picks: list[_Pick] = [slice(None)] * len(shape)
    axis = 0
    for place, part in enumerate(parts):
        if part is ...:
            axis += len(shape) - sum(map(has_axis, parts))
        elif isinstance(part, slice):
            picks[axis], parts[place] = part, slice(None)
        elif has_axis(part):
            picks[axis], inverse = np.unique(
                part.astype(np.intp) % shape[axis], return_inverse=True
            )
            parts[place] = inverse.reshape(part.shape)
        axis += has_axis(part)
    return picks, tuple(parts)
