"""The C measure of a stream's noise."""

from typing import NamedTuple

from sdcam.native.encode import BorrowedImage
from sdcam.native.frames import Format
from sdcam.native.library import check, ffi, lib


class Noise(NamedTuple):
    """An sdc_noise."""

    sigma: float
    grid: float
    dark_level: float
    dark_sigma: float
    slope: float


class Profile(NamedTuple):
    """An sdc_profile: the noise, or a step, at some levels of brightness."""

    levels: list[float]
    sizes: list[float]


class NoiseMeter:
    """An sdc_noise_meter, for images of one format."""

    def __init__(self, frame_format: Format, planes: int) -> None:
        meter = ffi.new("sdc_noise_meter **")
        check(lib.sdc_noise_meter_new(ffi.new("sdc_format *", frame_format.fields()), meter))
        self._meter = ffi.gc(meter[0], lib.sdc_noise_meter_free)
        self._noises = ffi.new("sdc_noise[]", planes)
        self._profiles = ffi.new("sdc_profile[]", planes)

    def add(self, image: BorrowedImage) -> list[Noise]:
        """Takes in an image, and returns the noise in each of its planes."""
        check(lib.sdc_noise_meter_add(self._meter, image.pointer, self._noises, self._profiles))
        return [Noise(n.sigma, n.grid, n.dark_level, n.dark_sigma, n.slope) for n in self._noises]

    def profiles(self) -> list[Profile]:
        """Each plane's, of the latest image."""
        return [
            Profile(ffi.unpack(each.levels, each.count), ffi.unpack(each.sizes, each.count))
            for each in self._profiles
        ]
