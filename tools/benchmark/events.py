"""Measures the event detector: what it finds, what it invents, and what it costs."""

import argparse
import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.coadd import FrameSum
from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import Pixels, lend
from sdcam.codec.raw import RawBuffer
from sdcam.common import values
from sdcam.detect.clock import Moment
from sdcam.detect.detector import Detector, binned
from sdcam.detect.events import Event
from sdcam.detect.settings import Detection
from sdcam.sources.sim import SimSource
from sdcam.sources.sim_weather import FPS, SKY, Streak, WeatherSource, meteors
from tools.measure import markdown_table
from tools.soak import packed

SIGMAS = (1.5, 2, 2.5, 3, 4, 5, 8)
# In pixels and frames.
SHORT = ((10, 4), (10, 8), (15, 4), (15, 8), (25, 4), (50, 4))
FRAMES_A_STREAK = 50
DISTINCT_FRAMES, UNTIMED_FRAMES = 24, 110
BLOCK_FRAMES, BLOCK_FPS = 256, 25


def search(images: Iterable[Any], fps: float) -> list[Event]:
    detector, events = Detector(Detection()), {}
    for number, image in enumerate(images):
        grown = detector.see(binned(lend(image, None), Metadata()), Moment(number, number / fps))
        events.update(dict.fromkeys(grown))
    return list(events | dict.fromkeys(detector.interrupt()))


def shows(event: Event, streak: Streak) -> bool:
    """True if they overlap in time, and the event's middle lies on the streak."""
    course = streak.end - streak.start
    offset = (complex(*event.middle) - streak.start) / course
    return (
        event.first.number < streak.first_frame + streak.frames
        and event.last.number >= streak.first_frame
        and 0 <= offset.real <= 1
        and abs(offset.imag * course) < 12
    )


def curve(size: tuple[int, int], count: int, seed: int) -> str:
    rows = []
    for number, sigmas in enumerate(SIGMAS, seed):
        streaks = list(itertools.islice(meteors(size, sigmas, FRAMES_A_STREAK, number), count))
        found, events = _tally(size, streaks, number)
        rows.append((f"{sigmas:g}σ", f"{found} of {count}", events - found))
    return markdown_table(["brightest pixel in a frame", "found", "other events"], rows)


def short_streaks(
    size: tuple[int, int], pixels: float, frames: int, seed: int, sigmas: float = 8
) -> Iterator[Streak]:
    random, (width, height) = np.random.default_rng([seed, 3]), size
    for first in itertools.count(FRAMES_A_STREAK // 2, FRAMES_A_STREAK):
        half = np.exp(2j * np.pi * random.random()) * pixels / 2
        middle = complex(*random.uniform(pixels / 2, np.array([width, SKY * height]) - pixels / 2))
        yield Streak(first, frames, middle - half, middle + half, sigmas)


def short(size: tuple[int, int], count: int, seed: int) -> str:
    """A new sky for every 50 streaks."""
    rows = []
    for pixels, frames in SHORT:
        found = events = 0
        for start in range(0, count, 50):
            seed += 1
            streaks = short_streaks(size, pixels, frames, seed)
            tally = _tally(size, list(itertools.islice(streaks, min(50, count - start))), seed)
            found, events = found + tally[0], events + tally[1]
        rows.append((f"{pixels} pixels in {frames} frames", f"{found} of {count}", events - found))
    return markdown_table(["at 8σ", "found", "other events"], rows)


def _tally(size: tuple[int, int], streaks: list[Streak], seed: int) -> tuple[int, int]:
    """How many of the streaks are found, and how many events."""
    source = WeatherSource(size, seed, len(streaks) * FRAMES_A_STREAK, streaks=streaks)
    events = search((shot.image for shot in source), FPS)
    return sum(any(shows(event, streak) for event in events) for streak in streaks), len(events)


def false_events(size: tuple[int, int], seconds: float, seed: int) -> str:
    """A new sky every ten minutes."""
    frames, each, count = round(seconds * FPS), round(600 * FPS), 0
    for number, start in enumerate(range(0, frames, each), seed):
        source = WeatherSource(size, number, min(each, frames - start))
        count += len(search((shot.image for shot in source), FPS))
    return f"{count} false events in {seconds / 60:g} minutes at {FPS:g} fps"


def cost(size: tuple[int, int], frames: int) -> str:
    """Mean CPU times, taken in turns on frames that are not in the cache."""
    images = [np.asarray(shot.image) for shot in SimSource(size, frames=DISTINCT_FRAMES)]
    stride, copy = size[0] * 3 // 2, np.empty_like(images[0])
    buffers = [RawBuffer(packed(image, stride), size, "SBGGR12_CSI2P") for image in images]
    jobs: dict[str, Callable[[int], object]] = {
        "copy": lambda number: np.copyto(copy, images[number % DISTINCT_FRAMES])
    }
    for name, source in (("words", images), ("CSI2P", buffers)):
        jobs |= _jobs(name, [lend(image, "BGGR") for image in source])
    seconds = dict.fromkeys(jobs, 0.0)
    for number in range(-UNTIMED_FRAMES, frames):
        for place, (name, job) in enumerate(jobs.items()):
            start = time.thread_time()
            job(number + 5 * place)
            seconds[name] += (time.thread_time() - start) * (number >= 0)
    rows = [
        (name, f"{1e3 * spent / frames:.2f}", f"{spent / seconds['copy']:.2f}")
        for name, spent in seconds.items()
    ]
    return markdown_table(["{}×{}".format(*size), "ms", "memory copies"], rows)


def _jobs(name: str, frames: list[Pixels]) -> dict[str, Callable[[int], object]]:
    detector, total = Detector(Detection()), FrameSum(frames[0], Metadata())
    return {
        f"detector, {name}": lambda number: detector.see(
            binned(frames[number % len(frames)], Metadata()), Moment(number, number / FPS)
        ),
        f"co-adding, {name}": lambda number: total.add(frames[number % len(frames)], None),
    }


def rebuilt_frames(path: Path) -> Iterator[NDArray[np.uint8]]:
    """An RMS block keeps each pixel's maximum, its frame, its mean and its deviation. All but the
    maxima are made up here, as Gaussian noise."""
    from astropy.io import fits

    with fits.open(path) as block:
        maxima, when, means, deviations = (np.array(part.data) for part in block[1:5])
    random = np.random.default_rng(0)
    noise = random.standard_normal(2 * means.size, np.float32)
    for number, start in enumerate(random.integers(0, means.size, BLOCK_FRAMES)):
        made_up = means + deviations * noise[start : start + means.size].reshape(means.shape)
        image = np.minimum(made_up + 0.5, maxima).clip(0).astype(np.uint8)
        yield np.where(when == number, maxima, image)


def blocks(folder: Path) -> str:
    rows = [
        (path.stem, "; ".join(map(_text, search(rebuilt_frames(path), BLOCK_FPS))) or "none")
        for path in sorted(folder.rglob("FF_*.fits"))
    ]
    return markdown_table(["block", "events"], rows)


def _text(event: Event) -> str:
    x, y = event.middle
    return f"{event.kind}, frames {event.first.number} to {event.last.number}, at {x:.0f},{y:.0f}"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.benchmark.events", description=__doc__)
    parser.add_argument("part", choices=("curve", "short", "false", "cost", "blocks"))
    parser.add_argument("--size", type=values.size, metavar="WxH")
    parser.add_argument("--count", type=int, default=200, help="streaks of each kind, or timings")
    parser.add_argument("--time", type=values.duration, default=3600, help="of sky, for `false`")
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--data", type=Path, default=Path(), help="a folder of RMS blocks")
    arguments = parser.parse_args(argv)
    size = arguments.size or ((2028, 1520) if arguments.part == "cost" else (320, 240))
    parts = {
        "curve": lambda: curve(size, arguments.count, arguments.seed),
        "short": lambda: short(size, arguments.count, arguments.seed),
        "false": lambda: false_events(size, arguments.time, arguments.seed),
        "cost": lambda: cost(size, arguments.count),
        "blocks": lambda: blocks(arguments.data),
    }
    print(parts[arguments.part]())


if __name__ == "__main__":
    main()
