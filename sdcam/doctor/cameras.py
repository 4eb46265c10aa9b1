"""Finds the cameras, and takes a few frames from each."""

import importlib
import importlib.metadata
import itertools
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from sdcam.codec.raw import RawBuffer, unpack
from sdcam.doctor.isolation import run_isolated
from sdcam.doctor.packages import home
from sdcam.doctor.report import Finding
from sdcam.errors import Error
from sdcam.sources.base import Shot
from sdcam.sources.camera.library import (
    NO_CAMERA,
    camera_devices,
    import_picamera2,
    permission_problem,
)
from sdcam.sources.camera.mode import ListedCamera, Mode, list_cameras
from sdcam.sources.camera.settings import CameraSettings
from sdcam.sources.camera.source import CameraSource

EXAMINATION_S = 120.0
TEST_FRAMES = 3
MESSAGES_SHOWN = 5
WITHOUT_PICAMERA2 = "not available here; everything but the camera works without it"
_NOT_INSTALLED = "not installed"


@dataclass
class Cameras:
    findings: list[Finding] = field(default_factory=list)
    listed: list[ListedCamera] = field(default_factory=list)
    delivered: list[Mode] = field(default_factory=list)
    """The modes of the test frames."""


def find_cameras(*, wanted: bool) -> Cameras:
    """A missing camera is a problem only where one is `wanted`."""
    cameras = Cameras()
    outcome = run_isolated(_examine, EXAMINATION_S)
    if _NOT_INSTALLED in outcome.results and not wanted:
        return Cameras([Finding("picamera2", WITHOUT_PICAMERA2)])
    cameras.findings.append(_permissions())
    for result in outcome.results:
        match result:
            case Finding():
                cameras.findings.append(result)
            case ListedCamera():
                cameras.listed.append(result)
            case Mode():
                cameras.delivered.append(result)
    if outcome.failure:
        text = f"the check {outcome.failure}; run: sudo apt update && sudo apt full-upgrade"
        cameras.findings.append(Finding("camera", text, is_problem=True))
    if any(finding.is_problem for finding in cameras.findings):
        distinct = list(dict.fromkeys(outcome.messages))
        cameras.findings += [Finding("log", line) for line in distinct[-MESSAGES_SHOWN:]]
    elif not any(camera.modes for camera in cameras.listed):
        cameras.findings.append(Finding("camera", NO_CAMERA, is_problem=wanted))
    return cameras


def _permissions() -> Finding:
    if problem := permission_problem():
        return Finding("devices", problem, is_problem=True)
    count = len(camera_devices())
    return Finding("devices", f"{count} found, all usable" if count else "none under /dev")


def _examine() -> Iterator[Finding | ListedCamera | Mode | str]:
    try:
        picamera2 = import_picamera2()
    except Error as error:
        if isinstance(error.__cause__, ModuleNotFoundError):
            yield _NOT_INSTALLED
        yield Finding("picamera2", str(error), is_problem=True)
        return
    found = importlib.metadata.distributions(name="picamera2", path=[str(home(picamera2))])
    version = next((package.version for package in found), "?")
    yield Finding("picamera2", f"{version} in {home(picamera2)}")
    manager = importlib.import_module("libcamera").CameraManager
    yield Finding("libcamera", str(getattr(manager, "version", "?")))
    for camera in list_cameras():
        yield camera
        yield from _try_camera(camera)


def _try_camera(camera: ListedCamera) -> Iterator[Finding | Mode]:
    label = f"camera {camera.index}"
    if camera.problem:
        yield Finding(label, f"{camera.model}: {camera.problem}", is_problem=True)
        return
    if not camera.modes:
        yield Finding(label, f"{camera.model} gives no raw frames, so sdcam cannot use it")
        return
    longest_s = max(mode.longest_exposure_s or 0 for mode in camera.modes)
    exposures = f"; exposures up to {longest_s:g} s" if longest_s else ""
    yield Finding(label, f"{camera.model}; its modes are listed below{exposures}")
    smallest = min(camera.modes, key=lambda mode: (mode.size, -mode.bit_depth))
    settings = CameraSettings(index=camera.index, size=smallest.size, bit_depth=smallest.bit_depth)
    try:
        with closing(CameraSource(settings)) as source:
            shots = (item for item in source if isinstance(item, Shot))
            levels = [_levels(shot) for shot in itertools.islice(shots, TEST_FRAMES)]
            yield source.mode
            yield Finding("test frames", str(source.mode))
            yield Finding("", levels[-1])
    except Error as error:
        yield Finding("test frames", str(error), is_problem=True)


def _levels(shot: Shot) -> str:
    assert isinstance(shot.image, RawBuffer)
    samples = unpack(shot.image)
    shot.release()
    metadata = shot.metadata
    black = f"{metadata.black_levels[0]:g}" if metadata.black_levels else "unknown"
    return (
        f"levels {samples.min()} to {samples.max()}, median {np.median(samples):.0f}, "
        f"black {black}; exposure {metadata.exposure_s or 0:.3g} s, gain {metadata.gain or 0:.3g}"
    )
