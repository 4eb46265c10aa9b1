"""Records simulated nights under a quota through the daemon, and checks their list and gallery.

They cross a change of the clocks. Each has bursts of a fisheye's video, some with a meteor.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from sdcam.config.load import load
from sdcam.config.settings import checked_config
from sdcam.daemon.service import Service
from sdcam.sources.base import Pause, Shot, Source
from sdcam.sources.fisheye import Fisheye

ZONE, FIRST_NIGHT = "Europe/Berlin", date(2025, 10, 12)
SIZE, FPS = (320, 240), 25
BURSTS, BURST_FRAMES, BURST_S = 20, 40, 1800
METEOR_FRAMES = range(20, 30)


class Night(Source):
    live = False

    def __init__(self, number: int) -> None:
        self._random = random = np.random.default_rng(number)
        self.evening = FIRST_NIGHT + timedelta(number)
        dusk = datetime.fromisoformat(f"{self.evening}T20:00").astimezone()
        self._dusk_ns = int(dusk.timestamp()) * 10**9
        cover = np.clip(random.normal(0, 0.8) + np.cumsum(random.normal(0, 0.35, BURSTS)), 0, 1)
        self._camera = Fisheye(SIZE, interval_s=BURST_S, cloud=lambda burst: float(cover[burst]))
        clear = np.flatnonzero(cover == 0)
        self._bursts = random.permutation(clear)[: random.integers(3)].tolist()
        self.meteors_ns = sorted(self._time(burst, METEOR_FRAMES[0]) for burst in self._bursts)

    def _time(self, burst: int, frame: int) -> int:
        return self._dusk_ns + burst * BURST_S * 10**9 + frame * 10**9 // FPS

    def __iter__(self) -> Iterator[Shot | Pause]:
        random, places = self._random, np.arange(SIZE[0]) + 1j * np.arange(SIZE[1])[:, None]
        for burst in range(BURSTS):
            scene = self._camera.image(burst)
            start = self._camera.middle + complex(*random.uniform(-30, 30, 2))
            stride = 4 * np.exp(2j * np.pi * random.random())
            for frame in range(BURST_FRAMES):
                image = scene + 6 * random.standard_normal(scene.shape, np.float32)
                if burst in self._bursts and frame in METEOR_FRAMES:
                    place = start + stride * (frame - METEOR_FRAMES[0])
                    image += 400 * np.exp(-(abs(places - place) ** 2) / 4)
                at = self._time(burst, frame)
                metadata = replace(
                    self._camera.metadata,
                    exposure_s=1 / FPS,
                    sequence=burst * BURST_S * FPS + frame,
                    timestamp_ns=at,
                    sensor_timestamp_ns=at - self._dusk_ns,
                )
                yield Shot(image.clip(0, 4095).astype(np.uint16), None, metadata)
            yield Pause("between bursts")

    def stop(self) -> None: ...

    def close(self) -> None: ...


def sdcam(*words: object) -> tuple[str, float]:
    """What it prints, and the CPU time that it and its children take."""
    before = sum(os.times()[2:4])
    command = [sys.executable, "-m", "sdcam", *map(str, words)]
    said = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return said, sum(os.times()[2:4]) - before


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.month", description=__doc__)
    parser.add_argument("folder", type=Path, help="a new one, for the recording and the gallery")
    parser.add_argument("--nights", type=int, default=30)
    parser.add_argument("--quota", default="40MB")
    arguments = parser.parse_args(argv)
    os.environ["TZ"] = ZONE
    time.tzset()
    recording, site = arguments.folder / "camera", arguments.folder / "site"
    flags = {
        **{"--source": "sim", "--output": str(recording), "--page": "off", "--min-free": "0"},
        **{
            "--scheme": "spacetime",
            "--coadd": str(BURST_FRAMES),
            "--pre-roll": "0.6s",
            "--post-roll": "0.2s",
        },
        **{"--trigger": True, "--quota": arguments.quota, "--when-full": "delete-oldest"},
    }
    nights = [Night(number) for number in range(arguments.nights)]
    for night in nights:
        Service(checked_config(load(None, flags)), night).run()

    listed = [row["date"] for row in json.loads(sdcam("nights", recording, "--json")[0])]
    print(f"{len(listed)} nights listed, {len(set(listed))} distinct: {listed[0]} to {listed[-1]}")
    first, second = (sdcam("nights", recording, "-o", site)[1] for _ in range(2))
    print(f"the gallery took {first:.1f} s of CPU, and then {second:.2f} s: 1/{first / second:.0f}")
    found = [
        datetime.fromisoformat(row["time"]).timestamp()
        for table in site.glob("*/*/events.csv")
        for row in csv.DictReader(table.read_text().splitlines())
    ]
    drawn = [at / 1e9 for night in nights for at in night.meteors_ns]
    kept = sum(any(abs(at - other) < 0.2 for other in found) for at in drawn)
    print(f"{kept} of {len(drawn)} meteors are shown, with {len(found) - kept} other events")


if __name__ == "__main__":
    main()
