"""Dusk, dawn and fixed hours, and a source that rests in between."""

import itertools
import time
from datetime import UTC, datetime

import pytest

from sdcam.sources import schedule
from sdcam.sources.base import Pause, Shot
from sdcam.sources.schedule import Hours, Night, ScheduledSource, describe_wait
from sdcam.sources.sim import SimSource
from tests.sources.camera.twilight import sun_degrees

SVALBARD = Night(78.2, 15.6)


def unix(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def spans(plan, start, hours):
    """The stretches that are on, each as its start in UTC and its length in minutes."""
    minutes = (unix(start) + 60 * minute for minute in range(60 * hours))
    runs = [list(run) for on, run in itertools.groupby(minutes, plan.is_on) if on]
    return [(time.strftime("%H:%M", time.gmtime(run[0])), len(run)) for run in runs]


@pytest.fixture(autouse=True)
def in_london():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "GMT0BST,M3.5.0/1,M10.5.0")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize("place", [(51.5, -0.1), (-33.9, 151.2), (0, -179.9), (90, 0), (-90, 0)])
def test_night_is_while_the_sun_is_six_degrees_down(place):
    for now in range(int(unix("2026-01-01")), int(unix("2027-01-01")), 100_003):
        height = sun_degrees(now, *place)
        assert abs(height + 6) < 0.03 or Night(*place).is_on(now) == (height < -6)


def test_polar_days_and_nights():
    assert spans(SVALBARD, "2026-12-20T12:00", 48) == [("12:00", 48 * 60)]
    assert spans(SVALBARD, "2026-06-20T12:00", 48) == []
    assert "sun stays too high" in describe_wait(SVALBARD, unix("2026-06-20T12:00"))


@pytest.mark.parametrize(
    ("hours", "day", "expected"),
    [
        ((22 * 60, 6 * 60), "2026-01-10", ("22:00", 480)),
        ((22 * 60, 6 * 60), "2026-07-10", ("21:00", 480)),
        ((22 * 60, 6 * 60), "2026-03-28", ("22:00", 420)),
        ((22 * 60, 6 * 60), "2026-10-24", ("21:00", 540)),
        ((22 * 60, 90), "2026-10-24", ("21:00", 210)),  # 01:30 comes twice.
        ((90, 6 * 60), "2026-10-24", ("00:30", 330)),
        ((90, 6 * 60), "2026-03-28", ("01:30", 210)),  # 01:30 never comes.
        ((13 * 60, 24 * 60), "2026-01-10", ("13:00", 660)),
    ],
)
def test_fixed_hours_follow_the_local_clock_in_one_piece(hours, day, expected):
    assert spans(Hours(*hours), f"{day}T12:00", 24) == [expected]


class Clock:
    localtime, strftime = time.localtime, time.strftime

    def __init__(self, text):
        self.offset, self.steady = unix(text), 0.0

    def time(self):
        return self.offset + self.steady

    def monotonic(self):
        return self.steady

    def sleep(self, seconds):
        self.steady += seconds


def test_a_clock_that_is_set_late_is_obeyed_at_once(monkeypatch):
    monkeypatch.setattr(schedule, "time", clock := Clock("1970-01-01T12:00"))
    source = ScheduledSource(SimSource((16, 16)), Hours(22 * 60, 6 * 60))
    items = iter(source)
    assert next(items) == Pause("waiting for the scheduled hours, at 22:00 GMT on 1970-01-01")
    clock.offset = unix("2026-07-01T23:00")
    assert isinstance(next(items), Shot)
    clock.offset = unix("2026-07-01T09:00")
    clock.sleep(1)
    assert next(items).reason.endswith("22:00 BST on 2026-07-01")
    source.stop()
    assert list(items) == []
