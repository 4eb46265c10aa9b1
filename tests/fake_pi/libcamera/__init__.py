"""libcamera's Python bindings, as far as picamera2 uses them, over a simulated Pi.

It follows the rpi/vc4 and rpi/pisp pipelines, traps included: substituted modes and formats,
flipped Bayer order, dirty padding, buffers overwritten after release, late controls, exposures
cut to the frame's length, withheld first frames, silence after a timeout, buffers of its own that
are taken only at the start, and a tuning and a list of modes that are read only once.
"""

import sys

from . import surroundings
from .camera import Camera, CameraManager
from .configuration import CameraConfiguration
from .values import *  # noqa: F403

__all__ = ["Camera", "CameraConfiguration", "CameraManager"]

_libcamera = sys.modules[__name__]
surroundings.install()
