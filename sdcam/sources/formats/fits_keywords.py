"""What a FITS header says of its frame, in the spellings of the programs that write them."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.options import CFAS
from sdcam.errors import InputError
from sdcam.sources.formats.samples import positive, shift_cfa, unix_ns

Header = dict[str, Any]

_PROGRAMS = ("CREATOR", "SWCREATE", "PROGRAM", "SOFTWARE", "SWMODIFY")
_SCALES_FLOATS_TO_1 = re.compile("SIRIL|PIXINSIGHT|GRAXPERT")
# Calibration leaves a few such samples above 1.
_HIGHEST_SCALED = 10
_DETECTOR_KEYWORDS = ("CCDNAME", "CCDCHIP", "CCDNUM", "CHIPID", "AMPNAME", "DETSEC")
_DETECTOR_NAME = re.compile(r"(CCD|CHIP|AMP|DET|IM|Q|QUAD)[-_ ]?\d+\b")

_DATES = (
    *("DATE-OBS", "DATE_OBS", "DATE-BEG", "DATEOBS", "OBS-DATE", "UT-DATE", "UTDATE", "OBSDATE"),
    *("OBS_DATE", "DATE-UTC", "UTC-DATE", "DATE-STA"),
)
_TIMES = (
    *("TIME-OBS", "TIME_OBS", "TIME-BEG", "UT-START", "UTSTART", "UTC-OBS", "UT", "UTC"),
    *("UT-TIME", "UTTIME", "TIMEOBS", "OBS-TIME", "EXPSTART", "OBSSTART", "OBSTIME", "OBS_TIME"),
    *("UT-OBS", "TIME-UTC", "UTC-TIME", "TIME-STA"),
)
# Each with the Julian day on which its count starts.
_DAY_COUNTS = {"MJD-OBS": 2400000.5, "MJD-BEG": 2400000.5, "JD-OBS": 0, "JD": 0, "MJD": 2400000.5}
_JULIAN_1970 = 2440587.5
# Each with the part of the exposure that lies before it.
_LATER_MOMENTS = {"DATE-AVG": 0.5, "DATE-END": 1.0}
_SECONDS_AHEAD_OF_TAI = {"TAI": 0.0, "TT": 32.184, "TDB": 32.184, "GPS": -19.0}
_DATE = re.compile(r"(\d{4})[-/.:](\d\d?)[-/.:](\d\d?)|(\d\d?)/(\d\d?)/(\d{4}|\d\d)")
_COMPACT_DATE = re.compile(r"^(\d{4})(\d\d)(\d\d)(?!\d)")
# Hours, minutes and seconds, with anything but colons between them.
_ODD_TIME = re.compile(
    r"^(\d\d?)[-_.H ] ?(\d\d)[-_.M ] ?(\d\d(?:[.,]\d+)?)S?|^(\d\d)(\d\d)(\d\d)(?!\d)"
)
_TIME = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:[.,:]\d*)?))?\s*"
    r"(?:(?P<half>[AP])\.?M\.?)?\s*\(?(?:Z|UTC?|GMT|TAI|TT|TDB|GPS)?\)?\s*"
    r"(?:(?P<zone>[-+]\d\d?)(?::?(?P<zone_minutes>\d\d))?)?"
)
_TIME_KEYWORD = re.compile(r"DATE.|.DATE|^TIME|OBS.?TIME|^UT|JD|START")
_RMS_NAME = re.compile(r"FF_\w+?_(\d{8}_\d{6}_\d{3})_\d+\.")


def word(header: Header, *keys: str) -> str:
    """The first of these keywords' values, in capitals."""
    return next((str(header[key]).strip().upper() for key in keys if key in header), "")


def number(header: Header, *keys: str) -> float | None:
    """The first of these keywords' values that is a finite number, even if it is in quotes."""
    for key in keys:
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            if math.isfinite(value := float(header[key])):
                return value
    return None


def count(header: Header, key: str) -> int | None:
    value = number(header, key)
    return int(value) if value and 1 <= value < 2**31 else None


def cfa(header: Header) -> str | None:
    """BAYERPAT describes the upright picture, whichever way its rows are stored."""
    pattern = word(header, "BAYERPAT")
    if not pattern and word(header, "COLORTYP") in CFAS:
        pattern = word(header, "COLORTYP")
    if pattern in ("", "NONE", "MONO", "INVALID"):
        return None
    if pattern not in CFAS:
        raise InputError(f"its BAYERPAT is {pattern!r}, not one of {', '.join(CFAS)}")
    down, right = (number(header, f"{axis}BAYROFF", f"BAYOFF{axis}") or 0 for axis in "YX")
    return shift_cfa(pattern, int(down), int(right))


def series(name: str) -> str:
    """What the names of a sequence's extensions have in common."""
    return re.sub(r"[\d\W_]", "", name)


def names_a_detector(name: str) -> bool:
    return _DETECTOR_NAME.match(name) is not None


def detector(header: Header) -> list[str]:
    """Differs between the chips or amplifiers of one exposure."""
    return [word(header, key) for key in _DETECTOR_KEYWORDS]


def metadata(header: Header, sample: NDArray[Any], cfa: str | None) -> Metadata:
    """All but the time. A white level of 1 says that the counts were scaled to run from 0 to 1."""
    programs = " ".join(word(header, key) for key in _PROGRAMS)
    ours = word(header, "CREATOR") == "SDCAM"
    says_scaled = _SCALES_FLOATS_TO_1.search(programs) or number(header, "DATAMAX") == 1
    scaled = says_scaled and sample.dtype.kind == "f" and not (sample > _HIGHEST_SCALED).any()
    return Metadata(
        exposure_s=_exposure_s(header),
        # Capture programs write GAIN in each maker's own units; ours is a factor.
        gain=positive(header.get("GAIN")) if ours else None,
        black_levels=None if scaled else _black_levels(header, programs, sample, cfa),
        white_level=1.0 if scaled else positive(header.get("SATURATE")),
        temperature_c=number(header, "CCD-TEMP", "CCD_TEMP", "CCDTEMP"),
        coadded=count(header, "COADDS") if ours else None,
        camera=str(header.get("INSTRUME", "")),
    )


def _exposure_s(header: Header) -> float | None:
    return positive(number(header, "EXPTIME", "EXPOSURE"))


def _black_levels(header: Header, programs: str, sample: NDArray[Any], cfa: str | None) -> Any:
    # libcamera's order: red, the green beside it, the other green, and blue.
    offsets = [level for i in range(4) if (level := number(header, f"OFFSET_{i}")) is not None]
    if (bias := number(header, "BIASADU")) is not None:
        levels = [bias] * 4
    elif len(offsets) == 4 and cfa:
        levels = [offsets[place ^ cfa.index("R")] for place in range(4)]
    elif offsets:
        levels = [sum(offsets) / len(offsets)] * 4
    else:
        black = number(header, "BLKLEVEL")
        is_setting = "SHARPCAP" in programs or black == number(header, "OFFSET")
        return None if black is None or is_setting else (black,) * 4
    # Programs that calibrate or rescale a frame leave these cards as they were.
    is_stale = np.median(sample[:: len(sample) // 64 | 1]) < min(levels) / 2
    return None if is_stale else tuple(levels)


def has_time_of_day(header: Header) -> bool:
    return _time_of_day(header) is not None


def _time_of_day(header: Header) -> re.Match[str] | None:
    # A bare number may be hours, seconds or a Julian day.
    texts = (word(header, key) for key in _TIMES if isinstance(header.get(key), str))
    return next(filter(None, (_clock(_split(text)[1]) for text in texts)), None)


def _split(text: str) -> tuple[re.Match[str] | None, str]:
    """The date that the text starts with, and the rest."""
    date = _DATE.match(_COMPACT_DATE.sub(r"\1-\2-\3", text))
    return date, date.string[date.end() :].lstrip("T_-,:/ ") if date else text


def _clock(text: str) -> re.Match[str] | None:
    """All of the text must make sense, since a word such as EST changes the time."""
    return _TIME.fullmatch(_ODD_TIME.sub(lambda odd: ":".join(filter(None, odd.groups())), text))


def unread_time(header: Header) -> str:
    """For a header that gave no time: the cards that seem to hold one."""
    keys = [key for key in header if _TIME_KEYWORD.search(key) and key != "TIMESYS"]
    return ", ".join(key for key in keys if re.search(r"\d", word(header, key)))


def start_ns(header: Header, file_name: str = "") -> int | None:
    """The start of the exposure in Unix time. A date alone is no time."""
    with suppress(ValueError, OverflowError):
        if moment := _start(header):
            return unix_ns(_to_utc(moment, word(header, "TIMESYS")))
        # Older RMS meteor stations keep the time only in the file's name.
        if match := _RMS_NAME.match(file_name):
            return unix_ns(datetime.strptime(f"{match[1]}Z", "%Y%m%d_%H%M%S_%f%z"))
    return None


def _start(header: Header) -> datetime | None:
    time_apart = _time_of_day(header)
    is_unread = not time_apart and any(word(header, key).strip("0:. ") for key in _TIMES)
    for key in _DATES:
        moment = _moment(word(header, key), time_apart)
        if moment and not (is_unread and f"{moment:%H%M%S%f}" == "0" * 12):
            return moment
    if moment := _moment(word(header, *_TIMES)):
        return moment
    for key, first_day in _DAY_COUNTS.items():
        if days := number(header, key):
            since_1970 = timedelta(days=days + (first_day - _JULIAN_1970))
            return datetime(1970, 1, 1, tzinfo=UTC) + since_1970
    for key, part in _LATER_MOMENTS.items():
        if (moment := _moment(word(header, key))) and (exposure := _exposure_s(header)):
            return moment - timedelta(seconds=part * exposure)
    return None


def _moment(text: str, time_apart: re.Match[str] | None = None) -> datetime | None:
    date, rest = _split(text)
    time = _clock(rest)
    # Some programs pad a date with midnight, and give the time in another card.
    if time is None or (time_apart and not time[0].strip("0:. ")):
        time = time_apart
    if date is None or time is None:
        return None
    year, month, day = map(int, date.group(1, 2, 3) if date[1] else date.group(6, 5, 4))
    # The standard's two digits are of the 1900s, but programs went on writing them.
    year += 0 if year > 99 else 1900 if year >= 70 else 2000
    hour = int(time["hour"])
    if time["half"] and hour <= 12:
        hour = hour % 12 + 12 * (time["half"] == "P")
    zone = time["zone"] or "+0"
    zone = f"{zone[0]}{zone[1:]:0>2}:{time['zone_minutes'] or '00'}"
    minute = f"{year:04}-{month:02}-{day:02}T{hour:02}:{time['minute']:0>2}{zone}"
    seconds = float(re.sub("[,:]", ".", time["second"] or "0"))
    with suppress(ValueError):
        return datetime.fromisoformat(minute) + timedelta(seconds=seconds)
    return None


def _to_utc(moment: datetime, scale: str) -> datetime:
    if scale not in _SECONDS_AHEAD_OF_TAI:
        return moment
    import erfa  # type: ignore[import-untyped]

    # The bare function does not warn of years beyond its table of leap seconds.
    leaps, _ = erfa.ufunc.dat(moment.year, moment.month, moment.day, 0.0)
    return moment - timedelta(seconds=leaps + _SECONDS_AHEAD_OF_TAI[scale])
