"""The bindings' plain types. picamera2 patches some of them, so they are ordinary classes."""

from collections import namedtuple
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from types import SimpleNamespace

ControlType = Enum("ControlType", "Other Rectangle Size")
StreamRole = Enum("StreamRole", "Raw StillCapture VideoRecording Viewfinder")
Orientation = Enum(
    "Orientation",
    "Rotate0 Rotate0Mirror Rotate180 Rotate180Mirror "
    "Rotate90 Rotate90Mirror Rotate270 Rotate270Mirror",
)
ControlId = namedtuple(
    "ControlId", "name type isArray size", defaults=[ControlType.Other, False, 0]
)
ARRAY_SIZES = {"FrameDurationLimits": 2, "ColourGains": 2, "ColourCorrectionMatrix": 9}
ControlInfo = namedtuple("ControlInfo", "min max default", defaults=[None])
PixelFormat = str


@dataclass
class Size:
    width: int
    height: int


@dataclass
class Rectangle:
    x: int
    y: int
    width: int
    height: int


class Transform:
    def __init__(self, other=None, hflip=False, vflip=False, transpose=False):
        self.hflip = bool(other.hflip if other else hflip)
        self.vflip = bool(other.vflip if other else vflip)
        self.transpose = bool(other.transpose if other else transpose)

    def __str__(self):
        return f"<libcamera.Transform {vars(self)}>"


class ColorSpace:
    YcbcrEncoding = Enum("YcbcrEncoding", "Null")
    Range = Enum("Range", "Full")

    def __init__(self, other):
        name = getattr(other, "primaries", other)
        self.primaries = self.transferFunction = self.ycbcrEncoding = self.range = name

    def __str__(self):
        return f"<libcamera.ColorSpace {self.primaries}>"

    Raw = classmethod(lambda cls: cls("Raw"))
    Sycc = classmethod(lambda cls: cls("Sycc"))
    Rec709 = classmethod(lambda cls: cls("Rec709"))
    Smpte170m = classmethod(lambda cls: cls("Smpte170m"))


@dataclass
class SensorConfiguration:
    bit_depth: int = 0
    output_size: Size | None = None


@dataclass
class FrameMetadata:
    Status = Enum("Status", "Success Error Cancelled Startup")
    status: Status = Status.Success
    sequence: int = 0


@dataclass(eq=False)
class FrameBuffer:
    Plane = SimpleNamespace
    planes: list
    metadata: FrameMetadata = field(default_factory=FrameMetadata)


class Request:
    Status = Enum("Status", "Pending Complete Cancelled")

    def __init__(self, cookie):
        self.cookie = cookie
        self.buffers = {}
        self.reuse()

    def add_buffer(self, stream, buffer):
        self.buffers[stream] = buffer

    def reuse(self):
        self.status = Request.Status.Pending
        self.metadata = {}
        self.controls = {}

    def set_control(self, control, value):
        self.controls[control] = value


def control_id(name):
    return ControlId(name, ControlType.Other, name in ARRAY_SIZES, ARRAY_SIZES.get(name, 0))


class _Controls:
    draft = SimpleNamespace(
        NoiseReductionModeEnum=IntEnum("NoiseReductionModeEnum", "Fast HighQuality Minimal")
    )

    def __getattr__(self, name):
        return control_id(name)


controls = _Controls()
