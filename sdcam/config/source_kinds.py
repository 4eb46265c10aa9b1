"""The kinds of source that `capture` can record, and all that differs between them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sdcam.sources.base import Source
from sdcam.sources.camera.settings import CameraSettings
from sdcam.sources.camera.source import CameraSource
from sdcam.sources.files import FileSource, RawLayout
from sdcam.sources.fisheye import Fisheye
from sdcam.sources.pipe import Pipe, PipeSource
from sdcam.sources.sim import SimSource
from sdcam.sources.sim_weather import meteor_shower
from sdcam.sources.star_field import StarField

CAMERA = "picamera2"
SourceName = str | Path | Pipe


class Opening(NamedTuple):
    """What a source is opened with."""

    name: SourceName
    camera: CameraSettings | None
    raw: RawLayout | None
    size: tuple[int, int] | None
    fps: float | None


@dataclass(frozen=True, kw_only=True)
class Kind:
    open: Callable[[Opening], Source]
    section: str | None = None
    """The settings that describe it: "camera" or "raw". A simulator takes only a size."""
    own_pace: bool = False
    """Its frames come when they will. Any other kind is paced by `fps`, if that is set."""
    default_fps: float | None = None
    """For one that would otherwise fill the disk at full speed, and never end."""
    stored: bool = False
    """Its frames are in files. They keep their times, and can be read again if a run fails."""


def _camera(opening: Opening) -> Source:
    assert opening.camera
    return CameraSource(opening.camera)


def _pipe(opening: Opening) -> Source:
    assert isinstance(opening.name, Pipe) and opening.raw
    return PipeSource(opening.name, opening.raw, opening.fps)


def _files(opening: Opening) -> Source:
    return FileSource([Path(str(opening.name))], opening.raw)


def _simulator(make: Callable[..., Source]) -> Kind:
    return Kind(
        open=lambda opening: make(opening.size) if opening.size else make(), default_fps=30.0
    )


NAMED = {
    CAMERA: Kind(open=_camera, section="camera", own_pace=True),
    "sim": _simulator(SimSource),
    "sim-stars": _simulator(StarField),
    "sim-meteors": _simulator(meteor_shower),
    "sim-fisheye": _simulator(Fisheye),
}
PIPE = Kind(open=_pipe, section="raw", own_pace=True)
FILES = Kind(open=_files, section="raw", stored=True)


def kind_of(name: SourceName) -> Kind:
    return NAMED[name] if isinstance(name, str) else PIPE if isinstance(name, Pipe) else FILES
