"""Packings that the quantizer does not read in place. Each takes rows of bytes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_PISP_FLOOR = 2048


def unpack_bit_stream(rows: NDArray[np.uint8], width: int, bits: int) -> NDArray[np.uint16]:
    """TIFF's packing of up to 16 bits: samples end to end, high bit first."""
    groups = _groups(rows, -(-width // 8), bits)
    samples = np.empty((*groups.shape[:2], 8), np.uint16)
    for place in range(8):
        first, last = place * bits // 8, ((place + 1) * bits - 1) // 8
        word: NDArray[Any] = groups[..., first].astype(np.uint32)
        for byte in range(first + 1, last + 1):
            word = word << 8 | groups[..., byte]
        samples[..., place] = word >> (-(place + 1) * bits % 8) & ((1 << bits) - 1)
    return samples.reshape(len(rows), -1)[:, :width]


def unpack_csi2p_14(rows: NDArray[np.uint8], width: int) -> NDArray[np.uint16]:
    """Four high bytes, then three bytes that hold each pixel's low six bits, low bit first."""
    groups = _groups(rows, -(-width // 4), 7).astype(np.uint32)
    low = groups[..., 4] | groups[..., 5] << 8 | groups[..., 6] << 16
    samples = groups[..., :4] << 6 | low[..., None] >> np.arange(0, 24, 6, dtype=np.uint32) & 63
    return samples.astype(np.uint16).reshape(len(rows), -1)[:, :width]


def expand_pisp(rows: NDArray[np.uint8], width: int) -> NDArray[np.uint16]:
    """The Pi 5's lossy format, on the 16-bit scale.

    Eight pixels are two 32-bit words, one for the even columns and one for the odd.
    """
    words = _groups(rows, -(-width // 8), 8).view("<u4")
    modes = (words & 3).astype(np.int16)
    samples = np.empty((*words.shape[:2], 4, 2), np.uint16)
    pairs = zip(_codes_by_difference(words, modes), _codes_by_pairs(words), strict=True)
    for place, (by_difference, by_pairs) in enumerate(pairs):
        samples[:, :, place] = _PISP_LEVELS[
            modes << 10 | np.where(modes == 3, by_pairs, by_difference)
        ]
    return samples.reshape(len(rows), -1)[:, :width]


def luma(rows: NDArray[np.uint8], width: int) -> NDArray[Any]:
    """YUYV's brightness, without its colour."""
    return rows[:, : 2 * width : 2]


def _groups(rows: NDArray[np.uint8], count: int, size: int) -> NDArray[np.uint8]:
    groups = np.zeros((len(rows), count * size), np.uint8)
    groups[:, : rows.shape[1]] = rows[:, : count * size]
    return groups.reshape(len(rows), count, size)


def _field(words: NDArray[Any], start: int, bits: int) -> NDArray[np.int16]:
    return np.asarray(words >> start & ((1 << bits) - 1), np.int16)


def _codes_by_difference(words: NDArray[Any], modes: NDArray[Any]) -> list[NDArray[Any]]:
    """Modes 0 to 2: the inner two codes, and the outer two as offsets from them."""
    base, difference = _field(words, 2, 9), _field(words, 11, 7)
    bright = (modes == 2) & (base >= 384)
    second = np.where(bright, base, base + np.maximum(64 - difference, 0))
    third = np.where(bright, 384 + difference, base + np.maximum(difference - 64, 0))
    cap = np.where(modes == 2, np.int16(384), np.int16(1023))
    first = np.minimum(np.maximum(second - 64, 0), cap) + _field(words, 18, 7)
    fourth = np.minimum(np.maximum(third - 64, 0), cap) + _field(words, 25, 7)
    return [first, second, third, fourth]


def _codes_by_pairs(words: NDArray[Any]) -> list[NDArray[Any]]:
    """Mode 3: two codes below 176 in each 15 bits."""
    codes = []
    for start in (2, 17):
        pair = _field(words, start, 15)
        high = pair // 2816
        codes += [(pair & 15) + 16 * high, (pair >> 4) - 176 * high]
    return codes


def _pisp_levels() -> NDArray[np.uint16]:
    """The level of each of 1024 codes in each of the four modes."""
    code = np.arange(1024)
    finest, coarsest = np.maximum(code, 2 * (code - 160)), np.maximum(code, 2 * (code - 47))
    levels = np.concatenate([16 * finest, 64 * code, 128 * code, 256 * coarsest])
    return np.asarray(np.minimum(levels + _PISP_FLOOR, 65535), np.uint16)


_PISP_LEVELS = _pisp_levels()
