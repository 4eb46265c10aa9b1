"""Switches off the HDR of a Camera Module 3, whose frames are not linear under it.

The setting outlives the program that made it, and libcamera has no control for it.
"""

import fcntl
import struct
from pathlib import Path

from sdcam.errors import Error

SUBDEVICES = Path("/sys/class/video4linux")
# From linux/videodev2.h. The argument is the control's number and its value.
VIDIOC_G_CTRL, VIDIOC_S_CTRL = 0xC008561B, 0xC008561C
WIDE_DYNAMIC_RANGE = 0x009A0915
CONTROL = struct.Struct("Ii")


def switch_off_hdr(camera_id: str, devices: Path) -> bool:
    """True if it was on; libcamera's list of modes is then out of date.

    `camera_id` is libcamera's, which is the sensor's place in the device tree.
    """
    if "imx708" not in camera_id:
        return False
    for subdevice in SUBDEVICES.glob("v4l-subdev*"):
        if not str((subdevice / "device/of_node").resolve()).endswith(camera_id):
            continue
        off = CONTROL.pack(WIDE_DYNAMIC_RANGE, 0)
        try:
            with (devices / subdevice.name).open("r+b", buffering=0) as node:
                if fcntl.ioctl(node, VIDIOC_G_CTRL, off) == off:
                    return False
                fcntl.ioctl(node, VIDIOC_S_CTRL, off)
        except OSError as error:
            raise Error(
                f"cannot make sure that the sensor's HDR is off ({error}); run: "
                f"v4l2-ctl -d {devices / subdevice.name} --set-ctrl wide_dynamic_range=0"
            ) from error
        return True
    return False
