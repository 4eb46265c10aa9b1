"""Every setting: its place in the file, its flag, and how its value is read."""

from dataclasses import dataclass
from pathlib import Path

from sdcam.codec.decode import METHODS
from sdcam.codec.options import CURVES, LARGEST_PATCH, SCHEMES, Window, checked_window, parse_window
from sdcam.common import values as read
from sdcam.errors import InputError
from sdcam.export import TONES
from sdcam.sources.camera.settings import BIT_DEPTHS, BUFFER_COUNTS

CAMERA, SIM = "picamera2", "sim"
PICTURE_TYPES = ("jpg", "png", "tiff", "fits", "dng", "npy")


@dataclass(frozen=True)
class Setting:
    key: str
    read: read.Reader[object]
    usage: str
    """The flag, then the name of its value if it takes one."""
    help: str = ""
    """Empty for the flags that other commands have too."""

    @property
    def flag(self) -> str:
        return self.usage.split()[0]


def _source(value: object) -> str | Path:
    return read.word(value) if read.word(value) in (CAMERA, SIM) else read.path(value)


def _sensor_depth(value: object) -> int:
    return int(read.choice([str(depth) for depth in BIT_DEPTHS])(read.whole(8, 16)(value)))


def _listen(value: object) -> tuple[str, int] | str:
    return read.word(value) if read.word(value) in ("auto", "off") else read.listen_address(value)


def _picture_type(value: object) -> str:
    spelled = read.word(value).removeprefix(".")
    return read.choice(PICTURE_TYPES)({"jpeg": "jpg", "tif": "tiff"}.get(spelled, spelled))


def _window(value: object) -> Window | str | None:
    if isinstance(value, list):
        return checked_window(value)
    if read.word(value) not in ("auto", "full") and (
        close := read.nearest(read.word(value), ("auto", "full"), cutoff=0.6)
    ):
        raise InputError(f"did you mean {close}?")
    return parse_window(read.word(value))


# fmt: off
SECTIONS: dict[str, tuple[Setting, ...]] = {
    "capture": (
        Setting("source", _source, "--source picamera2|sim|PATH",
                "the camera (the default on a Pi), a simulated one, or a file or folder"),
        Setting("output", read.path, "--output DIR", "the recording's folder"),
        Setting("frames", read.unless("none", read.whole(1)), "--frames N",
                "stop after N frames, dropped ones included"),
        Setting("duration", read.unless("none", read.seconds), "--duration TIME",
                "stop after this long, such as 90s or 8h"),
        Setting("fps", read.unless("auto", read.positive), "--fps F",
                "frames a second (default: as fast as they come)"),
    ),
    "camera": (
        Setting("index", read.whole(0), "--camera N", "which camera (default: 0)"),
        Setting("size", read.unless("auto", read.size), "--size"),
        Setting("bit_depth", read.unless("auto", _sensor_depth), "--bit-depth"),
        Setting("exposure", read.unless("auto", read.seconds), "--exposure TIME",
                "such as 1/200, 20ms or 2min (default: auto)"),
        Setting("gain", read.unless("auto", read.positive), "--gain G",
                "analogue gain (default: auto)"),
        Setting("colour_gains", read.unless("auto", read.gains), "--colour-gains RED,BLUE",
                "white balance, stored for developing (default: auto)"),
        Setting("focus", read.unless("none", read.number), "--focus DIOPTRES",
                "a motorised lens's position; 0 is infinity"),
        Setting("hflip", read.switch, "--hflip", "mirror left and right"),
        Setting("vflip", read.switch, "--vflip", "mirror top and bottom"),
        Setting("buffers", read.whole(BUFFER_COUNTS[0], BUFFER_COUNTS[-1]), "--buffers N",
                "frames that may wait for the quantizer (default: 6)"),
        Setting("tuning_file", read.unless("none", read.path), "--tuning-file FILE",
                "a libcamera tuning file, such as imx219_noir.json"),
    ),
    "raw": (
        Setting("size", read.size, "--size"),
        Setting("format", read.text, "--format"),
        Setting("stride", read.whole(1), "--stride"),
        Setting("bit_depth", read.whole(8, 16), "--bit-depth"),
        Setting("black_level", read.number, "--black-level"),
    ),
    "quantizer": (
        Setting("bits", read.whole(1, 8), "--bits"),
        Setting("scheme", read.choice(SCHEMES), "--scheme"),
        Setting("order", read.whole(1, 3), "--order"),
        Setting("window", _window, "--window"),
        Setting("curve", read.choice(CURVES), "--curve"),
        Setting("patch", read.unless("none", read.whole(1, LARGEST_PATCH)), "--patch"),
        Setting("fine_tail", read.switch, "--fine-tail"),
    ),
    "storage": (
        Setting("quota", read.unless("none", read.positive_byte_count), "--quota SIZE",
                "the most that the folder may hold, such as 20GB (default: none)"),
        Setting("min_free", read.byte_count, "--min-free SIZE",
                "leave this much of the disk free (default: 200MB)"),
        Setting("when_full", read.choice(("stop", "delete-oldest")),
                "--when-full stop|delete-oldest", "at either limit (default: stop)"),
        Setting("segment_size", read.positive_byte_count, "--segment-size SIZE",
                "start a new file at this size (default: 256MB)"),
        Setting("segment_time", read.seconds, "--segment-time TIME",
                "or at this age (default: 10min)"),
        Setting("sync_time", read.seconds, "--sync-time TIME",
                "how often to flush to the disk (default: 2s)"),
        Setting("queue_size", read.positive_byte_count, "--queue-size SIZE",
                "memory for frames that wait for the disk (default: 80MB)"),
    ),
    "link": (
        Setting("send", read.unless("none", read.path), "--send FILE",
                "offload to the host that made this file with 'sdcam pair'; DIR is then a spool"),
    ),
    "pictures": (
        Setting("every", read.unless("none", read.whole(1)), "--picture-every N",
                "write a picture to DIR/pictures every N frames (default: none)"),
        Setting("stack", read.whole(1), "--picture-stack N",
                "make each the mean of the last N frames (default: 1, a decoded frame)"),
        Setting("type", _picture_type, "--picture-type TYPE",
                f"{', '.join(PICTURE_TYPES)} (default: jpg)"),
        Setting("method", read.choice(METHODS), "--picture-method M",
                f"the decoder: {', '.join(METHODS)} (default: fast)"),
        Setting("look", read.choice(TONES), "--picture-look LOOK",
                f"{', '.join(TONES)} (default: auto)"),
        Setting("keep", read.unless("all", read.whole(1)), "--picture-keep N",
                "delete all but the newest N (default: all)"),
    ),
    "page": (
        Setting("listen", _listen, "--page HOST:PORT|auto|off",
                "(default: auto, which is 127.0.0.1:8470 for a camera or with --fps)"),
        Setting("token", read.token, "--token TEXT",
                "the page's password; any address but loopback needs one"),
    ),
}
# fmt: on
