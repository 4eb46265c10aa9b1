"""Finds the cameras, and takes a few frames from each."""

import importlib
import importlib.metadata
import logging
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from sdcam.codec.raw import RawBuffer, unpack
from sdcam.doctor.isolation import run_isolated
from sdcam.doctor.packages import home
from sdcam.doctor.report import Finding
from sdcam.errors import Error
from sdcam.sources.base import Lost, Shot
from sdcam.sources.camera.driver import is_any_camera_in_use
from sdcam.sources.camera.library import (
    NO_CAMERA,
    camera_devices,
    import_picamera2,
    permission_problem,
)
from sdcam.sources.camera.mode import ListedCamera, Mode, list_cameras
from sdcam.sources.camera.settings import CameraSettings
from sdcam.sources.camera.source import CameraSource
from sdcam.sources.camera.sync import sync_mode

EXAMINATION_S = 120.0
TEST_FRAMES = 3
# Nobody should wait minutes for a test frame, and its length makes no difference to the memory.
LONGEST_FRAME_S, SHORT_EXPOSURE_S = 0.25, 0.02
MESSAGES_SHOWN = 5
WITHOUT_PICAMERA2 = "not available here; everything but the camera works without it"
IN_USE = (
    "one is in use, and even listing the cameras could spoil its exposure, so none was tried; "
    "if that is the service, run: sudo systemctl stop sdcam-camera"
)
_NOT_INSTALLED = "not installed"


@dataclass
class Cameras:
    findings: list[Finding] = field(default_factory=list)
    listed: list[ListedCamera] = field(default_factory=list)
    delivered: list[Mode] = field(default_factory=list)
    """The modes of the test frames."""
    granted: dict[int, Mode] = field(default_factory=dict)
    """The mode that each of the settings got, by their place in the list."""


def find_cameras(settings: Sequence[CameraSettings] = (), *, wanted: bool) -> Cameras:
    """Tries the settings, or else capture's defaults. No camera is a problem only if `wanted`."""
    if is_any_camera_in_use():
        return Cameras([Finding("camera", IN_USE, is_problem=True)])
    cameras = Cameras()
    outcome = run_isolated(_examine, EXAMINATION_S, *settings)
    if _NOT_INSTALLED in outcome.results and not wanted:
        return Cameras([Finding("picamera2", WITHOUT_PICAMERA2)])
    cameras.findings.append(_permissions())
    for result in outcome.results:
        match result:
            case Finding():
                cameras.findings.append(result)
            case ListedCamera():
                cameras.listed.append(result)
            case (place, Mode() as mode):
                cameras.delivered.append(mode)
                if isinstance(place, int):
                    cameras.granted[place] = mode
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


def _examine(*settings: CameraSettings) -> Iterator[object]:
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
    cameras = list_cameras()
    for camera in cameras:
        yield camera
        own = {n: one for n, one in enumerate(settings) if one.names(camera.index, camera.id)}
        yield from _try_camera(camera, own)
    absent = (one for one in settings if not any(one.names(c.index, c.id) for c in cameras))
    for index in {one.index for one in absent if cameras}:
        yield Finding(
            f"camera {index}", "the settings name it, but it is not there", is_problem=True
        )


def _try_camera(camera: ListedCamera, settings: dict[int, CameraSettings]) -> Iterator[object]:
    label = f"camera {camera.index}"
    if camera.problem:
        yield Finding(label, f"{camera.model}: {camera.problem}", is_problem=True)
        return
    if not camera.modes:
        yield Finding(
            label,
            f"{camera.model} gives no raw frames, so sdcam cannot use it",
            is_problem=bool(settings),
        )
        return
    longest_s = max(mode.longest_exposure_s or 0 for mode in camera.modes)
    exposures = f"; exposures up to {longest_s:g} s" if longest_s else ""
    yield Finding(label, f"{camera.model}; its modes are listed below{exposures}")
    # A bug report's filter would take the whole id for a private path.
    yield Finding("", f"its id is {camera.id.removeprefix('/')}")
    smallest = min(camera.modes, key=lambda mode: (mode.size, -mode.bit_depth))
    # The smallest mode shows whether the camera works at all, and the others whether they fit.
    trials: list[tuple[int | None, CameraSettings]] = [
        (
            None,
            CameraSettings(
                index=camera.index, size=smallest.size, bit_depth=smallest.bit_depth, focus=0
            ),
        )
    ]
    if settings or len(camera.modes) > 1:
        trials += settings.items() or [(None, CameraSettings(index=camera.index))]
    for number, (place, one) in enumerate(trials):
        label = "as set" if place is not None else "by default" if number else "test frames"
        try:
            mode, lines = _take_frames(one)
        except Error as error:
            yield Finding(label, str(error), is_problem=True)
            if number == 0:
                return
        else:
            yield place, mode
            yield Finding(label, str(mode))
            notes = dict.fromkeys([*lines, mode.sensor.note])
            yield from (Finding("", line) for line in notes if line)


def _take_frames(settings: CameraSettings) -> tuple[Mode, list[str]]:
    """The mode, with what the frames showed and any warnings. Raises Error."""
    is_slow = (settings.exposure_s or settings.max_exposure_s or 0) > LONGEST_FRAME_S
    if is_slow or sync_mode(settings):
        CameraSource(settings).close()  # It refuses what the sensor cannot do.
    if sync_mode(settings):
        # A follower would wait for its leader, and a leader would set its followers going.
        settings = replace(settings, controls={**(settings.controls or {}), "SyncMode": 0})
    if is_slow:
        settings = replace(settings, exposure_s=SHORT_EXPOSURE_S, max_exposure_s=None)
    if settings.fps and settings.fps * LONGEST_FRAME_S < 1:
        settings = replace(settings, fps=None)
    warnings = _Warnings(logging.WARNING)
    logging.getLogger("sdcam").addHandler(warnings)
    try:
        with closing(CameraSource(settings)) as source:
            ends_s, missed, levels = [], 0, ""
            for item in source:
                if isinstance(item, Lost):
                    missed += item.count
                if not isinstance(item, Shot):
                    continue
                metadata = item.metadata
                ends_s.append(
                    (metadata.sensor_timestamp_ns or 0) / 1e9 + (metadata.exposure_s or 0)
                )
                if len(ends_s) == TEST_FRAMES:
                    levels = _levels(item)
                    break
                item.release()
    finally:
        logging.getLogger("sdcam").removeHandler(warnings)
    apart_ms = 1000 * np.median(np.diff(ends_s))
    pace = f"{TEST_FRAMES} frames, {apart_ms:.1f} ms apart; {missed} missed"
    return source.mode, [levels, pace, *warnings.lines]


class _Warnings(logging.Handler):
    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(record.getMessage())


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
