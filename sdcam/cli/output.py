"""Where pictures go: into one file, or into one file each."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from sdcam.common import values
from sdcam.common.atomic import check_output
from sdcam.common.notes import note, warn
from sdcam.common.options import option
from sdcam.errors import InputError
from sdcam.export import (
    SEQUENCE_SUFFIXES,
    TONES,
    Look,
    Picture,
    check_suffix,
    open_sequence,
    write_picture,
)
from sdcam.export.write import DEFAULT_FPS
from sdcam.recording.jobs import Frames

# %06d, or a %d or %6d that does not begin a word as in "100%dark".
_PLACEHOLDER = re.compile(r"%(?:0([1-9])d|([1-9])?d(?![^\W\d_]))")
_USUAL_DIGITS = 6
_MOST_COARSE_BITS = 3


@dataclass(frozen=True)
class Pattern:
    """File names with a frame's number in them."""

    folder: Path
    before: str
    digits: int
    after: str

    def __str__(self) -> str:
        return str(self.folder / f"{self.before}{'#' * self.digits}{self.after}")

    def name(self, number: int) -> str:
        return f"{self.before}{number:0{self.digits}d}{self.after}"

    def number(self, name: str) -> int | None:
        """None for a name that is not one of these."""
        digits = name[len(self.before) : -len(self.after)]
        fits = digits.isascii() and digits.isdigit() and self.name(int(digits)) == name
        return int(digits) if fits else None


@dataclass(frozen=True)
class Output:
    """Raises InputError for an unknown format or a missing folder."""

    path: Path = option(
        "-o --output OUT",
        Path,
        "its extension picks the format: .npy, .fits, .ome.tif, .ser, .mp4, .dng, .png, .tif, .jpg",
        required=True,
    )
    overwrite: bool = option("--force", values.switch, "overwrite what is there")
    look: Look = option(
        "--look NAME",
        lambda tone: Look(values.choice(TONES, tone)),
        "for PNG, TIFF, JPEG and MP4: normal develops with sRGB's gamma, cube-root brightens "
        "the shadows, auto fits a stretch, and raw leaves the counts and mosaic",
        "normal",
    )
    fps: float | None = option(
        "--fps F", values.positive, f"an MP4's frames a second (default: {DEFAULT_FPS:g})"
    )

    def __post_init__(self) -> None:
        if self.path.is_dir():
            raise InputError(
                f"{self.path} is a folder; name a file in it, such as {self.path / 'frame.png'}"
            )
        check_suffix(self.path)
        check_output(self.path, overwrite=True)

    @property
    def suffix(self) -> str:
        return check_suffix(self.path)

    @property
    def holds_many(self) -> bool:
        return self.suffix in SEQUENCE_SUFFIXES

    def pattern(self, pictures: int) -> Pattern | None:
        """None if they all go into the file as it is named, which is then checked."""
        folder, stem, suffix = self.path.parent, self.path.stem, self.path.suffix
        if place := _PLACEHOLDER.search(stem):
            before, after = stem[: place.start()], stem[place.end() :]
            return Pattern(folder, before, int(place[1] or place[2] or 1), after + suffix)
        if pictures > 1 and not self.holds_many:
            return Pattern(folder, f"{stem}_", _USUAL_DIGITS, suffix)
        check_output(self.path, overwrite=self.overwrite)
        return None

    def write(self, pictures: Iterable[Picture], most: int | None) -> int:
        """Writes a sequence of up to `most` pictures or, for None, a single one. Counts them."""
        if most is None:
            (picture,) = pictures
            write_picture(self.path, picture, look=self.look, overwrite=self.overwrite)
            return 1
        with open_sequence(
            self.path, most, look=self.look, fps=self.fps, overwrite=self.overwrite
        ) as sequence:
            for picture in pictures:
                sequence.write(picture)
        return sequence.written


def caution_of_single_frames(frames: Frames) -> None:
    codec = frames.first.codec
    if codec.scheme == "temporal" and codec.bits and codec.bits <= _MOST_COARSE_BITS:
        note(
            "temporal frames are coarse one by one, and can show bands of false colour; "
            "average them with 'sdcam stack', or record with --scheme spacetime"
        )


def caution_of_black_level(frames: Frames, output: Output) -> None:
    """A DNG has to state one, and a guess would pass for a measurement."""
    unknown = frames.cfa is not None and frames.first.metadata.black_levels is None
    if unknown and output.path.suffix.lower() == ".dng":
        warn(
            f"{frames.path} has no black level, so the DNG states 0 and may develop pale and "
            "tinted; set it in your raw converter, or record with --black-level"
        )
