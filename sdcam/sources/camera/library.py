"""Imports picamera2 and opens a camera, naming the cause when either fails."""

import errno
import importlib
import json
import logging
import os
import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sdcam.errors import Error, InputError
from sdcam.sources.camera import driver
from sdcam.sources.camera.settings import LONGEST_AUTOMATIC_S, CameraSettings

log = logging.getLogger(__name__)

HEAPS = ("dma_heap/vidbuf_cached", "dma_heap/linux,cma")
DEVICE_PATTERNS = ("media[0-9]*", "video[0-9]*", "v4l-subdev*", *HEAPS)
NUMPY_CLASH_SIGNS = ("numpy.dtype size changed", "multiarray failed to import", "_ARRAY_API")
# Where automatic exposure stops in the tunings that libcamera ships.
USUAL_LONGEST_S = 0.0667
MONO = 4
TUNING_VARIABLE = "LIBCAMERA_RPI_TUNING_FILE"
NO_CAMERA = (
    "no camera was found; with the power off, reseat the ribbon cable at both ends, "
    "and check camera_auto_detect or the dtoverlay in /boot/firmware/config.txt"
)


def import_picamera2() -> ModuleType:
    # Otherwise libcamera reports every step on stderr.
    os.environ.setdefault("LIBCAMERA_LOG_LEVELS", "*:WARN")
    try:
        picamera2 = importlib.import_module("picamera2")
    except Exception as error:
        raise Error(_why_import_failed(error)) from error
    if not hasattr(picamera2.Picamera2, "cancel_all_and_flush"):
        raise Error("picamera2 is older than 0.3.20; run: sudo apt update && sudo apt full-upgrade")
    return picamera2


def numpy_clash(package: str, error: Exception) -> str | None:
    """The diagnosis, if that is why a package failed to import."""
    if not any(sign in str(error) for sign in NUMPY_CLASH_SIGNS):
        return None
    return (
        f"numpy clash: numpy {np.__version__} in {Path(np.__file__).parent.parent} hides the "
        f"one that {package} was built for; install sdcam with deploy/install.sh, or run: "
        "pip uninstall numpy opencv-python opencv-python-headless"
    )


def _why_import_failed(error: Exception) -> str:
    if clash := numpy_clash("picamera2", error):
        return clash
    if isinstance(error, ModuleNotFoundError):
        return (
            f"the camera needs picamera2, and this Python has no module '{error.name}'; on a Pi, "
            "run deploy/install.sh, or apt install python3-picamera2 and use a venv made with "
            "--system-site-packages; without a camera, try --source sim"
        )
    return f"picamera2 fails to import ({error!r}); run: sudo apt update && sudo apt full-upgrade"


class OutOfMemoryError(Error):
    """The camera's buffers do not fit."""


def open_camera(picamera2: ModuleType, settings: CameraSettings, **options: Any) -> Any:
    """A Picamera2 that is ready to configure. The options are its own."""
    # picamera2 opens its heap last, and a failure then leaves the camera half open.
    if problem := _denied(_devices(HEAPS)[:1]):
        raise Error(problem)
    # Listing the cameras first would make libcamera load its default tuning and keep it.
    tuning = settings.tuning_file and _load_tuning(picamera2, settings.tuning_file)
    # libcamera reads the tuning and the modes once, and both may have to change once the camera
    # is known and ours. Closing it makes libcamera look again.
    camera = _open(picamera2, settings, tuning=tuning, **options)
    try:
        if had_hdr := driver.switch_off_hdr(camera.camera.id):
            log.info("switched off the sensor's HDR, which an earlier program had left on")
        longer = _longer_automatic_exposure(picamera2, settings, camera.camera_properties, tuning)
    except BaseException:
        camera.close()
        raise
    if not (had_hdr or longer):
        return camera
    camera.close()
    return _open(picamera2, settings, tuning=longer or tuning, **options)


def _longer_automatic_exposure(
    picamera2: ModuleType, settings: CameraSettings, properties: dict[str, Any], tuning: Any
) -> Any:
    """A tuning that lets libcamera expose for longer, if one is needed. No control can."""
    is_ours = settings.exposure_s or settings.max_exposure_s or settings.max_gain
    is_raw = "ColorFilterArrangement" in properties
    if is_ours or not is_raw or (settings.fps or 0) * USUAL_LONGEST_S >= 1:
        return None
    mono = properties["ColorFilterArrangement"] == MONO
    name = f"{properties.get('Model')}{'_mono' if mono else ''}"
    try:
        tuning = tuning or picamera2.Picamera2.load_tuning_file(f"{name}.json")
        control = picamera2.Picamera2.find_tuning_algo(tuning, "rpi.agc")
        stages_us = control.get("channels", [control])[0]["exposure_modes"]["normal"]["shutter"]
        stages_us[-1] = max(stages_us[-1], round(LONGEST_AUTOMATIC_S * 1e6))
    except (RuntimeError, OSError, ValueError, LookupError, StopIteration):
        log.info("automatic exposure stops where the tuning says; --max-exposure can go further")
        return None
    return tuning


def _open(picamera2: ModuleType, settings: CameraSettings, **options: Any) -> Any:
    index = settings.index
    if isinstance(index, str):
        index = _index_of(picamera2, settings, options.get("tuning"))
    upstream_log = logging.getLogger("picamera2.picamera2")
    upstream_log.disabled = True  # It only repeats the exception.
    try:
        camera = picamera2.Picamera2(index, **options)
    except (IndexError, RuntimeError, OSError) as error:
        raise Error(_why_open_failed(picamera2, settings, error)) from error
    finally:
        upstream_log.disabled = False
    return camera


def _index_of(picamera2: ModuleType, settings: CameraSettings, tuning: Any) -> int:
    # The listing is when libcamera reads its tuning, so that must be in place as picamera2 puts it.
    with tempfile.NamedTemporaryFile("w") if tuning else nullcontext() as file:
        os.environ.pop(TUNING_VARIABLE, None)
        if file:
            json.dump(tuning, file)
            file.flush()
            os.environ[TUNING_VARIABLE] = file.name
        cameras = picamera2.Picamera2.global_camera_info()
    fitting = [index for index, info in enumerate(cameras) if settings.names(index, info["Id"])]
    if len(fitting) != 1:
        raise Error(_why_not_one(cameras, settings, len(fitting)))
    return fitting[0]


def _load_tuning(picamera2: ModuleType, path: Path) -> Any:
    """A bare name that is not in the current folder is looked up among libcamera's own files."""
    folder = str(path.parent) if path.exists() else None
    try:
        return picamera2.Picamera2.load_tuning_file(path.name if folder else str(path), folder)
    except (RuntimeError, OSError, ValueError) as error:
        raise InputError(
            f"cannot read the tuning file {path} ({error}); give the path of a libcamera tuning "
            "file, or the name of one under /usr/share/libcamera/ipa/rpi"
        ) from error


def _why_open_failed(picamera2: ModuleType, settings: CameraSettings, error: Exception) -> str:
    cause = error.__cause__ or error.__context__ or error
    cameras = picamera2.Picamera2.global_camera_info()
    if not any(settings.names(index, info["Id"]) for index, info in enumerate(cameras)):
        return _why_not_one(cameras, settings, 0)
    if "busy" in str(cause).lower():
        return (
            f"camera {settings.index} is in use by another program; "
            "if that is the service, run: sudo systemctl stop sdcam-camera"
        )
    return f"cannot open camera {settings.index} ({cause}); run 'sdcam doctor'"


def _why_not_one(cameras: Sequence[Any], settings: CameraSettings, fitting: int) -> str:
    if not cameras:
        tuning = f", and that {settings.tuning_file} suits it" if settings.tuning_file else ""
        return permission_problem() or NO_CAMERA + tuning
    found = ", ".join(f"{index} ({info.get('Model')})" for index, info in enumerate(cameras))
    if isinstance(settings.index, str):
        found = ", ".join(info["Id"] for info in cameras)
    count = "more than one" if fitting else "no"
    return f"there is {count} camera {settings.index}; choose one of {found}"


def camera_devices() -> list[Path]:
    """The device nodes that libcamera may open."""
    return _devices(DEVICE_PATTERNS)


def _devices(patterns: Sequence[str]) -> list[Path]:
    return [node for pattern in patterns for node in sorted(driver.DEVICES.glob(pattern))]


def permission_problem() -> str | None:
    """Without access to these nodes, libcamera reports no cameras rather than an error."""
    return _denied(camera_devices())


def _denied(nodes: Sequence[Path]) -> str | None:
    denied = [node for node in nodes if not os.access(node, os.R_OK | os.W_OK)]
    if not denied:
        return None
    others = f" and {len(denied) - 1} more camera devices" if len(denied) > 1 else ""
    return (
        f"no permission to use {denied[0]}{others}; "
        "run: sudo usermod -aG video $USER, then log in again"
    )


def explain_refusal(error: Exception, step: str, size: tuple[int, int], buffers: int) -> Error:
    """picamera2 takes its buffers while configuring, and libcamera more while starting."""
    if not any(sign in str(error) for sign in (os.strerror(errno.ENOMEM), "failed to allocate")):
        return Error(f"the camera {step} ({error}); run 'sdcam doctor'")
    return OutOfMemoryError(
        f"the camera's memory cannot hold {buffers} buffers of {size[0]}x{size[1]} (errno 12); "
        "choose a smaller mode with --size, or raise CMA in /boot/firmware/config.txt, as in "
        "dtoverlay=vc4-kms-v3d,cma-320, and reboot"
    )
