"""Fixes one scale for a command's pictures, and says what their files lose."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from sdcam.common.notes import note, warn
from sdcam.export import Look, Picture
from sdcam.export.counts import finite_range
from sdcam.export.scaling import effect, fitted, is_stretched, needs_range

Range = tuple[float, float]


@dataclass(frozen=True)
class Survey:
    """What is known of the pictures before they are written."""

    path: Path
    typical: Picture
    low: float
    high: float

    @classmethod
    def of(
        cls, path: Path, look: Look, typical: Picture, ranges: Callable[[], Iterable[Range]] = list
    ) -> "Survey":
        """`ranges` gives every picture's, and is called only if the scale depends on them."""
        low, high = finite_range(typical.image)
        for least, most in ranges() if needs_range(path, look, typical) else ():
            low, high = min(low, least), max(high, most)
        return cls(path, typical, low, high)

    def fit(self, look: Look) -> Look:
        return fitted(self.path, look, self.typical, self.low, self.high)

    def report(self, look: Look, *, several: bool) -> None:
        """Takes the look that the files got, which may be an earlier run's."""
        scale, least = effect(self.path, look, self.typical)
        if scale:
            print(f"{'Every file has one scale' if several else 'Its scale is'}: {scale}.")
        elif several and is_stretched(self.path, look):
            print("Each file has a stretch of its own; with any other --look they share one scale.")
        floats = ".fits, .npy and .ome.tif keep every value"
        if self.low <= min(least, 0) - _slack(self.typical):
            # A stretch is for the eye, and always darkens some pixels to black.
            say = note if look.tone == "auto" else warn
            say(f"negative values, down to {self.low:.4g}, are clipped; {floats}")
        if (
            look.scale
            and self.high > look.scale.high
            and needs_range(self.path, look, self.typical)
        ):
            warn(f"the earlier files' scale may clip values above {look.scale.high:.4g}; {floats}")


def _slack(picture: Picture) -> float:
    """Whole counts are rounded anyway."""
    return 1e-30 if picture.source_type.kind == "f" else 0.5


def note_smoothing(method: str, remedy: str) -> None:
    note(f"the {method} decoder has smoothed the frames, which hides noise; to measure, {remedy}")
