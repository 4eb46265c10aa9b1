"""Aligns images without stars, by their likeness: phase correlation, then OpenCV's ECC."""

import cmath
import math

import cv2
import numpy as np

from sdcam.analysis.sky.geometry import Transform, largest_move, moved, similarity
from sdcam.analysis.sky.matching import Match
from sdcam.analysis.sky.pixels import Image, as_image, shrunk

_LARGEST_SIDE, _SMALLEST_SIDE = 1024, 96
_LEAST_SIZE = 16
_MARGIN = 4
_TURNS = [math.radians(degrees) for degrees in sorted(range(-175, 185, 5), key=abs)]
_CLEAR_LIKENESS, _LEAST_LIKENESS = 0.7, 0.4
_ONE_SPOT_LIKENESS = 0.85
_LEAST_AGREEING_PIXELS = 100
_LEAST_GAIN = 0.97
_IDLE_TURN, _MOST_FOR_IDLE_TURN = math.radians(5), 512**2
_IDLE_PIXELS = 800
"""A turn that explains less than the noise of so many smoothed pixels is chance."""


class Scene:
    """A grey image, to be recognised in others."""

    def __init__(self, grey: Image, largest_side: int = _LARGEST_SIDE) -> None:
        self._shape = grey.shape
        self._factors = [math.ceil(max(grey.shape) / largest_side)]
        while (
            max(grey.shape) // self._factors[0] >= 2 * _SMALLEST_SIDE
            and min(grey.shape) // self._factors[0] >= 2 * _LEAST_SIZE
        ):
            self._factors.insert(0, 2 * self._factors[0])
        self._levels = self._pyramid(grey)

    def match(self, grey: Image) -> Match | None:
        """Shift and rotation, or a homography if that fits clearly better. None if unlike."""
        if min(self._levels[0].shape) < _LEAST_SIZE:
            return None
        levels = self._pyramid(grey)
        likeness, transform = self._coarse(levels[0])
        if likeness < _LEAST_LIKENESS:
            return None
        motion, finest = cv2.MOTION_EUCLIDEAN, 0
        for level, image in enumerate(levels):
            finer, refined = self._refined(level, image, transform, motion)
            # Noise can drown the finest detail, and then the coarser fit is the better one.
            if finer < 0.2:
                break
            transform, finest = refined, level
            if level == max(len(levels) - 2, 0):
                freer, bent = self._refined(level, image, transform, cv2.MOTION_HOMOGRAPHY)
                change = largest_move(np.linalg.inv(transform) @ bent, self._shape)
                if 1 - freer < 0.8 * (1 - finer) and change > 0.5:
                    motion, transform = cv2.MOTION_HOMOGRAPHY, bent
        if motion == cv2.MOTION_EUCLIDEAN:
            transform = self._without_idle_turn(finest, levels[finest], transform)
        ours, theirs, scale = self._levels[finest], levels[finest], self._scale(finest)
        back = _moved_back(theirs, np.linalg.inv(scale) @ transform @ scale, ours.shape)
        before, after = (float(np.abs(ours - image)[back != 0].mean()) for image in (theirs, back))
        # In a blurred and noisy scene, the best fit may be one to the noise.
        if not after < _LEAST_GAIN * before:
            return Match(np.eye(3), 0, math.nan, math.nan, 1)
        return Match(transform, 0, math.nan, math.nan, after / before)

    def _without_idle_turn(self, level: int, image: Image, transform: Transform) -> Transform:
        """A small disc hardly shows a turn, and then a plain shift fits within the noise."""
        if abs(complex(*transform[:2, 0]) - 1) > _IDLE_TURN or image.size > _MOST_FOR_IDLE_TURN:
            return transform
        detail = self._levels[level] ** 2
        moments = cv2.moments(detail)
        centre = np.array([complex(moments["m10"], moments["m01"]) / (moments["m00"] or 1)])
        centre = moved(self._scale(level), centre)
        guess = similarity(1, complex((moved(transform, centre) - centre)[0]))
        plain, shifted = self._refined(level, image, guess, cv2.MOTION_TRANSLATION)
        free, _ = self._refined(level, image, transform, cv2.MOTION_EUCLIDEAN)
        return shifted if 1 - plain < (1 - free) * (1 + _IDLE_PIXELS / image.size) else transform

    def _pyramid(self, grey: Image) -> list[Image]:
        """Coarsest first, each without its noise or the lens's shading, which do not move."""
        levels = []
        for factor in self._factors:
            small = shrunk(grey, factor)
            small = small - np.float32(small.mean())
            levels.append(as_image(cv2.GaussianBlur(small, (7, 7), 1) - cv2.blur(small, (15, 15))))
        return levels

    def _coarse(self, image: Image) -> tuple[float, Transform]:
        """Tries ever larger turns, until one is clearly right."""
        ours, (height, width) = self._levels[0], image.shape
        middle = complex(width - 1, height - 1) / 2
        window = cv2.createHanningWindow((width, height), cv2.CV_32F) ** 0.25
        # OpenCV pads to such a size itself, and misplaces the peak where that is odd.
        period = [2 * cv2.getOptimalDFTSize((side + 1) // 2) for side in image.shape]

        def padded(part: Image) -> Image:
            return as_image(
                np.pad(part * window, [(0, period[0] - height), (0, period[1] - width)])
            )

        peaks = []
        for angle in _TURNS:
            turn = cmath.exp(1j * angle)
            turned = similarity(turn, middle - turn * middle)
            upright = cv2.warpAffine(
                image, turned[:2], (width, height), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
            )
            shift, peak = cv2.phaseCorrelate(padded(ours), padded(as_image(upright)))
            whole = _unwrapped(ours, as_image(upright), complex(*shift), period)
            guess = np.dot(turned, similarity(1, whole))
            scale = self._scale(0)
            peaks.append((peak, scale @ guess @ np.linalg.inv(scale)))
            if not angle:
                plain = self._refined(0, image, peaks[0][1], cv2.MOTION_EUCLIDEAN)
                if plain[0] > _CLEAR_LIKENESS:
                    return plain
        peaks.sort(key=lambda peak: -peak[0])
        tried = [self._refined(0, image, guess, cv2.MOTION_EUCLIDEAN) for _, guess in peaks[:2]]
        # ECC wanders off in a scene that has hardly any detail.
        as_it_lies = float(cv2.matchTemplate(ours, image, cv2.TM_CCORR_NORMED)[0, 0]), np.eye(3)
        unturned, best = (
            max(fits, key=lambda fit: fit[0]) for fits in ([plain, as_it_lies], tried)
        )
        # A disc looks much the same at any angle, so a turn must be clearly better than none.
        clearly = unturned[0] < _LEAST_LIKENESS or 1 - best[0] < 0.9 * (1 - unturned[0])
        return best if clearly else unturned

    def _scale(self, level: int) -> Transform:
        """From a level's pixels to the image's."""
        factor = self._factors[level]
        return similarity(factor, (factor - 1) / 2 * (1 + 1j))

    def _refined(
        self, level: int, image: Image, guess: Transform, motion: int
    ) -> tuple[float, Transform]:
        """The correlation, which is 0 if ECC fails, and the transform."""
        scale, crop = self._scale(level), similarity(1, _MARGIN * (1 + 1j))
        inner = np.s_[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        mask = np.zeros(image.shape, np.uint8)
        mask[inner] = 1
        start = np.linalg.inv(scale) @ guess @ scale @ crop
        if motion == cv2.MOTION_EUCLIDEAN and start[0, 0] < 0.5:
            # OpenCV reads the angle from its sine alone.
            motion = cv2.MOTION_AFFINE
        rows = 3 if motion == cv2.MOTION_HOMOGRAPHY else 2
        limits = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 2e-5)
        ours, warp = as_image(self._levels[level][inner]), as_image(start[:rows] / start[2, 2])
        try:
            likeness, found = cv2.findTransformECC(ours, image, warp, motion, limits, mask, 1)
        except cv2.error:
            return 0.0, guess
        fitted = np.eye(3)
        fitted[:rows] = found
        transform = scale @ fitted @ np.linalg.inv(scale @ crop)
        if not likeness > 0 or not (level or _believable(ours, image, fitted, likeness)):
            return 0.0, guess
        return likeness, transform / transform[2, 2]


def _unwrapped(ours: Image, theirs: Image, shift: complex, period: list[int]) -> complex:
    """Phase correlation cannot tell a shift from one that is a whole period away."""

    def agreement(shift: complex) -> float:
        x, y = round(shift.real), round(shift.imag)
        before, after = (
            image[max(sign * y, 0) :, max(sign * x, 0) :]
            for sign, image in ((-1, ours), (1, theirs))
        )
        height, width = np.minimum(before.shape, after.shape)
        return float((before[:height, :width] * after[:height, :width]).sum())

    across, down = math.copysign(period[1], shift.real), 1j * math.copysign(period[0], shift.imag)
    return max((shift - wrap for wrap in (0, across, down, across + down)), key=agreement)


def _moved_back(image: Image, warp: Transform, shape: tuple[int, ...]) -> Image:
    flags = cv2.WARP_INVERSE_MAP | cv2.INTER_CUBIC
    return as_image(cv2.warpPerspective(image, warp, shape[::-1], flags=flags))


def _believable(ours: Image, theirs: Image, warp: Transform, likeness: float) -> bool:
    """Some corner of any image resembles a corner of another, and so does any bright spot."""
    back = _moved_back(theirs, warp, ours.shape)
    products, shared = ours.astype(np.float64) * back, float(np.mean(back != 0))
    agreeing_pixels = products.sum() ** 2 / max((products**2).sum(), 1e-300)
    detail = ours.astype(np.float64) ** 2
    planet = likeness > _ONE_SPOT_LIKENESS and detail[back != 0].sum() > 0.5 * detail.sum()
    return bool(planet or (agreeing_pixels > _LEAST_AGREEING_PIXELS and shared > 0.15))
