"""`sdcam capture --schedule night` for three days, and the example settings, on a fast clock."""

import logging
import math
from itertools import groupby
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.config.load import load
from sdcam.config.settings import checked_config
from sdcam.daemon.service import Service
from sdcam.sources import schedule
from sdcam.sources.camera import source
from sdcam.sources.camera.exposure import TARGET
from tests.sources.camera import twilight

log = logging.getLogger(__name__)

SINGAPORE = 1.35, 103.8
DAYS = 3


def test_three_days_and_nights(pi, tmp_path, monkeypatch, capsys):
    unix_s = lambda: pi.time_ns() / 1e9  # noqa: E731
    boot_s = unix_s() - pi.monotonic()
    pi.plug("tiny_af", light=lambda seconds: twilight.light(boot_s + seconds, *SINGAPORE))
    pi.sleep(6 * 3600)
    started_s, open_by_day = unix_s(), []
    assert twilight.sun_degrees(started_s, *SINGAPORE) > 60

    def sleep_by_day(seconds):
        open_by_day.extend(pi.board.acquired)
        pi.sleep(seconds)
        if unix_s() - started_s > DAYS * 86400:
            service.stop()

    clock = vars(schedule.time) | {"time": unix_s, "monotonic": pi.monotonic, "sleep": sleep_by_day}
    monkeypatch.setattr(schedule, "time", SimpleNamespace(**clock))
    # Fewer turns of the two waiting loops; they would take most of the test's time.
    monkeypatch.setattr(schedule, "CHECK_S", 30)
    monkeypatch.setattr(source, "POLL_S", 5)
    flags = "--source picamera2 --page off --min-free 0 --schedule night --location 1.35,103.8"
    flags += " --max-exposure 112s --max-gain 8 --focus 0 --step auto"
    words = [*flags.split(), "--output", str(tmp_path / "nights")]
    service = Service(checked_config(load(None, dict(zip(words[::2], words[1::2], strict=True)))))
    counts = service.run()
    assert (counts.dropped, open_by_day) == (0, [])

    with sdcam.open(tmp_path / "nights") as recording:
        frames = [(frame.metadata, np.median(frame.values())) for frame in recording]
    assert [metadata.sequence for metadata, _ in frames] == list(range(counts.captured))
    nights = groupby(frames, lambda frame: (frame[0].timestamp_ns / 1e9 - started_s) // 86400)
    nights = [list(night) for _, night in nights]
    assert len(nights) == DAYS
    for night in nights:
        (first, _), (last, _) = night[0], night[-1]
        for metadata in first, last:
            height = twilight.sun_degrees(metadata.timestamp_ns / 1e9, *SINGAPORE)
            assert height == pytest.approx(-6, abs=0.2)
        exposed_s = sum(metadata.exposure_s for metadata, _ in night)
        assert exposed_s > 0.999 * (last.timestamp_ns - first.timestamp_ns) / 1e9

        used = [(round(metadata.exposure_s, 2), metadata.gain) for metadata, _ in night]
        stops = [math.log2((level - 64) / (1023 - 64) / TARGET) for _, level in night]
        free = [off for off, pair in zip(stops, used, strict=True) if pair != (112, 8) or off > 0]
        runs = [len(list(run)) for _, run in groupby(used)]
        log.info(f"{len(night)} frames, {min(free):+.2f} to {max(free):+.2f} stops, runs {runs}")
        assert max(map(abs, free)) < 1
        assert len(runs) <= 21
        assert max(runs) * 112 > 9 * 3600
    assert main(["info", str(tmp_path / "nights")]) == 0
    assert "clock jump" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "captured", "stored", "apart_s", "exposure_s"),
    [("all-sky", 22, 6, 30, 7.5), ("meteors", 500, 2, 10, 0.04), ("telescope", 3, 3, 10, 10)],
)
def test_the_example_settings_record(pi, tmp_path, name, captured, stored, apart_s, exposure_s):
    pi.plug(light=0.015)
    settings = Path(__file__).parents[3] / f"deploy/{name}.toml"
    flags = f"--schedule always --frames {captured} --page off --min-free 0 --picture-every none"
    assert (
        main(["capture", "--config", str(settings), "-o", str(tmp_path / "out"), *flags.split()])
        == 0
    )
    with sdcam.open(tmp_path / "out") as recording:
        frames = [frame.metadata for frame in recording]
    assert len(frames) == stored
    assert (frames[-1].timestamp_ns - frames[-2].timestamp_ns) / 1e9 == pytest.approx(
        apart_s, abs=0.1
    )
    assert frames[-1].exposure_s == pytest.approx(exposure_s, abs=0.001)
