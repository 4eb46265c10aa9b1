"""The cameras that are plugged in, and their sensor modes."""

import importlib
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from sdcam.errors import Error
from sdcam.sources.camera.library import import_picamera2, open_camera
from sdcam.sources.camera.settings import CameraSettings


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
