"""What one configuration asks of the disk and the processor."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sdcam.config.load import load
from sdcam.config.settings import Config, Given, checked_config
from sdcam.config.source_kinds import CAMERA
from sdcam.doctor.capacity import USABLE_SHARE, Cost
from sdcam.doctor.report import Finding, amount, duration
from sdcam.doctor.storage import Storage
from sdcam.errors import InputError
from sdcam.sources.camera.mode import ListedMode, Mode
from sdcam.sources.camera.settings import CameraSettings
from sdcam.sources.schedule import Hours

# Not the night at the user's place, which a pasted report would then give away.
NIGHT_HOURS = 12
# A co-added frame has a far finer step than a single one.
DEEP_BITS = 6.0
EXAMPLES = ("sdcam.toml", "all-sky.toml", "meteors.toml", "telescope.toml")
# Besides these, only numbers are shown to others, and never the last two.
_PUBLIC_WORDS = ("scheme", "step", "window", "curve", "when_full", "type", "method", "look")
_PRIVATE_NUMBERS = ("location", "listen")


@dataclass(frozen=True)
class Setup:
    """A file of settings, as the camera would run it."""

    file: Path
    given: Given
    config: Config
    camera: CameraSettings

    @classmethod
    def read(cls, file: Path) -> "Setup":
        """Raises InputError. The link is left aside, as its key is only the service's to read."""
        given = load(file, {})
        capture = {"output": Path(), **given["capture"], "source": CAMERA}
        try:
            config = checked_config(given | {"capture": capture, "link": {}})
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
        assert config.camera is not None
        return cls(file, given, config, config.camera)

    def private_values(self) -> Iterator[object]:
        yield self.file.absolute()
        if self.file.name not in EXAMPLES:
            yield self.file.name
        for section in self.given.values():
            yield from (value for value in section.values() if isinstance(value, Path))

    def public_text(self) -> str:
        return "; ".join(
            f"{key} = {value if _is_public(key, value) else '(set)'}"
            for section in self.given.values()
            for key, value in section.items()
            if value is not None
        )


def _is_public(key: str, value: object) -> bool:
    if key in _PRIVATE_NUMBERS or key in _PUBLIC_WORDS:
        return key in _PUBLIC_WORDS
    return isinstance(value, int | float | tuple | dict) or value in (CAMERA, "night")


def likely_mode(wanted: Mode | CameraSettings, modes: Sequence[ListedMode]) -> ListedMode:
    """The one that was granted, or else the nearest to the settings."""
    pixels = math.prod(wanted.size or max((mode.size for mode in modes), key=math.prod))
    return min(
        modes,
        key=lambda mode: (
            wanted.bit_depth not in (None, mode.bit_depth),
            abs(math.prod(mode.size) - pixels),
            -mode.bit_depth,
        ),
    )


def describe_needs(
    setup: Setup, mode: ListedMode, cost: Cost, storage: Storage | None
) -> Iterator[Finding]:
    """Automatic exposure is reckoned at its shortest, when frames come fastest."""
    camera, config, capture = setup.camera, setup.config, setup.config.capture
    width, height = camera.roi[2:] if camera.roi else mode.size
    fps = min(mode.fps, camera.fps or math.inf, 1 / (camera.exposure_s or 1e-9))
    kept_fps = min(fps / (config.coadd or 1), 1 / (capture.interval or 1e-9))
    bits, kind = 8 * cost.bytes_per_pixel, "frames"
    if config.coadd:
        bits, kind = min(DEEP_BITS, config.quantizer.get("max_bits") or math.inf), "deep frames"
    elif config.trigger:
        kept_fps = 0
    if kept_fps:
        text = f"{width}x{height}, {_pace(kept_fps)}, at about {bits:.1f} bits a pixel"
        yield Finding(kind, text)
    if config.trigger:
        megabytes = fps * width * height * cost.bytes_per_pixel / 1e6
        yield Finding(
            "events", f"{amount(megabytes)} MB for each second kept, on top of the figures below"
        )
    share = (fps if config.trigger else kept_fps) * width * height / cost.pixels_per_s
    too_much = share > USABLE_SHARE
    advice = ", which is too much; lower fps, or use a smaller size or roi" if too_much else ""
    text = f"{amount(100 * share)}% of its time{advice}"
    yield Finding("quantizer", text, is_problem=bool(advice))
    if bytes_per_s := kept_fps * width * height * bits / 8:
        yield _writing(bytes_per_s, storage)
        yield _space(config, bytes_per_s, storage)


def _writing(bytes_per_s: float, storage: Storage | None) -> Finding:
    text = f"{amount(bytes_per_s / 1e6)} MB/s"
    if storage is None:
        return Finding("writing", text)
    usable = USABLE_SHARE * storage.bytes_per_s
    text += f", of the {amount(usable / 1e6)} MB/s that this disk can be counted on for"
    advice = "; lower fps, or use a faster disk" if bytes_per_s > usable else ""
    return Finding("writing", text + advice, is_problem=bool(advice))


def _space(config: Config, bytes_per_s: float, storage: Storage | None) -> Finding:
    schedule, limits = config.schedule, config.storage
    hours = schedule.minutes / 60 if isinstance(schedule, Hours) else NIGHT_HOURS
    text = (
        f"{amount(3600 * bytes_per_s / 1e9)} GB an hour, and "
        f"{amount(hours * 3600 * bytes_per_s / 1e9)} GB in {hours:.3g} hours"
    )
    if storage is not None:
        room = max(0, min(storage.free_bytes - limits.min_free, limits.quota or math.inf))
        nights = room / (hours * 3600 * bytes_per_s)
        lasts = f"{amount(nights)} nights" if schedule and nights >= 2 else None
        then = "the oldest frames are deleted" if limits.delete_oldest else "it stops"
        text += f"; after {lasts or duration(room / bytes_per_s)}, {then}"
    return Finding("space", text)


def _pace(fps: float) -> str:
    return f"{amount(fps)} a second" if fps >= 1 else f"one every {duration(1 / fps)}"
