"""Takes frames through a quantizer, a recording and a decoder, and words the results."""

import itertools
import math
import shutil
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sdcam
from sdcam.codec.raw import RawBuffer, unpack
from sdcam.common.atomic import atomic_output
from sdcam.common.text import size_text
from sdcam.demo import night
from sdcam.demo.moving_sky import sky_row
from sdcam.demo.panels import CLOUDS, MIDDLE, TOWN, look_for, views
from sdcam.errors import InputError
from sdcam.export import Look, Picture
from sdcam.export.sheet import Panel, Row, compose, write_sheet
from sdcam.native.library import simd_name
from sdcam.sources.base import Shot
from sdcam.sources.files import FileSource, RawLayout, blaming
from sdcam.sources.sim import SimSource

_TIMED_RUNS = 5

_SIM_SIZE = (960, 540)
_STACK_FRAMES, _STACK_BITS = 32, 2
_PICTURE_BITS = 3

_STEP_FOOTER = (
    "Rates are per sample, references included. Rounding gets at least as many bits, but one step "
    "throughout and no reference. Each pixel is weighed by its own noise.",
    "On many real scenes, rounding or an ordinary codec such as JPEG-LS is closer pixel by pixel. "
    "Spacetime wins where pixels or frames are added up. Try yours with 'sdcam compare'.",
)
_FIXED_FOOTER = (
    "Both quantizers fit their range to the scene; rounding is shown as stored. PSNR is against "
    "the left column, before developing. Speeds are this machine's, with {kernels} kernels.",
    "A fixed rate suits smooth scenes; with fine texture or strong noise, rounding can win. An "
    "ordinary codec such as JPEG-LS gives a better single frame for the bytes, but costs far more "
    "to encode. For night scenes, use --scheme spacetime.",
)


@dataclass(frozen=True)
class Outcome:
    picture: Picture
    psnr: float
    file_bytes: int
    encode_seconds: float
    """For one frame, in a running stream."""
    decode_seconds: float


def full_depth(shots: Sequence[Shot]) -> Picture:
    """The one image as it came, or the mean of many."""
    first = _samples(shots[0])
    image = sum(_samples(shot) / len(shots) for shot in shots)
    return Picture(np.asarray(image), shots[0].cfa, shots[0].metadata, first.dtype.name, len(shots))


def run_trial(shots: Sequence[Shot], original: Picture, path: Path, **codec: Any) -> Outcome:
    """Records the shots at `path` and reads them back: one is decoded, and many are stacked."""
    encoder = sdcam.Encoder(window="auto", cfa=original.cfa, **codec)
    with sdcam.create(path, overwrite=True) as writer:
        for shot in shots:
            writer.write(encoder.encode(shot.image, metadata=shot.metadata))
    encode_seconds = min(
        _timed(lambda: encoder.encode(shots[0].image, metadata=shots[0].metadata))[1]
        for _ in range(_TIMED_RUNS)
    )
    with sdcam.open(path) as recording:
        frame = recording[0]
        image, decode_seconds = _timed(
            lambda: sdcam.decode(frame) if len(shots) == 1 else sdcam.stack(recording)
        )
    picture = Picture.of(frame, image, len(shots))
    return Outcome(
        picture, psnr(image, original), path.stat().st_size, encode_seconds, decode_seconds
    )


def psnr(image: NDArray[Any], original: Picture) -> float:
    """Over the samples as recorded. The peak runs from black to white, or over the data."""
    metadata = original.metadata
    if metadata.white_level or metadata.linear is False or original.source_type == np.uint8:
        peak = original.white_level - max(metadata.black_levels or (0,))
    else:
        peak = float(np.ptp(original.image)) or 1.0
    error = float(np.mean((image - original.image) ** 2))
    return 10 * math.log10(peak**2 / error) if error else math.inf


def _samples(shot: Shot) -> NDArray[Any]:
    return unpack(shot.image) if isinstance(shot.image, RawBuffer) else shot.image


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


@dataclass(frozen=True)
class Demonstration:
    picture: Path
    recording: Path
    rows: list[Row]
    caution: str


def run_demo(
    source: Path | None, raw: RawLayout | None, folder: Path, *, bits: int | None, overwrite: bool
) -> Demonstration:
    """Writes demo.png and demo.sdc, numbered if those names are taken and `overwrite` is off.

    It shows spacetime, unless a source or `bits` asks for a fixed rate.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder with -o")
    with TemporaryDirectory(prefix="sdcam-demo-") as name:
        scratch = Path(name)
        if source is None:
            subject = "a simulated 12-bit Bayer sensor at night"
            rows = [*_town_rows(bits, scratch), sky_row()]
        else:
            subject, shot = source.name, next(iter(FileSource([source], raw)))
            with blaming(source):
                rows = [_frame_row(shot, bits or _PICTURE_BITS, scratch, MIDDLE)]
        method, caution = _FIXED_FOOTER if source or bits else _STEP_FOOTER
        footer = (method.format(kernels=simd_name()), caution)
        sheet = compose(rows, title=f"sdcam: {subject}", footer=footer)

        folder.mkdir(parents=True, exist_ok=True)
        picture = folder / "demo.png" if overwrite else _unused_name(folder)
        recording = picture.with_suffix(".sdc")
        with atomic_output(recording, overwrite=overwrite) as partial:
            shutil.copyfile(scratch / ("2d.sdc" if source or bits else night.RECORDING), partial)
            write_sheet(picture, sheet, overwrite=overwrite)
    return Demonstration(picture, recording, rows, caution)


def _town_rows(bits: int | None, scratch: Path) -> list[Row]:
    sensor = SimSource(_SIM_SIZE, frames=_STACK_FRAMES)
    shots = list(sensor)
    if bits:
        return [_frame_row(shots[0], bits, scratch, TOWN), _stack_row(shots, scratch)]
    return night.rows(shots, full_depth(shots), sensor.scene, scratch)


def _unused_name(folder: Path) -> Path:
    names = itertools.chain(["demo.png"], (f"demo-{number}.png" for number in itertools.count(2)))
    pictures = (folder / name for name in names)
    return next(
        path for path in pictures if not (path.exists() or path.with_suffix(".sdc").exists())
    )


def _frame_row(shot: Shot, bits: int, scratch: Path, detail: tuple[float, float]) -> Row:
    original = full_depth([shot])
    rounding, sigma_delta = _trials([shot], original, scratch, bits, "2d")
    height, width = original.image.shape[:2]
    look = look_for(original)
    heading = f"One {width}x{height} frame" + (", brightened" if look.tone == "auto" else "")
    rate = height * width / 1e6 / sigma_delta.encode_seconds
    speeds = f"encoded at {rate:,.0f} Mpx/s, decoded in {sigma_delta.decode_seconds:.2f} s"
    return _row(heading, original, (rounding, sigma_delta), bits, look, detail, speeds)


def _stack_row(shots: Sequence[Shot], scratch: Path) -> Row:
    original = full_depth(shots)
    outcomes = _trials(shots, original, scratch, _STACK_BITS, "temporal")
    heading = f"The mean of {len(shots)} frames"
    note = "temporal scheme: its error cancels in the sum"
    return _row(heading, original, outcomes, _STACK_BITS, Look(), CLOUDS, note)


def _trials(
    shots: Sequence[Shot], original: Picture, scratch: Path, bits: int, scheme: str
) -> list[Outcome]:
    return [
        run_trial(shots, original, scratch / f"{name}.sdc", bits=bits, scheme=name)
        for name in ("msq", scheme)
    ]


def _row(
    heading: str,
    original: Picture,
    outcomes: Sequence[Outcome],
    bits: int,
    look: Look,
    detail: tuple[float, float],
    last_note: str,
) -> Row:
    images = views([original, *(outcome.picture for outcome in outcomes)], look, detail)
    samples = original.image.size * original.frames
    depth = _depth(original)
    packed = size_text(-(-samples * depth // 8))
    panels = [Panel(images[0], f"Original, {depth} bits", [f"{packed} when packed"])]
    for name, outcome, image in zip(("Rounding", "Sigma-Delta"), outcomes, images[1:], strict=True):
        score = f"{outcome.psnr:.1f} dB" if math.isfinite(outcome.psnr) else "exact"
        rate = 8 * outcome.file_bytes / samples
        notes = [f"{size_text(outcome.file_bytes)} on disk, {rate:.2f} bits a sample"]
        notes += [last_note] if name == "Sigma-Delta" else []
        won = outcome.psnr == max(other.psnr for other in outcomes)
        panels.append(Panel(image, f"{name}, {bits} bits: {score}", notes, highlighted=won))
    return Row(panels, heading)


def _depth(picture: Picture) -> int:
    if picture.source_type.kind == "u":
        return int(picture.white_level).bit_length()
    return 8 * picture.source_type.itemsize
