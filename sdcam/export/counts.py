"""From a picture's fractional counts to the 16-bit words of DNG, SER and undeveloped pictures."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.export.picture import Picture, Scale

LARGEST_WORD = 65535
_LEAST_FLOAT = 1e-30


@dataclass(frozen=True)
class WordScale:
    """word = (count + pedestal) × gain, where the gain is a power of two."""

    pedestal: float
    gain: float
    white: float
    """In counts."""
    top: float = 0
    """A count above white that must fit too."""

    @classmethod
    def fit(
        cls, picture: Picture, shared: Scale | None = None, *, more_follow: bool = False
    ) -> "WordScale":
        """One frame of whole counts keeps them. Anything else spreads over all 16 bits.

        With `more_follow`, there is room for all that the source's sample type can hold.
        """
        white, kind = picture.white_level, picture.source_type.kind
        low, high = (shared.low, shared.high) if shared else finite_range(picture.image)
        fractions = shared.fractions if shared else picture.combined > 1
        if kind == "u" and not fractions and white <= LARGEST_WORD:
            # A decoder's overshoot is an error, but clipping a frame's own values biases them.
            if picture.method != "values":
                return cls(0, 1, white)
            lift = max(0, math.ceil(-low))
            if not lift or high + lift <= LARGEST_WORD:
                return cls(lift, 1, white, high)
        if more_follow and kind == "i":
            low = min(low, np.iinfo(picture.source_type).min)
        elif more_follow and kind == "f":
            low *= 2
        if picture.metadata.white_level is None:
            roomy = 2.0 ** math.ceil(math.log2(max(high, 1)) + 0.5) - 1
            if kind == "f":
                white = roomy if high > 1.5 else white
                # Such as fluxes in physical units, which would all round to 0.
                if _LEAST_FLOAT < max(high, -low) < 2**-8:
                    white = 2.0 ** math.ceil(math.log2(max(high, -low)) + 0.5)
            elif not more_follow and picture.metadata.linear is not False:
                white = min(white, max(roomy, 255))
        # Dark subtraction leaves noise below zero, and clipping it would bias the mean.
        pedestal = max(0.0, -low if kind == "f" else math.ceil(-low))
        top = white + pedestal
        if kind != "f" and top > LARGEST_WORD:
            top = max(LARGEST_WORD, high + pedestal)
        return cls(pedestal, 2.0 ** math.floor(math.log2(LARGEST_WORD / top)), white)

    @property
    def bits(self) -> int:
        """The depth that holds white."""
        return max(self.white_word, min(round(self.level(self.top)), LARGEST_WORD)).bit_length()

    @property
    def white_word(self) -> int:
        return min(round(self.level(self.white)), LARGEST_WORD)

    def level(self, count: float) -> float:
        return (count + self.pedestal) * self.gain

    def words(self, image: NDArray[Any]) -> NDArray[np.uint16]:
        scaled = (image + np.float32(self.pedestal)) * np.float32(self.gain)
        return to_whole(scaled, (1 << self.bits) - 1, np.uint16)

    def clips(self, picture: Picture) -> bool:
        """Whether it cuts off more than a decoder's overshoot or a sensor's saturation."""
        if picture.source_type.kind == "u":
            return False
        low, high = (self.level(count) / (1 << self.bits) for count in finite_range(picture.image))
        return low < -0.01 or (high > 1.01 and picture.metadata.white_level is None)

    @property
    def note(self) -> str:
        """Empty if the words are the counts."""
        return "" if (self.gain, self.pedestal) == (1, 0) else self.describe()

    def describe(self) -> str:
        return f"counts = value / {self.gain:.8g} - {self.pedestal:.8g}"


def finite_range(image: NDArray[Any]) -> tuple[float, float]:
    finite = image[np.isfinite(image)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def to_whole(values: NDArray[Any], largest: int, dtype: type[np.generic]) -> NDArray[Any]:
    """Rounds and clips. NaN becomes 0."""
    whole: NDArray[Any] = np.rint(np.fmin(np.fmax(values, 0), largest)).astype(dtype)
    return whole
