"""The paper's definitions in numpy and Python, sharing nothing with the C kernels."""

from fractions import Fraction
from math import comb, floor

import numpy as np


def planes(image, cfa=None):
    if cfa:
        return [image[y::2, x::2] for y in (0, 1) for x in (0, 1)]
    return [image[..., channel] for channel in range(3)] if image.ndim == 3 else [image]


def axis_orders(scheme, order):
    return {"2d": (order, order), "column": (order, 0), "row": (0, order), "msq": (0, 0)}[scheme]


def states(error, scheme, order=1):
    """u, from x - q."""
    for axis, repeats in enumerate(axis_orders(scheme, order)):
        for _ in range(repeats):
            error = np.cumsum(error, axis=axis)
    return error


def patches(plane, patch):
    height, width = patch or (max(1, plane.shape[0]), max(1, plane.shape[1]))
    for y in range(0, plane.shape[0], height):
        for x in range(0, plane.shape[1], width):
            yield plane[y : y + height, x : x + width]


def recursion(plane, lo, step, bits, scheme, order=1):
    """The codes, in exact fractions, from a quantizer that saturates as a real one would."""
    vertical, horizontal = axis_orders(scheme, order)
    zero = 2 ** (vertical + horizontal - 1) - 1
    u, codes = {}, np.zeros(plane.shape, np.uint8)
    for (i, j), sample in np.ndenumerate(plane):
        wanted = (int(sample) - lo) / step - sum(
            (-1) ** (a + b) * comb(vertical, a) * comb(horizontal, b) * u.get((i - a, j - b), 0)
            for a in range(vertical + 1)
            for b in range(horizontal + 1)
        )
        code = min(max(floor(wanted + Fraction(1, 2)) + zero, 0), 2**bits - 1)
        codes[i, j], u[i, j] = code, wanted - (code - zero)
    return codes


def pack_csi2p(image, depth, padding=0):
    """Rows of bytes as the MIPI specification packs them, followed by non-zero padding."""
    per_group, low_bits = (4, 2) if depth == 10 else (2, 4)
    groups = np.pad(image, ((0, 0), (0, -image.shape[1] % per_group)))
    groups = groups.reshape(len(image), -1, per_group)
    low = sum((groups[..., k] % (1 << low_bits)) << (low_bits * k) for k in range(per_group))
    rows = np.concatenate([groups >> low_bits, low[..., None]], axis=2).reshape(len(image), -1)
    return np.pad(rows.astype(np.uint8), ((0, 0), (0, padding)), constant_values=0xA5)
