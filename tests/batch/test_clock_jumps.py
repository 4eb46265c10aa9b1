"""Ranges of time, on recordings of a frame a minute whose wall clock is set on the way."""

from dataclasses import replace
from pathlib import Path

import pytest

import sdcam
from sdcam.recording.summary import summarise

MINUTE = 60 * 10**9


@pytest.fixture
def chosen(record, run):
    """`clocks` holds each frame's sequence, wall and sensor minutes after 22:00 UTC, and more."""

    def choose(clocks, flags):
        def change(number, image, metadata):
            sequence, wall, sensor, *more = clocks[number]
            return image, replace(
                metadata,
                sequence=sequence,
                timestamp_ns=metadata.timestamp_ns + (wall - number) * MINUTE,
                sensor_timestamp_ns=None if sensor is None else sensor * MINUTE,
                **dict(more),
            )

        record(count=len(clocks), change=change)
        choose.log = run(f"decode night.sdc -o f%d.npy {flags}").log
        return sorted(int(path.stem[1:]) for path in Path().glob("f*.npy"))

    return choose


def jumping(minutes):
    return [(number, number + minutes * (number >= 2), 5 + number) for number in range(6)]


@pytest.mark.parametrize("minutes", [-3000, -2, 90])
@pytest.mark.parametrize(
    ("flags", "numbers"),
    [("--from 0s --to 1h", [0, 1, 2, 3, 4, 5]), ("--from 1m --to 4m", [1, 2, 3])],
)
def test_relative_times_pass_through_a_jump(chosen, minutes, flags, numbers):
    assert chosen(jumping(minutes), flags) == numbers
    assert summarise(sdcam.open("night.sdc")).duration_s == 300
    assert "warning" not in chosen.log


@pytest.mark.parametrize("flags", ["--from 23:03Z --to 23:05Z", "--from 3m --to 23:05Z"])
def test_a_time_of_day_is_not_taken_from_a_stale_date(chosen, flags):
    assert chosen(jumping(3 * 24 * 60 + 60), flags) == [3, 4]
    assert "the clock jumps at frame 2" in chosen.log


@pytest.mark.parametrize("uptime", [0, 30])
def test_the_pause_before_a_restart_counts(chosen, uptime):
    clocks = [(0, 0, 5), (1, 1, 6), (0, 120, uptime), (1, 121, uptime + 1)]
    assert chosen(clocks, "--from 2h --to 2h1m") == [2]


@pytest.mark.parametrize("sensors", [(None,) * 4, (5, 6, 0, 1)], ids=["files", "reboot"])
def test_a_step_back_that_nothing_measures_is_no_time_and_says_so(chosen, sensors):
    clocks = list(zip((0, 1, 0, 1), (0, 1, -60, -59), sensors, strict=True))
    assert chosen(clocks, "--from 1m") == [1, 2, 3]
    assert "goes back at frame 2" in chosen.log


@pytest.mark.parametrize("jump", [0, 90, -90])
def test_a_deep_frame_that_is_stored_late_is_no_restart(chosen, jump):
    deep = ("coadded", 4)
    clocks = [(0, 0, 0, deep), (6, 6 + jump, 6), (7, 7 + jump, 7), (4, 4, 4, deep)]
    clocks += [(8, 8 + jump, 8, deep), (12, 12 + jump, 12, deep)]
    assert chosen(clocks, "--from 4m --to 9m --kind deep") == [3, 4]
