"""Darks and flats, brought to the units of the frames that they correct."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sdcam.analysis import headers
from sdcam.analysis.calibration import Stacked
from sdcam.batch.master_frames import Master, mean_of, unscaled
from sdcam.codec.frame import Frame
from sdcam.codec.metadata import Metadata
from sdcam.common import values
from sdcam.common.notes import warn
from sdcam.common.options import convert
from sdcam.errors import InputError
from sdcam.recording.jobs import Frames

# Levels below this are shares of something, not counts.
_MOST_SHARE = 2.0


@dataclass(frozen=True, kw_only=True)
class Masters:
    dark: Master | None = None
    dark_scale: float | None = None
    flat: Master | None = None
    flat_black: float | None = None
    flat_dark: Master | None = None
    """Bias frames or dark flats."""

    def __post_init__(self) -> None:
        convert(self, dark_scale=values.positive, flat_black=values.number)
        for role, detail in (("dark", "dark_scale"), ("flat", "flat_black"), ("flat", "flat_dark")):
            if getattr(self, detail) is not None and getattr(self, role) is None:
                raise InputError(f"`{detail}` needs `{role}`")
        if self.flat_black is not None and self.flat_dark is not None:
            raise InputError("give either `flat_black` or `flat_dark`")

    def load(self, light: Frames, binning: int = 1) -> tuple[Stacked | None, Stacked | None]:
        """Each is a mean of frames, in the light's units and binned as its stack is.

        Raises InputError if one cannot belong to the light's camera.
        """
        dark = flat = None
        first = light.first
        if self.dark is not None:
            name, mean = mean_of(self.dark, headers.DARK, light, binning, first.metadata)
            dark = _dark_in_counts(name, mean, first, self.dark_scale)
        if self.flat is not None:
            name, flat = mean_of(self.flat, headers.FLAT, light, binning, first.metadata)
            if self.flat_dark is None:
                flat = _flat_with_black(name, flat, first, self.flat_black)
            else:
                bias = mean_of(self.flat_dark, headers.DARK_FLAT, light, binning, flat.metadata)
                flat = _flat_less_dark(name, flat, *bias, first)
            if not dark and np.dtype(first.dtype).kind != "f" and _bias_is_unknown(first):
                warn(
                    "the frames' black level is unknown, so the flat divides their bias too; give "
                    "darks or bias frames as `dark`"
                )
        return dark, flat


def _dark_in_counts(name: str, dark: Stacked, light: Frame, scale: float | None) -> Stacked:
    """Stacking programs save a master as a share of the 8 or 16 bits that they read."""
    if scale is not None:
        return _scaled(dark, scale)
    scaled = dark.metadata.white_level == 1
    if (
        _in_counts(light)
        and _is_fraction(dark)
        and (scaled or not headers.in_counts(dark.metadata))
    ):
        if not scaled:
            raise InputError(
                f"{name} lies between 0 and 1, but the frames are in counts; give the count that "
                "its 1 stands for, such as `dark_scale=65535`, or `dark_scale=1` for counts"
            )
        dark = _scaled(dark, 255 if light.dtype == "uint8" else 65535)
        return replace(dark, metadata=replace(dark.metadata, white_level=None))
    return _in_units_of(name, "dark", dark, light)


def _flat_with_black(name: str, flat: Stacked, light: Frame, black: float | None) -> Stacked:
    """A flat's scale does not matter, but the frames' black level is only that of one in counts."""
    level = float(flat.image.mean())
    if black is None and (0.9 < level < 1.1 or (_in_counts(light) and 0 < level < _MOST_SHARE)):
        stated = max(flat.metadata.black_levels or [0])
        if 0 < stated < level:
            return flat
        black = 0.0
    if black is None and not flat.metadata.black_levels and headers.bias_is_off(flat.metadata):
        black = abs(headers.number(flat.metadata, "PEDESTAL") or 0.0)
    if black is not None:
        return _with_black(flat, black)
    if (
        not flat.metadata.black_levels
        and not light.metadata.black_levels
        and not _is_picture(light)
    ):
        warn(
            f"the black level of {name} is unknown, so any bias in it weakens its correction; give "
            "bias frames or dark flats as `flat_dark`, or the level as `flat_black`"
        )
    return _in_units_of(name, "flat", flat, light)


def _flat_less_dark(
    name: str, flat: Stacked, its_name: str, dark: Stacked, light: Frame
) -> Stacked:
    if headers.bias_is_off(flat.metadata):
        raise InputError(f"the header of {name} says that its bias is off; leave out `flat_dark`")
    if _in_counts(light) and _is_fraction(flat) and not _is_fraction(dark):
        if flat.metadata.white_level != 1:
            raise InputError(f"{name} lies between 0 and 1, but {its_name} is in counts")
        flat = _dark_in_counts(name, flat, light, None)
    elif not _is_fraction(flat):
        flat = _in_units_of(name, "flat", flat, light)
        dark = _dark_in_counts(its_name, dark, light, None)
    if not flat.image.mean() > dark.image.mean():
        raise InputError(
            f"{name} is no brighter than {its_name}; leave out `flat_dark` if its bias is off"
        )
    for setting, (its, own) in headers.differences(dark.metadata, flat.metadata).items():
        if setting != "exposure" or headers.role(dark.metadata) == headers.DARK:
            warn(f"the {setting} of {its_name} is {its}, but the flat's is {own}")
    bounds = tuple(map(sum, zip(flat.bounds, dark.bounds, strict=True)))
    withheld = flat.withheld or dark.withheld
    return _with_black(
        replace(flat, image=flat.image - dark.image, bounds=bounds, withheld=withheld), 0
    )


def _with_black(flat: Stacked, black: float) -> Stacked:
    return replace(flat, metadata=replace(flat.metadata, black_levels=(black, black, black, black)))


def _bias_is_unknown(light: Frame) -> bool:
    return not (
        light.metadata.black_levels or _is_picture(light) or headers.bias_is_off(light.metadata)
    )


def _is_picture(light: Frame) -> bool:
    """One that is ready to show has its black at 0."""
    return light.dtype == "uint8" and light.metadata.linear is False


def _in_counts(light: Frame) -> bool:
    if np.dtype(light.dtype).kind != "f":
        return True
    return (light.metadata.white_level or np.abs(light.values()).mean()) > _MOST_SHARE


def _is_fraction(master: Stacked) -> bool:
    error = 0 if master.withheld else max(master.bounds)
    return bool(0 < master.image.max() <= 1.05 + error and (master.image % 1).any())


def _scaled(master: Stacked, factor: float) -> Stacked:
    return replace(
        master,
        image=master.image * factor,
        metadata=unscaled(master.metadata, 1 / factor, 0),
        bounds=tuple(bound * factor for bound in master.bounds),
    )


def _in_units_of(name: str, role: str, master: Stacked, light: Frame) -> Stacked:
    """The same sensor's samples may lie at either end of their 16 bits."""
    own, white = master.metadata.white_level, light.metadata.white_level
    if own and white and min(own, white) > 0:
        master = _scaled(master, 2.0 ** round(math.log2(white / own)))
    if master.metadata.linear is False and (light.cfa or light.metadata.linear):
        _check_undeveloped(name, role, master, light.metadata)
    return master


def _check_undeveloped(name: str, role: str, master: Stacked, light: Metadata) -> None:
    """PNG and TIFF do not say whether they hold counts, so their level has to tell."""
    black, white = min(light.black_levels or [0]), light.white_level or math.inf
    level = float(np.median(master.image))
    ceiling = (black + white) / 2 if role == "dark" else white
    if not black / 2 <= level <= ceiling or master.image.max() > white:
        raise InputError(
            f"{name} seems to be developed or rescaled, not in the sensor's counts; "
            "give its recording, or its stack as .fits, .npy or .dng"
        )
