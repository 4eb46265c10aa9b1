"""Lists the cameras' sensor modes, asks for a lossless one, and reads back what was granted."""

import importlib
import logging
import math
import re
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from sdcam.codec.raw import RawBuffer, RawFormat
from sdcam.common.region import Region
from sdcam.errors import Error
from sdcam.sources.camera.library import explain_refusal, import_picamera2, open_camera
from sdcam.sources.camera.sensor import Sensor, configured_sensor, true_limits
from sdcam.sources.camera.settings import CameraSettings
from sdcam.sources.region import raw_region

log = logging.getLogger(__name__)

# picamera2 insists on a processed stream, which we never read.
SMALL_MAIN_STREAM = {"size": (320, 240), "format": "YUV420"}
_SENSOR_FORMAT = re.compile(r"(?:S([RGB]{4})|R)(\d+)(?:_CSI2P)?")


@dataclass(frozen=True)
class Mode:
    """The raw stream as the camera delivers it."""

    model: str
    size: tuple[int, int]
    format: str
    stride: int
    bit_depth: int
    """The sensor's own, which a Pi 5's format name does not tell."""
    sensor: Sensor = field(default_factory=Sensor)

    @property
    def cfa(self) -> str | None:
        return RawFormat.parse(self.format).cfa

    @property
    def has_statistics(self) -> bool:
        """A Pi 5 takes libcamera's statistics of deeper modes from bytes that it misreads."""
        return self.bit_depth <= 12

    def raw(self, pixels: memoryview, region: Region | None = None) -> RawBuffer:
        """The part of a buffer that holds the picture, or a region of it."""
        whole = RawBuffer(pixels, self.size, self.format, self.stride, self.bit_depth)
        region = self.sensor.without_blanks(whole, region)
        return raw_region(whole, region) if region else whole

    def __str__(self) -> str:
        width, height = self.size
        return (
            f"{self.model}, {width}x{height} at {self.bit_depth} bits, "
            f"as {self.format} with a stride of {self.stride}"
        )


def configure(camera: Any, settings: CameraSettings) -> Mode:
    model = str(camera.camera_properties.get("Model", "camera"))
    native = _SENSOR_FORMAT.fullmatch(str(camera.sensor_format))
    if native is None:
        raise Error(
            f"camera {settings.index} ({model}) gives {camera.sensor_format}, not raw frames; "
            "choose a camera on the ribbon connector ('sdcam doctor' lists them)"
        )
    size, depth = _complete(camera, settings)
    try:
        for name in _formats_to_try(native[1], depth):
            granted = _request(camera, settings, name, size, depth)
            if "PISP_COMP" not in granted["raw"]["format"]:
                break
        else:
            raise Error(
                f"{model} offers only the lossy format {granted['raw']['format']}; "
                "run: sudo apt update && sudo apt full-upgrade"
            )
    except (OSError, RuntimeError) as error:
        raise explain_refusal(error, "refused its configuration", size, settings.buffers) from error
    mode = granted_mode(camera, granted, depth)
    if mode.size != size or settings.bit_depth not in (None, mode.bit_depth):
        log.warning(
            f"{model} has no {size[0]}x{size[1]} mode at {depth} bits, so the nearest is used; "
            "'sdcam doctor' lists the modes"
        )
    return mode


def _complete(camera: Any, settings: CameraSettings) -> tuple[tuple[int, int], int]:
    """Fills in the size or depth that was left open, from the modes that have the other.

    Left to itself, picamera2 would give up either one for a mode that scores better.
    """
    modes = [(size, depth) for size, depth, _ in _sensor_modes(camera)]
    wanted_size = settings.size and tuple(settings.size)
    fitting = [
        (size, depth)
        for size, depth in modes
        if wanted_size in (None, size) and settings.bit_depth in (None, depth)
    ]
    size, depth = max(fitting or modes, key=lambda mode: (math.prod(mode[0]), mode[1]))
    width, height = settings.size or size
    return (width, height), settings.bit_depth or depth


def _sensor_modes(camera: Any) -> list[tuple[tuple[int, int], int, str | None]]:
    """Each one's size, depth and mosaic.

    The documented list leaves out 14 bits, and allocates every mode's buffers in turn.
    """
    listed = getattr(camera, "_raw_modes", None) or camera.sensor_modes
    names = [(mode, _SENSOR_FORMAT.fullmatch(str(mode["format"]))) for mode in listed]
    return [(tuple(mode["size"]), int(name[2]), name[1]) for mode, name in names if name]


def _formats_to_try(cfa: str | None, depth: int) -> list[str]:
    """Packing saves a Pi 4's scarce buffer memory, but a Pi 5 answers it with lossy compression.

    Only the answer tells the boards apart reliably. Mono is never packed, as picamera2 before
    0.3.37 does not know the name of a Pi 5's answer to that. Nor does it know any name for 14
    bits, but libcamera answers a request for 16 with words that hold them.
    """
    depth = 16 if depth == 14 else depth
    if cfa is None:
        return [f"R{depth}"]
    unpacked = f"S{cfa}{depth}"
    return [f"{unpacked}_CSI2P", unpacked] if depth in (10, 12) else [unpacked]


def _request(
    camera: Any, settings: CameraSettings, name: str, size: tuple[int, int], depth: int
) -> Any:
    options = {}
    if settings.hflip or settings.vflip:
        libcamera = importlib.import_module("libcamera")
        options["transform"] = libcamera.Transform(hflip=settings.hflip, vflip=settings.vflip)
    camera.configure(
        camera.create_video_configuration(
            main=dict(SMALL_MAIN_STREAM),
            raw={"format": name, "size": size},
            sensor={"output_size": size, "bit_depth": depth},
            buffer_count=settings.buffers,
            queue=False,
            display=None,
            encode=None,
            **options,
        )
    )
    return camera.camera_configuration()


def granted_mode(camera: Any, granted: Any, requested_depth: int = 16) -> Mode:
    """From a configuration that the camera has accepted, ours or a script's."""
    model = str(camera.camera_properties.get("Model", "camera"))
    raw = granted["raw"]
    depth = RawFormat.parse(raw["format"]).depth
    if depth == 16:
        depth = (granted.get("sensor") or {}).get("bit_depth", requested_depth)
    width, height = raw["size"]
    sensor = configured_sensor(camera, (width, height))
    return Mode(model, (width, height), raw["format"], raw["stride"], depth, sensor)


@dataclass(frozen=True)
class ListedMode:
    size: tuple[int, int]
    bit_depth: int
    fps: float
    longest_exposure_s: float | None = None


@dataclass(frozen=True)
class ListedCamera:
    index: int
    model: str
    modes: list[ListedMode] = field(default_factory=list)
    """Empty for a camera that gives no raw frames, or that did not open."""
    problem: str | None = None
    id: str = ""
    """Where it is plugged in. Unlike the index, it stays when another camera goes missing."""


def list_cameras() -> list[ListedCamera]:
    """Opens each camera in turn. Raises Error only if picamera2 cannot be used."""
    picamera2 = import_picamera2()
    cameras = []
    for index, info in enumerate(picamera2.Picamera2.global_camera_info()):
        model = str(info.get("Model", "camera"))
        try:
            cameras.append(ListedCamera(index, model, _modes(picamera2, index), id=info["Id"]))
        except (Error, OSError, RuntimeError) as error:
            cameras.append(ListedCamera(index, model, problem=str(error), id=info["Id"]))
    return cameras


def _modes(picamera2: ModuleType, index: int) -> list[ListedMode]:
    # A mode's limits show only once it is configured. picamera2's usual allocator would take each
    # one's buffers too, which a small board cannot give; the base class takes none.
    no_buffers = importlib.import_module("picamera2.allocators").Allocator()
    settings = CameraSettings(index=index, exposure_s=0.01)
    with open_camera(picamera2, settings, allocator=no_buffers) as camera:
        return [_listed(camera, settings, *mode) for mode in _sensor_modes(camera)]


def _listed(
    camera: Any, settings: CameraSettings, size: tuple[int, int], depth: int, cfa: str | None
) -> ListedMode:
    _request(camera, settings, _formats_to_try(cfa, depth)[-1], size, depth)
    limits = true_limits(camera)
    shortest_us, longest_us = limits["FrameDurationLimits"][0], limits["ExposureTime"][1]
    longest_s = longest_us / 1e6 if longest_us else None
    return ListedMode(size, depth, round(1e6 / shortest_us, 2), longest_s)
