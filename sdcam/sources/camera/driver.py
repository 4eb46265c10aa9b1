"""Asks a sensor's kernel driver for what libcamera neither tells nor controls.

A camera's id, as libcamera gives it, is the sensor's place in the device tree.
"""

import fcntl
import os
import struct
from contextlib import suppress
from pathlib import Path

from sdcam.errors import Error

DEVICES, SYSTEM = Path("/dev"), Path("/sys")
# From linux/videodev2.h.
VIDIOC_G_CTRL, VIDIOC_S_CTRL, VIDIOC_QUERYCTRL = 0xC008561B, 0xC008561C, 0xC0445624
WIDE_DYNAMIC_RANGE, VBLANK = 0x009A0915, 0x009E0901
CONTROL = struct.Struct("Ii")  # Its number and its value.
CONTROL_RANGE = struct.Struct("I36xii20x")  # Its number, its least and its most.


def switch_off_hdr(camera_id: str) -> bool:
    """True if it was on; libcamera's list of modes is then out of date.

    A Camera Module 3's frames are not linear under HDR, and the setting outlives its program.
    """
    if "imx708" not in camera_id or (subdevice := _subdevice(camera_id)) is None:
        return False
    off = CONTROL.pack(WIDE_DYNAMIC_RANGE, 0)
    try:
        with (DEVICES / subdevice.name).open("r+b", buffering=0) as node:
            if fcntl.ioctl(node, VIDIOC_G_CTRL, off) == off:
                return False
            fcntl.ioctl(node, VIDIOC_S_CTRL, off)
    except OSError as error:
        raise Error(
            f"cannot make sure that the sensor's HDR is off ({error}); run: "
            f"v4l2-ctl -d {DEVICES / subdevice.name} --set-ctrl wide_dynamic_range=0"
        ) from error
    return True


def idle_lines(camera_id: str) -> tuple[int, int] | None:
    """The fewest and the most that can follow a frame's rows, in the present mode."""
    if subdevice := _subdevice(camera_id):
        with suppress(OSError), (DEVICES / subdevice.name).open("rb", buffering=0) as node:
            answer = fcntl.ioctl(node, VIDIOC_QUERYCTRL, CONTROL_RANGE.pack(VBLANK, 0, 0))
            _, fewest, most = CONTROL_RANGE.unpack(answer)
            return fewest, most
    return None


def trigger_mode(camera_id: str, module: str) -> int:
    """The device tree's value for this camera overrides the module's for all of them."""
    if subdevice := _subdevice(camera_id):
        with suppress(OSError):
            return int.from_bytes((subdevice / "device/of_node/trigger-mode").read_bytes(), "big")
    with suppress(OSError, ValueError):
        return int((SYSTEM / "module" / module / "parameters/trigger_mode").read_text())
    return 0


def is_any_camera_in_use() -> bool:
    """libcamera locks the media devices of a camera that a program has opened.

    Closing a device drops the process's own lock, so only one without a camera may ask.
    """
    for path in DEVICES.glob("media[0-9]*"):
        with suppress(OSError), path.open("rb", buffering=0) as node:
            try:
                os.lockf(node.fileno(), os.F_TEST, 0)
            except (BlockingIOError, PermissionError):
                return True
    return False


def _subdevice(camera_id: str) -> Path | None:
    for subdevice in (SYSTEM / "class/video4linux").glob("v4l-subdev*"):
        if str((subdevice / "device/of_node").resolve()).endswith(camera_id):
            return subdevice
    return None
