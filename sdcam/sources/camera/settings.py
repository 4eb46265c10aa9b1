"""What to ask of the camera, checked once."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from sdcam.codec.options import as_pair, is_whole
from sdcam.common import values
from sdcam.common.options import check, option
from sdcam.common.region import Region
from sdcam.errors import InputError

BIT_DEPTHS = ("8", "10", "12", "14", "16")
FEWEST_BUFFERS = 3
LONGEST_AUTOMATIC_S = 0.25


def _camera(value: object) -> int | str:
    is_id = isinstance(value, str) and re.search("[a-zA-Z]", value)
    return str(value) if is_id else values.whole(0)(value)


def _depth(value: object) -> int:
    return int(values.choice(BIT_DEPTHS, values.whole(8, 16)(value)))


def _dioptres(value: object) -> float:
    if (found := values.number(value)) < 0:
        raise InputError("expected 0 (infinity) or more dioptres")
    return found


def _controls(value: object) -> dict[str, object]:
    """A table, or the texts of flags, each of which is read as a line of one."""
    if not isinstance(value, dict):
        text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
        text = re.sub(r"\b(True|False)\b", lambda word: word[0].lower(), text)
        try:
            value = tomllib.loads(f"table = {{{text}}}")["table"]
        except tomllib.TOMLDecodeError:
            value = None
    if not isinstance(value, dict) or not all(map(_is_numeric, value.values())):
        raise InputError(
            "expected NAME=VALUE, such as SyncMode=1, with each name once; "
            "a value is a number, true, false, or a list such as [1,2]"
        )
    return value


def _is_numeric(value: object) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_is_numeric, value))
    return isinstance(value, int | float) and abs(value) < 1 << 63


@dataclass(frozen=True, kw_only=True)
class CameraSettings:
    """Raises InputError for values that no camera could take."""

    index: int | str = option(
        "--camera N|ID", _camera, "its number or a part of its id, as `sdcam doctor` shows", "0"
    )
    size: tuple[int, int] | None = option(
        "--size WxH",
        values.size,
        "the nearest sensor mode is used; `auto` is the whole sensor",
        unset="auto",
    )
    bit_depth: int | None = option(
        "--bit-depth N", _depth, "8, 10, 12, 14 or 16; `auto` is the deepest", unset="auto"
    )
    exposure_s: float | None = option(
        "--exposure TIME",
        values.exposure,
        "such as 1/200, 20ms or 2min",
        unset="auto",
        key="exposure",
    )
    gain: float | None = option("--gain G", values.positive, "analogue gain", unset="auto")
    max_exposure_s: float | None = option(
        "--max-exposure TIME",
        values.exposure,
        "let the exposure follow the sky, from daylight up to this",
        unset="none",
        key="max_exposure",
    )
    max_gain: float | None = option(
        "--max-gain G", values.positive, "and then the gain, up to this", unset="none"
    )
    colour_gains: tuple[float, float] | None = option(
        "--colour-gains RED,BLUE",
        values.several(values.positive, "1.8,1.5", ",:"),
        "white balance, stored for developing",
        unset="auto",
    )
    focus: float | None = option(
        "--focus DIOPTRES", _dioptres, "a motorised lens's position; 0 is infinity", unset="none"
    )
    hflip: bool = option("--hflip", values.switch, "mirror left and right")
    vflip: bool = option("--vflip", values.switch, "mirror top and bottom")
    buffers: int = option(
        "--buffers N",
        values.whole(FEWEST_BUFFERS, 64),
        "frames that may wait for the quantizer",
        "6",
    )
    tuning_file: Path | None = option(
        "--tuning-file FILE",
        values.path,
        "libcamera's, such as `imx219_noir.json`",
        unset="none",
    )
    controls: Mapping[str, object] | None = option(
        "--control NAME=VALUE",
        _controls,
        "any other of libcamera's controls; repeat the flag, or give the file a table",
        repeat=True,
    )
    fps: float | None = None
    """None is as fast as the mode and the exposure allow."""
    roi: Region | None = None

    def names(self, index: int, camera_id: str) -> bool:
        """True if the camera with that number and id may be the one that is meant."""
        return self.index in camera_id if isinstance(self.index, str) else self.index == index

    def __post_init__(self) -> None:
        if self.size is not None and not all(
            is_whole(side) and 0 < side < 1 << 16 and side % 2 == 0 for side in as_pair(self.size)
        ):
            raise InputError(f"a sensor mode's size is an even width and height, not {self.size!r}")
        check(self)
        if self.fps is not None and not self.fps > 0:
            raise InputError(f"fps must be a number above 0, not {self.fps!r}")
        for name, fixed, most in (
            ("exposure", self.exposure_s, self.max_exposure_s),
            ("gain", self.gain, self.max_gain),
        ):
            if fixed and most:
                raise InputError(
                    f"max_{name} limits an automatic {name}, but {name} is fixed; "
                    f"set {name} to auto, or max_{name} to none"
                )
        longest_s = self.exposure_s or self.max_exposure_s
        if self.fps and longest_s and self.fps * longest_s > 1.001:
            raise InputError(
                f"an exposure of {longest_s:g} s does not fit {self.fps:g} frames a second; "
                f"leave fps out, or set it to at most {1 / longest_s:.4g}"
            )
