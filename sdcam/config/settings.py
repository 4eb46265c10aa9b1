"""Every setting of `sdcam capture`, declared once, and checked against the others."""

import ipaddress
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sdcam.codec.decode import METHODS
from sdcam.codec.encoder import Encoder
from sdcam.codec.options import CURVES, LARGEST_PATCH, SCHEMES, Window, checked_step, checked_window
from sdcam.common import values
from sdcam.common.options import Option, build, option, options_of
from sdcam.common.region import Region
from sdcam.common.values import count, nearest, positive_byte_count, positive_duration, whole, word
from sdcam.config.source_kinds import CAMERA, NAMED, PIPE, Kind, SourceName, kind_of
from sdcam.detect.settings import Detection, Mask
from sdcam.errors import InputError
from sdcam.export import TONES
from sdcam.link.keys import Pairing, load_pairing
from sdcam.recording.segments import SegmentWriter
from sdcam.sources.camera.settings import CameraSettings
from sdcam.sources.files import RawLayout
from sdcam.sources.pipe import Pipe
from sdcam.sources.region import read_region
from sdcam.sources.schedule import Hours, Night, Schedule, read_location, read_schedule

Given = dict[str, dict[str, Any]]
"""The values that were set, by section and key."""

BOARD_MODEL = Path("/proc/device-tree/model")
MOST_STACK_PARTS = 16
PAGE_PORT = 8470
PICTURE_SHARE = 10
PICTURE_TYPES = ("jpg", "png", "tiff", "fits", "dng", "npy")


def _source(value: object) -> SourceName:
    if value == "-":
        return Pipe()
    return word(value) if word(value) in NAMED else values.path(value)


def _keyword(value: object, keywords: tuple[str, ...]) -> str | None:
    """Raises InputError for a near miss."""
    close = nearest(word(value), keywords, cutoff=0.7)
    if close and close != word(value):
        raise InputError(f"did you mean {close}?")
    return close


def _window(value: object) -> Window | str | None:
    if keyword := _keyword(value, ("auto", "full")):
        return "auto" if keyword == "auto" else None
    return checked_window(values.several(values.number, "LO:HI, auto or full", ":")(value))


def _step(value: object) -> object:
    _keyword(value, ("auto",))
    checked_step(value)
    return value


def _picture_type(value: object) -> str:
    spelled = word(value).removeprefix(".")
    return values.choice(PICTURE_TYPES, {"jpeg": "jpg", "tif": "tiff"}.get(spelled, spelled))


def _listen(value: object) -> tuple[str, int] | str:
    if ":" not in word(value) and (keyword := _keyword(value, ("auto", "off"))):
        return keyword
    host, port = values.parse_address(word(value), PAGE_PORT)
    return host.strip("[]"), port


def _token(value: object) -> str:
    if not re.fullmatch(r"[\w.~+/=-]{12,256}", values.text(value), re.ASCII):
        raise InputError(
            "expected 12 to 256 letters, digits or any of ._~+/=-; "
            "make one with: openssl rand -hex 16"
        )
    return values.text(value)


@dataclass(frozen=True, kw_only=True)
class Capture:
    source: SourceName = option(
        "--source SOURCE",
        _source,
        "`picamera2` for the camera (the default on a Pi), `sim`, `sim-stars`, `sim-meteors`, "
        "`sim-fisheye`, a file or folder, or a FIFO or `-` for raw frames on standard input",
        required=True,
    )
    output: Path = option("-o --output DIR", values.path, "the recording's folder", required=True)
    frames: int | None = option(
        "--frames N", count, "stop after N frames, dropped ones included", unset="none"
    )
    duration: float | None = option(
        "--duration TIME", positive_duration, "stop after this long, such as 1h30m", unset="none"
    )
    fps: float | None = option(
        "--fps F", values.positive, "frames a second; `auto` is as fast as they come", unset="auto"
    )
    roi: Region | None = option(
        "--roi X,Y,W,H",
        read_region,
        "record only this part: its first column and row, its width and its height",
        unset="none",
    )
    schedule: str | Hours | None = option(
        "--schedule WHEN",
        read_schedule,
        "`night` is from dusk to dawn; or give local hours, such as `21:00-05:30`",
        unset="always",
    )
    location: tuple[float, float] | None = option(
        "--location LAT,LON",
        read_location,
        "for `night`, in degrees; south and west are negative",
        unset="none",
    )
    interval: float | None = option(
        "--interval TIME",
        positive_duration,
        "take a frame, or a deep one, this often",
        unset="none",
    )
    coadd: int | None = option(
        "--coadd N", count, "store the mean of each N frames, as one deep frame", unset="none"
    )

    @property
    def kind(self) -> Kind:
        return kind_of(self.source)

    @property
    def live(self) -> bool:
        """True if frames come at their own pace."""
        return self.kind.own_pace or self.fps is not None


@dataclass(frozen=True, kw_only=True)
class Triggering(Detection):
    enabled: bool = option("--trigger", values.switch, "keep single frames only around an event")
    pre_roll: float = option("--pre-roll TIME", values.duration, "keep this much before it", "1s")
    post_roll: float = option("--post-roll TIME", values.duration, "and this much after it", "1s")
    ring_size: int = option(
        "--ring-size SIZE", positive_byte_count, "memory for the frames before an event", "96MB"
    )
    budget: int | None = option(
        "--event-budget SIZE",
        positive_byte_count,
        "the most that events may take in an hour; `auto` is a twentieth of the room",
        unset="auto",
    )


QUANTIZER = (
    Option(
        "--step STEP",
        _step,
        "`auto`, a multiple of the noise such as `1.5sigma`, or counts; replaces bits and window",
        unset="none",
    ),
    Option(
        "--max-bits B",
        values.positive,
        "with a step, the most bits a pixel in any frame",
        unset="none",
    ),
    Option("--bits N", whole(1, 8), "without a step, a fixed 1 to 8 bits a pixel", "3"),
    Option("--scheme NAME", SCHEMES, "where each sample's error goes", "2d"),
    Option("--order N", whole(1, 3), "up to 2 for `2d`, and 3 for `column` and `row`", "1"),
    Option("--window RANGE", _window, "what the codes cover: `LO:HI`, `auto` or `full`", "auto"),
    Option("--curve NAME", CURVES, "the spacing of the levels", "linear"),
    Option("--patch N", whole(1, LARGEST_PATCH), "reset the state every N×N pixels", unset="none"),
    Option("--fine-tail", values.switch, "keep each line's last states, for the paper's class 3"),
)
"""Keywords of `Encoder`, for `encode`, `capture` and `compare`."""


def encoder_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """Only those that were given. Unlike `Encoder`, the commands fit the window by default."""
    keywords = {o.key: given[o.key] for o in QUANTIZER if o.key in given}
    if keywords.get("step") is None and keywords.get("scheme") != "spacetime":
        return {"window": "auto"} | keywords
    # To `Encoder`, the whole range is no window at all.
    return keywords | {"window": "auto"} if "window" in keywords else keywords


@dataclass(frozen=True, kw_only=True)
class Storage:
    quota: int | None = option(
        "--quota SIZE",
        positive_byte_count,
        "the most that a camera's segments and pictures may hold, such as 20GB",
        unset="none",
    )
    min_free: int = option(
        "--min-free SIZE", values.byte_count, "leave this much of the disk free", "200MB"
    )
    when_full: str = option("--when-full DO", ("stop", "delete-oldest"), "at either limit", "stop")
    segment_size: int = option(
        "--segment-size SIZE", positive_byte_count, "start a new segment at this size", "256MB"
    )
    segment_time: float = option(
        "--segment-time TIME", positive_duration, "start a new segment at this age", "10min"
    )
    sync_time: float = option(
        "--sync-time TIME",
        positive_duration,
        "how often to flush; a power cut loses about this much, plus the queue",
        "2s",
    )
    queue_size: int = option(
        "--queue-size SIZE",
        positive_byte_count,
        "memory for frames that wait for the disk; it always admits one",
        "80MB",
    )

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

    def writer(self, folder: Path, *, beside_pictures: bool = False) -> SegmentWriter:
        return SegmentWriter(
            folder,
            segment_bytes=self.segment_size,
            segment_seconds=self.segment_time,
            sync_seconds=self.sync_time,
            quota_bytes=self.segment_quota(beside_pictures=beside_pictures),
            min_free_bytes=self.min_free,
            delete_oldest=self.delete_oldest,
        )


SEND = Option(
    "--send FILE",
    values.path,
    "offload to the host that made this file with `sdcam pair`; the folder is then a spool",
    unset="none",
)


@dataclass(frozen=True, kw_only=True)
class Pictures:
    every: int = option(
        "--picture-every N", count, "write a picture to `pictures/` every N frames", unset="none"
    )
    stack: int = option(
        "--picture-stack N", count, "frames averaged in each; alone, it sets `every` too", "1"
    )
    type: str = option("--picture-type TYPE", _picture_type, ", ".join(PICTURE_TYPES), "jpg")
    method: str = option("--picture-method NAME", METHODS, "the decoder for single frames", "fast")
    look: str = option("--picture-look NAME", TONES, "for JPEG, PNG and TIFF", "auto")
    keep: int | None = option("--picture-keep N", count, "delete all but the newest N", unset="all")

    def __post_init__(self) -> None:
        parts = min(max(round(self.stack / self.every), 1), MOST_STACK_PARTS)
        if self.stack > self.every and self.stack != parts * self.every:
            raise InputError(
                f"a stack that overlaps the last one must be 2 to {MOST_STACK_PARTS} times "
                f"pictures.every; the nearest to {self.stack} is {parts * self.every}"
            )


@dataclass(frozen=True, kw_only=True)
class Page:
    listen: tuple[str, int] | str = option(
        "--page ADDRESS",
        _listen,
        f"`HOST:PORT`, a port on loopback, or `off`; `auto` is port {PAGE_PORT} for a live source",
        "auto",
    )
    token: str | None = option(
        "--token TEXT",
        _token,
        "the page's password, of 12 characters or more, which any address but loopback needs; "
        "prefer the file, since other users can see flags",
        secret=True,
    )
    allow_changes: bool = option(
        "--allow-changes",
        values.switch,
        "let the page change the camera's exposure, gain and focus; it needs the token",
    )

    def __post_init__(self) -> None:
        if self.allow_changes and not self.token:
            raise InputError(
                "changes from the page need a token, on loopback too; "
                "set page.token or pass --token (make one with: openssl rand -hex 16)"
            )
        if isinstance(self.listen, tuple) and not is_loopback(self.listen[0]) and not self.token:
            raise InputError(
                f"a page on {self.listen[0]} shows the camera to the network; "
                "set page.token or pass --token (make one with: openssl rand -hex 16)"
            )


SECTIONS = {
    "capture": options_of(Capture),
    "camera": options_of(CameraSettings),
    "raw": options_of(RawLayout),
    "quantizer": QUANTIZER,
    "trigger": options_of(Triggering),
    "storage": options_of(Storage),
    "link": (SEND,),
    "pictures": options_of(Pictures),
    "page": options_of(Page),
}


@dataclass(frozen=True, kw_only=True)
class Config:
    capture: Capture
    schedule: Schedule | None
    camera: CameraSettings | None
    """None for the other sources."""
    raw: RawLayout | None
    sim_size: tuple[int, int] | None
    buffers: int | None
    quantizer: dict[str, Any]
    """Keywords for `Encoder`."""
    trigger: Triggering | None
    storage: Storage
    pairing: Pairing | None
    pictures: Pictures | None
    page: Page

    @property
    def coadd(self) -> int | None:
        """Beside a trigger, an interval's frames are deep frames of one, and so are told apart."""
        return self.capture.coadd or (1 if self.trigger and self.capture.interval else None)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def checked_config(given: Given) -> Config:
    """Raises InputError for settings that are missing or do not fit together."""
    if "output" not in given["capture"]:
        raise InputError("name the recording's folder with -o DIR, or set output in [capture]")
    source = given["capture"].get("source") or _camera()
    if isinstance(source, Path) and not source.exists():
        close = nearest(source.name, NAMED, cutoff=0.6)
        advice = f"did you mean {close}?" if close else "check the name"
        raise InputError(f"the source {source} does not exist; {advice}")
    if isinstance(source, Path) and source.is_fifo():
        source = Pipe(source)
    kind = kind_of(source)
    if kind is PIPE and "size" not in given["raw"]:
        raise InputError("a pipe's frames need describing, as in --size 1280x720 --format R8")
    capture = build(Capture, given["capture"], source=source)
    if capture.fps is None and capture.frames is None:
        capture = replace(capture, fps=kind.default_fps)
    quantizer = encoder_keywords(given["quantizer"])
    Encoder(**quantizer)
    camera = given["camera"]
    from_capture = {"fps": capture.fps, "roi": capture.roi}
    trigger = build(Triggering, given["trigger"])
    if trigger.enabled and trigger.mask:
        Mask(trigger.mask)
    return Config(
        capture=capture,
        schedule=_schedule(capture),
        camera=build(CameraSettings, camera, **from_capture) if kind.section == "camera" else None,
        raw=raw_layout(given["raw"]) if kind.section == "raw" else None,
        sim_size=camera.get("size"),
        buffers=camera.get("buffers"),
        quantizer=quantizer,
        trigger=trigger if trigger.enabled else None,
        storage=build(Storage, given["storage"]),
        pairing=load_pairing(send) if (send := given["link"].get("send")) else None,
        pictures=picture_settings(given["pictures"]),
        page=build(Page, given["page"]),
    )


def _schedule(capture: Capture) -> Schedule | None:
    if capture.schedule and capture.kind.stored:
        raise InputError("files are played once, and keep no schedule; give --schedule always")
    if not isinstance(capture.schedule, str):
        return capture.schedule
    if capture.location is None:
        raise InputError("the night depends on the place; give --location LAT,LON, as in 51.5,-0.1")
    return Night(*capture.location)


def _camera() -> str:
    if not (BOARD_MODEL.is_file() and b"Raspberry Pi" in BOARD_MODEL.read_bytes()):
        raise InputError(
            "this is not a Raspberry Pi, so there is no default source; pass --source sim for a "
            "simulated camera, --source PATH for files, or --source picamera2"
        )
    return CAMERA


def raw_layout(given: dict[str, Any]) -> RawLayout | None:
    """None if none of its options was given."""
    layout = build(RawLayout, given)
    return None if layout == RawLayout() else layout


def picture_settings(given: dict[str, Any]) -> Pictures | None:
    every = given.get("every", given.get("stack"))
    return None if every is None else build(Pictures, given, every=every)
