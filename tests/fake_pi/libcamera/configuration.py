"""What a pipeline grants, which is not always what it was asked for."""

from dataclasses import astuple
from enum import Enum
from types import SimpleNamespace

import numpy as np

from . import board
from .sensors import flipped, to_bytes
from .values import Orientation, Size, StreamRole


def format_name(cfa, depth, packed):
    return (f"S{cfa}" if cfa else "R") + str(depth) + ("_CSI2P" if packed and depth > 8 else "")


class StreamConfiguration:
    def __init__(self, sensor, role):
        self.role = role
        self.stream = object()
        sizes = {}
        for mode in sensor.modes:
            name = "MJPEG" if sensor.is_usb else format_name(sensor.cfa, mode.depth, packed=True)
            sizes.setdefault(name, []).append(Size(*mode.size))
        self.formats = SimpleNamespace(pixel_formats=list(sizes), sizes=sizes.get)


class CameraConfiguration:
    Status = Enum("Status", "Valid Adjusted Invalid")

    def __init__(self, sensor, roles):
        self.sensor = sensor
        self.streams = [StreamConfiguration(sensor, role) for role in roles]
        self.raw = next((stream for stream in self if stream.role == StreamRole.Raw), None)
        self.orientation = Orientation.Rotate0
        self.sensor_config = None

    def __iter__(self):
        return iter(self.streams)

    def at(self, index):
        return self.streams[index]

    def validate(self):
        for stream in self:
            stream.stride = 4 * stream.size.width
            stream.frame_size = stream.stride * stream.size.height
        if self.raw is None:
            return self.Status.Valid
        wanted = astuple(self.sensor_config.output_size), self.sensor_config.bit_depth
        self.mode = next((mode for mode in self.sensor.modes if mode[:2] == wanted), None)
        if self.mode is None:
            return self.Status.Invalid

        turn = self.orientation
        hflip = turn in (Orientation.Rotate0Mirror, Orientation.Rotate180)
        vflip = turn in (Orientation.Rotate180Mirror, Orientation.Rotate180)
        self.flips = hflip != self.sensor.upside_down, vflip != self.sensor.upside_down
        raw = self.raw
        raw.pixel_format = self._granted_format(packed="_" in raw.pixel_format)
        raw.size = Size(*self.mode.size)
        row = to_bytes(np.zeros((1, raw.size.width), np.uint16), raw.pixel_format, self.mode.depth)
        alignment = 64 if board.current.model == "pi5" else 32
        raw.stride = -(-row.size // alignment) * alignment
        raw.frame_size = raw.stride * raw.size.height
        return self.Status.Adjusted

    def _granted_format(self, packed):
        cfa = self.sensor.cfa
        if cfa:
            cfa = "".join(flipped(np.reshape(list(cfa), (2, 2)), *self.flips).flat)
        if board.current.model == "pi4":
            return format_name(cfa, self.mode.depth, packed)
        if packed or board.current.only_compresses:
            return f"{cfa or 'MONO'}_PISP_COMP1"
        return format_name(cfa, 16, packed=False)
