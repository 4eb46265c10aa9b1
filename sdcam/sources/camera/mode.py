"""Lists the cameras' sensor modes, asks for a lossless one, and reads back what was granted."""

import importlib
import logging
import math
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from sdcam.codec.raw import RawFormat
from sdcam.errors import Error, InputError
from sdcam.sources.camera.library import import_picamera2, is_out_of_memory, open_camera
from sdcam.sources.camera.settings import CameraSettings

log = logging.getLogger(__name__)

# picamera2 insists on a processed stream, which we never read.
SMALL_MAIN_STREAM = {"size": (320, 240), "format": "YUV420"}


@dataclass(frozen=True)
class Mode:
    """The raw stream as the camera delivers it."""

    model: str
    size: tuple[int, int]
    format: str
    stride: int
    bit_depth: int
    """The sensor's own, which a Pi 5's format name does not tell."""

    @property
    def cfa(self) -> str | None:
        return RawFormat.parse(self.format).cfa

    def __str__(self) -> str:
        width, height = self.size
        return (
            f"{self.model}, {width}x{height} at {self.bit_depth} bits, "
            f"as {self.format} with a stride of {self.stride}"
        )


def configure(camera: Any, settings: CameraSettings) -> Mode:
    model = str(camera.camera_properties.get("Model", "camera"))
    try:
        native = RawFormat.parse(camera.sensor_format)
    except InputError:
        raise Error(
            f"camera {settings.index} ({model}) gives {camera.sensor_format}, not raw frames; "
            "choose a camera on the ribbon connector ('sdcam doctor' lists them)"
        ) from None
    size, depth = _complete(camera, settings)
    try:
        for name in _formats_to_try(native.cfa, depth):
            granted = _request(camera, settings, name, size, depth)
            if "PISP_COMP" not in granted["raw"]["format"]:
                break
        else:
            raise Error(
                f"{model} offers only the lossy format {granted['raw']['format']}; "
                "run: sudo apt update && sudo apt full-upgrade"
            )
    except (OSError, RuntimeError) as error:
        raise Error(_why_refused(error, size, settings.buffers)) from error
    mode = _read_back(model, granted, depth)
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
    # The documented list allocates every mode's buffers in turn, which small boards cannot.
    listed = getattr(camera, "_raw_modes", None) or camera.sensor_modes
    modes = [(tuple(mode["size"]), RawFormat.parse(mode["format"]).depth) for mode in listed]
    wanted_size = settings.size and tuple(settings.size)
    fitting = [
        (size, depth)
        for size, depth in modes
        if wanted_size in (None, size) and settings.bit_depth in (None, depth)
    ]
    size, depth = max(fitting or modes, key=lambda mode: (math.prod(mode[0]), mode[1]))
    width, height = settings.size or size
    return (width, height), settings.bit_depth or depth


def _formats_to_try(cfa: str | None, depth: int) -> list[str]:
    """Packing saves a Pi 4's scarce buffer memory, but a Pi 5 answers it with lossy compression.

    Only the answer tells the boards apart reliably. Mono is never packed, as picamera2 before
    0.3.37 does not know the name of a Pi 5's answer to that.
    """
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


def _read_back(model: str, granted: Any, requested_depth: int) -> Mode:
    raw = granted["raw"]
    depth = RawFormat.parse(raw["format"]).depth
    if depth == 16:
        depth = (granted.get("sensor") or {}).get("bit_depth", requested_depth)
    width, height = raw["size"]
    return Mode(model, (width, height), raw["format"], raw["stride"], depth)


def _why_refused(error: Exception, size: tuple[int, int], buffers: int) -> str:
    if is_out_of_memory(error):
        return (
            f"the camera's memory cannot hold {buffers} buffers of {size[0]}x{size[1]} (errno 12); "
            "use fewer buffers or a smaller mode, raise CMA in /boot/firmware/config.txt, or reboot"
        )
    return f"the camera refused its configuration ({error}); run 'sdcam doctor'"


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


def list_cameras() -> list[ListedCamera]:
    """Opens each camera in turn. Raises Error only if picamera2 cannot be used."""
    picamera2 = import_picamera2()
    cameras = []
    for index, info in enumerate(picamera2.Picamera2.global_camera_info()):
        model = str(info.get("Model", "camera"))
        try:
            cameras.append(ListedCamera(index, model, _modes(picamera2, index)))
        except (Error, OSError, RuntimeError) as error:
            cameras.append(ListedCamera(index, model, problem=str(error)))
    return cameras


def _modes(picamera2: ModuleType, index: int) -> list[ListedMode]:
    # picamera2 configures every mode to list them. Its usual allocator would take each one's
    # buffers too, which a small board cannot give; the base class takes none.
    no_buffers = importlib.import_module("picamera2.allocators").Allocator()
    with open_camera(picamera2, CameraSettings(index=index), allocator=no_buffers) as camera:
        return [_listed(mode) for mode in camera.sensor_modes if "bit_depth" in mode]


def _listed(mode: dict[str, Any]) -> ListedMode:
    width, height = mode["size"]
    # The least, the most and the default, without those that are zero.
    exposures_us = [limit for limit in mode["exposure_limits"] if limit]
    longest_s = max(exposures_us) / 1e6 if len(exposures_us) > 1 else None
    return ListedMode((width, height), mode["bit_depth"], mode["fps"], longest_s)
