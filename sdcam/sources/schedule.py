"""When to record, and a source that rests at other times.

Nothing is planned ahead: the clock is asked again every second, so it may be set at any moment.
"""

import logging
import math
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from sdcam.common import values
from sdcam.errors import Error, InputError
from sdcam.sources.base import Lost, Pause, Shot, Source, Wrapper

log = logging.getLogger(__name__)

CIVIL_TWILIGHT_DEGREES = -6.0
UNIX_EPOCH_IN_EPHEM_DAYS = 25567.5
MINUTES_A_DAY = 24 * 60
LOOK_AHEAD_DAYS = 2
CHECK_S = 1.0
NIGHT = "night"
_HOURS = re.compile(r"(\d\d?):([0-5]\d) *[-–] *(\d\d?):([0-5]\d)")


@dataclass(frozen=True)
class Night:
    """From civil dusk to civil dawn. North and east are positive, in degrees."""

    latitude: float
    longitude: float

    def is_on(self, unix_s: float) -> bool:
        return self.sun_degrees(unix_s) < CIVIL_TWILIGHT_DEGREES

    def sun_degrees(self, unix_s: float) -> float:
        try:
            import ephem
        except ImportError as error:
            raise Error(
                "the night's schedule needs ephem; on a Pi, run: sudo apt install python3-ephem; "
                "elsewhere: pip install ephem"
            ) from error
        observer = ephem.Observer()
        observer.lat, observer.lon = math.radians(self.latitude), math.radians(self.longitude)
        observer.date = UNIX_EPOCH_IN_EPHEM_DAYS + unix_s / 86400
        observer.pressure = 0  # Twilight is defined without refraction.
        return math.degrees(ephem.Sun(observer).alt)


@dataclass(frozen=True)
class Hours:
    """Minutes after midnight on the local clock. An end before the start is on the next day."""

    start: int
    end: int

    @property
    def minutes(self) -> int:
        return (self.end - self.start) % MINUTES_A_DAY or MINUTES_A_DAY

    def is_on(self, unix_s: float) -> bool:
        # One span a day, so that an hour which comes twice in autumn does not start it again.
        midnight = datetime.fromtimestamp(unix_s).replace(hour=0, minute=0, second=0, microsecond=0)
        starts = (midnight + timedelta(days, minutes=self.start) for days in (-1, 0))
        length = timedelta(minutes=self.minutes)
        return any(start.timestamp() <= unix_s < (start + length).timestamp() for start in starts)

    def __str__(self) -> str:
        return "-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in (self.start, self.end))


Schedule = Night | Hours


def read_schedule(value: object) -> str | Hours:
    """The night still needs its place."""
    if values.word(value) == NIGHT:
        return NIGHT
    if match := _HOURS.fullmatch(values.word(value)):
        start, end = (60 * int(match[hour]) + int(match[hour + 1]) for hour in (1, 3))
        if start == end:
            raise InputError("it ends as it starts; for the whole day, write always")
        if start < MINUTES_A_DAY and end <= MINUTES_A_DAY:
            return Hours(start, end)
    raise InputError("expected night, always, or hours on a 24-hour clock such as 21:00-05:30")


def read_location(value: object) -> tuple[float, float]:
    """Signed degrees, or such as "33.9°S, 151.2°E"."""
    texts = values.several(values.word, "51.48,-0.13")(value)
    return _degrees(texts[0], "latitude", 90, "ns"), _degrees(texts[1], "longitude", 180, "ew")


def _degrees(text: str, name: str, most: int, sides: str) -> float:
    match = re.fullmatch(rf"([-−+]?)(\d+\.?\d*|\.\d+) *°? *([{sides}]?)", text)
    if not match or (match[1] and match[3]) or float(match[2]) > most:
        raise InputError(
            f"expected a {name} from -{most} to {most} in decimal degrees; write it as "
            "LAT,LON, with south and west negative"
        )
    return -float(match[2]) if {match[1], match[3]} & {"-", "−", sides[1]} else float(match[2])


def describe_wait(schedule: Schedule, unix_s: float) -> str:
    awaited = "dusk" if isinstance(schedule, Night) else "the scheduled hours"
    first = math.ceil(unix_s / 60)
    for minute in range(first, first + LOOK_AHEAD_DAYS * MINUTES_A_DAY):
        if schedule.is_on(60 * minute):
            when = time.strftime("%H:%M %Z on %Y-%m-%d", time.localtime(60 * minute))
            return f"waiting for {awaited}, at {when}"
    return f"waiting for {awaited}; the sun stays too high for the next {LOOK_AHEAD_DAYS} days"


class ScheduledSource(Wrapper):
    """Outside the schedule it yields Pause, and a source that can `rest` is told to.

    One that cannot be stopped can `discard` its frames instead.
    """

    def __init__(self, source: Source, schedule: Schedule) -> None:
        super().__init__(source)
        self._schedule = schedule
        self._stopping = False

    def __iter__(self) -> Iterator[Shot | Lost | Pause]:
        resting = not self._schedule.is_on(time.time())
        while True:
            if resting:
                yield from self._rest()
            if self._stopping:
                return
            resting = True
            checked_s = time.monotonic()
            for item in self._source:
                yield item
                if time.monotonic() - checked_s >= CHECK_S:
                    checked_s = time.monotonic()
                    if not self._schedule.is_on(time.time()):
                        break
            else:
                return

    def stop(self) -> None:
        self._stopping = True
        super().stop()

    def _rest(self) -> Iterator[Pause]:
        if hasattr(self._source, "rest"):
            self._source.rest()
        pause, hour = Pause(""), None
        while not self._stopping and not self._schedule.is_on(now := time.time()):
            if now // 3600 != hour:
                hour, earlier, pause = now // 3600, pause, Pause(describe_wait(self._schedule, now))
                if pause != earlier:
                    log.info(pause.reason)
            yield pause
            if not hasattr(self._source, "discard"):
                time.sleep(CHECK_S)
            elif not self._source.discard(CHECK_S):
                return
