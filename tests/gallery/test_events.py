"""What `sdcam events` writes, and what it says of the events that it cannot see."""

import csv
import json
import shutil
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import cv2
import numpy as np
import pytest

import sdcam
from sdcam.cli import event_files
from sdcam.sources.base import Shot
from tests.daemon.test_deep_and_trigger import record, shot

Y, X = np.mgrid[:64, :96]
START_NS = 10**18


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def smear(start, end, flux):
    squared = abs(X[..., None] + 1j * Y[..., None] - np.linspace(start, end, 21)) ** 2
    return flux * np.exp(-squared / 2 / 1.2**2).mean(axis=2) / (2 * np.pi * 1.2**2)


def film(name, light, count=40, interval_ns=40_000_000, **metadata):
    """A star lies on the way, under a sky with a gradient."""
    random, scene = np.random.default_rng(0), 300 + X + smear(40 + 30j, 40 + 30j, 3000)
    with sdcam.create(name) as writer:
        for number in range(count):
            image = random.normal(scene + light(number), 4).round().clip(0, 4095).astype(np.uint16)
            known = sdcam.Metadata(timestamp_ns=START_NS + number * interval_ns, **metadata)
            writer.write(sdcam.encode(image, step=1, metadata=known))


@pytest.mark.parametrize(
    ("stride", "count", "bars"), [(6 + 2j, 10, 0), (2 + 1.5j, 4, 0), (6 + 2j, 10, 12)]
)
def test_positions_are_the_drawn_ones_at_their_rows_times(run, stride, count, bars):
    starts = 22 + 24j + stride * np.arange(count + 1)

    def light(number):
        at, hum = number - 20, bars * np.sin(X / 9 + Y / 4 + 1.3 * number)
        return hum + (smear(*starts[at : at + 2], 2000 + 100 * at) if 0 <= at < count else 0)

    film("a.sdc", light, exposure_s=0.04, line_time_s=1e-4, origin=(0, 100))
    run("events a.sdc -o events.csv --positions positions.csv")
    table = rows("positions.csv")
    assert [(row["event"], int(row["frame"])) for row in table] == [
        ("1", 20 + at) for at in range(count)
    ]
    for at, row in enumerate(table):
        middle = starts[at] + stride / 2
        assert abs(complex(float(row["x"]), float(row["y"])) - middle) < 0.15
        assert abs(float(row["flux"]) - 2000 - 100 * at) < 3 * float(row["flux_error"]) < 300
        seconds = 0.04 * at + 0.02 + (100 + middle.imag) * 1e-4
        assert float(row["seconds"]) == pytest.approx(seconds, abs=2e-5)
        when = datetime.fromisoformat(row["time_utc"]).timestamp() - START_NS / 1e9
        assert when == pytest.approx(0.8 + seconds, abs=2e-5)


def test_a_streak_and_a_flash_are_measured_whole():
    film("a.sdc", lambda n: smear(15 + 10j, 80 + 35j, 9000) * (n == 9), 20, 10**10)
    film("b.sdc", lambda n: 4000 * (X > 47) * (n == 9), 20, white_level=4095)
    (streak,), (flash,) = (sdcam.find_events(sdcam.open(f"{n}.sdc"), positions=True) for n in "ab")
    assert streak.positions["flux"] == pytest.approx([9000], rel=0.03)
    assert [*streak.positions["x"], *streak.positions["y"]] == pytest.approx([47.5, 22.5], abs=1)
    assert flash.positions["x"] == pytest.approx([71.5], abs=0.5)
    assert flash.positions["saturated"][0] == 48 * 64


def test_a_meteor_under_hum_bars_is_found(run):
    shutil.copy(Path(__file__).with_name("hum_bars.ser"), "a.ser")
    run("encode a.ser -o a.sdc --step auto")
    (event,) = sdcam.find_events(sdcam.open("a.sdc"))
    assert (event.kind, event.first_frame, event.last_frame) == ("track", 26, 35)
    assert (event.x, event.y) == pytest.approx((46, 34), abs=1.5)


def test_its_times_find_an_event_after_pruning_and_its_numbers_are_doubted(run):
    record("sky", [shot(number, [70]) for number in range(100)], step=1, segment_size="100kB")
    run("events sky -o events.csv")
    (event,) = rows("events.csv")
    min(Path("sky").glob("*.sdc")).unlink()
    run(f"decode sky -o a.npy --from {event['time']} --to {event['end_time']}")
    assert [int(image[28:30].mean(axis=0).argmax()) // 8 for image in np.load("a.npy")] == list(
        range(1, 11)
    )
    assert "changes the frames' numbers" in run("decode sky -o b.npy --frames 30:40").log


def test_clips_and_positions_stop_at_a_change_of_size(run):
    shots = [shot(number, [20, 47]) for number in range(70)]
    shots[35:] = [Shot(each.image[:, :92].copy(), None, each.metadata) for each in shots[35:]]
    record("sky", shots, step=1)
    run("events sky -o events.csv --clips clips --positions positions.csv")
    films = [cv2.VideoCapture(f"clips/event_000{number}.mp4") for number in (1, 2)]
    sizes = [
        (each.get(cv2.CAP_PROP_FRAME_WIDTH), each.get(cv2.CAP_PROP_FRAME_COUNT)) for each in films
    ]
    assert sizes == [(96, 35), (92, 35)]
    assert len(rows("positions.csv")) == 20


def test_pruning_between_the_search_and_the_pictures_costs_only_those_events(run, monkeypatch):
    for start in (0, 1000):
        record("sky", [shot(start + number, [start + 20]) for number in range(40)], step=1)
    write = event_files.write_csv

    def write_and_prune(*arguments):
        write(*arguments)
        min(Path("sky").glob("*.sdc")).unlink()

    monkeypatch.setattr(event_files, "write_csv", write_and_prune)
    said = run("events sky -o events.csv --pictures shown --clips shown")
    assert "the frames of event 1 were deleted" in said.log
    assert sorted(path.name for path in Path("shown").iterdir()) == [
        "event_0002.jpg",
        "event_0002.mp4",
    ]


@pytest.mark.parametrize(
    ("flags", "fate"),
    [
        ({"event_budget": "60kB"}, "refused"),
        ({"quota": "150kB", "when_full": "delete-oldest", "event_budget": "1GB"}, "deleted"),
    ],
)
def test_events_that_were_not_kept_are_told_of_in_their_own_night(run, flags, fate):
    options = {"step": "auto", "trigger": True, "coadd": 50, "pre_roll": 0.5, "post_roll": 0.2}
    record("sky", [shot(n, range(30, 600, 80)) for n in range(600)], **options | flags)
    quiet = (shot(number) for number in range(250))
    day = 86_400 * 10**9
    later = [
        Shot(
            each.image, None, replace(each.metadata, timestamp_ns=each.metadata.timestamp_ns + day)
        )
        for each in quiet
    ]
    record("sky", later, **options | flags)
    assert f"were {fate}" in run("events sky -o a.csv").log
    assert "only means" in (log := run("events sky -o b.csv --night last").log)
    assert fate not in log
    run("night sky -o page --night 2001-09-08")
    assert f"were {fate}" in Path("page/index.html").read_text()


def test_a_night_of_which_only_events_are_left_claims_no_clear_hours(run):
    shots = [shot(number, [30, 400]) for number in range(450)]
    record("sky", shots, step="auto", trigger=True, pre_roll=0.5, post_roll=0.2)
    run("nights sky -o site")
    report = json.loads(next(Path("site").rglob("night.json")).read_text())
    assert (len(report["events"]), report["clear_hours"]) == (2, None)
