"""The settings with their defaults, checked against each other."""

import ipaddress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sdcam.codec.encoder import Encoder
from sdcam.common.values import nearest
from sdcam.config.load import Given
from sdcam.config.table import CAMERA, SIM
from sdcam.errors import InputError
from sdcam.link.keys import Pairing, load_pairing
from sdcam.sources.camera.settings import CameraSettings
from sdcam.sources.files import RawLayout

BOARD_MODEL = Path("/proc/device-tree/model")
MOST_STACK_PARTS = 16
PICTURE_SHARE = 10
SIM_FPS = 30.0


@dataclass(frozen=True, kw_only=True)
class Capture:
    source: str | Path
    output: Path
    frames: int | None = None
    duration: float | None = None
    fps: float | None = None

    @property
    def live(self) -> bool:
        """True if frames come at their own pace, so that nothing may hold them up."""
        return self.source == CAMERA or self.fps is not None


@dataclass(frozen=True, kw_only=True)
class Storage:
    quota: int | None = None
    min_free: int = 200_000_000
    when_full: str = "stop"
    segment_size: int = 256_000_000
    segment_time: float = 600.0
    sync_time: float = 2.0
    queue_size: int = 80_000_000

    @property
    def delete_oldest(self) -> bool:
        return self.when_full == "delete-oldest"

    @property
    def picture_quota(self) -> int | None:
        return self.quota and self.quota // PICTURE_SHARE

    def segment_quota(self, *, beside_pictures: bool) -> int | None:
        """What the pictures leave of the quota."""
        if self.quota and self.picture_quota and beside_pictures:
            return self.quota - self.picture_quota
        return self.quota


@dataclass(frozen=True, kw_only=True)
class Pictures:
    every: int
    stack: int = 1
    type: str = "jpg"
    method: str = "fast"
    look: str = "auto"
    keep: int | None = None

    def __post_init__(self) -> None:
        parts = min(max(round(self.stack / self.every), 1), MOST_STACK_PARTS)
        if self.stack > self.every and self.stack != parts * self.every:
            raise InputError(
                f"a stack that overlaps the last one must be 2 to {MOST_STACK_PARTS} times "
                f"pictures.every; the nearest to {self.stack} is {parts * self.every}"
            )


@dataclass(frozen=True, kw_only=True)
class Page:
    listen: tuple[str, int] | str = "auto"
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.listen, tuple) and not is_loopback(self.listen[0]) and not self.token:
            raise InputError(
                f"a page on {self.listen[0]} shows the camera to the network; "
                "set page.token or pass --token (make one with: openssl rand -hex 16)"
            )


@dataclass(frozen=True, kw_only=True)
class Config:
    capture: Capture
    camera: CameraSettings | None = None
    """None for the other sources."""
    raw: RawLayout | None = None
    sim_size: tuple[int, int] | None = None
    buffers: int | None = None
    quantizer: dict[str, Any] = field(default_factory=dict)
    """Keywords for `Encoder`."""
    storage: Storage = field(default_factory=Storage)
    pairing: Pairing | None = None
    pictures: Pictures | None = None
    page: Page = field(default_factory=Page)

    @property
    def segment_quota(self) -> int | None:
        return self.storage.segment_quota(beside_pictures=self.pictures is not None)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def checked_config(given: Given) -> Config:
    """Raises InputError for settings that are missing or do not fit together."""
    if "output" not in given["capture"]:
        raise InputError("name the recording's folder with -o DIR, or set output in [capture]")
    source: Any = given["capture"].get("source") or _camera()
    if isinstance(source, Path) and not source.exists():
        close = nearest(source.name, (CAMERA, SIM), cutoff=0.6)
        advice = f"did you mean {close}?" if close else "check the name"
        raise InputError(f"the source {source} does not exist; {advice}")
    capture = Capture(**given["capture"] | {"source": source})
    if capture.source == SIM and capture.fps is None and capture.frames is None:
        capture = replace(capture, fps=SIM_FPS)  # Or it would fill the disk at full speed.
    quantizer: dict[str, Any] = {"window": "auto"} | given["quantizer"]
    Encoder(**quantizer)
    from_files = isinstance(capture.source, Path)
    return Config(
        capture=capture,
        camera=_camera_settings(given["camera"], capture.fps) if capture.source == CAMERA else None,
        raw=RawLayout(**given["raw"]) if from_files and given["raw"] else None,
        sim_size=given["camera"].get("size") if capture.source == SIM else None,
        buffers=given["camera"].get("buffers"),
        quantizer=quantizer,
        storage=Storage(**given["storage"]),
        pairing=load_pairing(send) if (send := given["link"].get("send")) else None,
        pictures=_pictures(given["pictures"]),
        page=Page(**given["page"]),
    )


def _camera() -> str:
    if not (BOARD_MODEL.is_file() and b"Raspberry Pi" in BOARD_MODEL.read_bytes()):
        raise InputError(
            "this is not a Raspberry Pi, so there is no default source; pass --source sim for a "
            "simulated camera, --source PATH for files, or --source picamera2"
        )
    return CAMERA


def _camera_settings(given: dict[str, Any], fps: float | None) -> CameraSettings:
    others = {key: value for key, value in given.items() if key != "exposure"}
    return CameraSettings(fps=fps, exposure_s=given.get("exposure"), **others)


def _pictures(given: dict[str, Any]) -> Pictures | None:
    every = given.get("every", given.get("stack"))
    return None if every is None else Pictures(**given | {"every": every})
