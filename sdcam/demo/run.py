"""Chooses the demonstration's trials, and words their results."""

import itertools
import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from sdcam.atomic import atomic_output
from sdcam.demo.panels import look_for, views
from sdcam.demo.trial import Outcome, full_depth, run_trial
from sdcam.errors import InputError
from sdcam.export import Look, Picture
from sdcam.export.sheet import Panel, Row, compose, write_sheet
from sdcam.native.library import simd_name
from sdcam.sizes import size_text
from sdcam.sources.base import Shot
from sdcam.sources.files import FileSource, RawLayout, blaming
from sdcam.sources.sim import SimSource

_SIM_SIZE = (960, 540)
_STACK_FRAMES, _STACK_BITS = 32, 2
_TOWN, _CLOUDS, _MIDDLE = (0.58, 0.36), (0.255, 0.62), (0.5, 0.5)

_METHOD = (
    "Both quantizers fit their range to the scene; rounding is shown as stored. PSNR is against "
    "the left column, before developing. Speeds are this machine's, with {kernels} kernels."
)
CAUTION = (
    "Smooth scenes suit Sigma-Delta; with fine texture or strong noise, rounding can win. An "
    "ordinary codec such as JPEG-LS gives a better single frame for the bytes, but costs far more "
    "to encode."
)


@dataclass(frozen=True)
class Demonstration:
    picture: Path
    recording: Path
    rows: list[Row]


def run_demo(
    source: Path | None, raw: RawLayout | None, folder: Path, *, bits: int, overwrite: bool
) -> Demonstration:
    """Writes demo.png and demo.sdc, numbered if those names are taken and `overwrite` is off."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder with -o")
    with TemporaryDirectory(prefix="sdcam-demo-") as name:
        scratch = Path(name)
        if source is None:
            subject = "a simulated 12-bit Bayer sensor at night"
            shots = list(SimSource(_SIM_SIZE, frames=_STACK_FRAMES))
            rows = [_frame_row(shots[0], bits, scratch, _TOWN), _stack_row(shots, scratch)]
        else:
            subject, shot = source.name, next(iter(FileSource([source], raw)))
            with blaming(source):
                rows = [_frame_row(shot, bits, scratch, _MIDDLE)]
        footer = (_METHOD.format(kernels=simd_name()), CAUTION)
        sheet = compose(rows, title=f"sdcam: {subject}", footer=footer)

        folder.mkdir(parents=True, exist_ok=True)
        picture = folder / "demo.png" if overwrite else _unused_name(folder)
        recording = picture.with_suffix(".sdc")
        with atomic_output(recording, overwrite=overwrite) as partial:
            shutil.copyfile(scratch / "2d.sdc", partial)
            write_sheet(picture, sheet, overwrite=overwrite)
    return Demonstration(picture, recording, rows)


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
    return _row(heading, original, outcomes, _STACK_BITS, Look(), _CLOUDS, note)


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
