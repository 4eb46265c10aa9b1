"""Colour arithmetic that readers and writers of files share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

SRGB_TO_XYZ = np.array(
    [
        [0.4124564, 0.3575761, 0.1804375],
        [0.2126729, 0.7151522, 0.0721750],
        [0.0193339, 0.1191920, 0.9503041],
    ]
)


def dng_matrix(colour_matrix: Sequence[float] | None, gains: Sequence[float]) -> NDArray[Any]:
    """DNG's ColorMatrix, from XYZ to the camera's RGB before white balance."""
    to_srgb = np.eye(3) if colour_matrix is None else np.reshape(colour_matrix, (3, 3))
    return np.linalg.pinv(SRGB_TO_XYZ @ to_srgb @ np.diag([gains[0], 1, gains[1]]))


def colour_matrix_from_dng(xyz_to_camera: ArrayLike) -> tuple[float, ...] | None:
    """The matrix from white-balanced camera RGB to sRGB, or None if there is no such matrix."""
    from_srgb = np.reshape(xyz_to_camera, (3, 3)) @ SRGB_TO_XYZ
    white = from_srgb.sum(axis=1, keepdims=True)
    if not (white > 0).all() or not abs(np.linalg.det(from_srgb / white)) > 1e-6:
        return None
    return tuple(np.linalg.inv(from_srgb / white).ravel().tolist())


def srgb_to_linear(shown: NDArray[Any]) -> NDArray[Any]:
    curved = ((np.maximum(shown, 0) + 0.055) / 1.055) ** 2.4
    return np.asarray(np.where(shown <= 0.04045, shown / 12.92, curved))


def linear_to_srgb(light: NDArray[Any]) -> NDArray[Any]:
    curved = 1.055 * np.maximum(light, 0.0031308) ** (1 / 2.4) - 0.055
    shown: NDArray[Any] = np.minimum(12.92 * light, curved)
    return shown
