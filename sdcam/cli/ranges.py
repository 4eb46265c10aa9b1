"""The flags that choose frames: by night, by number, by time and by kind."""

from dataclasses import dataclass
from datetime import date

from sdcam.common import values
from sdcam.common.notes import warn
from sdcam.common.options import option
from sdcam.common.text import counted
from sdcam.errors import InputError
from sdcam.recording import Recording
from sdcam.recording.folder import segment_number
from sdcam.recording.jobs import Frames, Resources
from sdcam.recording.moments import Moment, extent, parse_moment
from sdcam.recording.nights import parse_night
from sdcam.recording.reader import KINDS, among, clock_of, files_of


def parse_frames(text: str) -> slice:
    """START:STOP[:STEP], as in Python."""
    try:
        parts = [int(part) if part.strip() else None for part in text.split(":")]
    except ValueError:
        parts = []
    if len(parts) == 1 and parts[0] is not None:
        raise InputError(
            f"a range needs a colon: write --frames :{parts[0]} for the frames before "
            f"{parts[0]}, or --frame {parts[0]} for that one"
        )
    chosen = slice(*parts) if len(parts) in (2, 3) else None
    if chosen is None or (chosen.step is not None and chosen.step < 1):
        raise InputError(
            "cannot read the range; write START:STOP or START:STOP:STEP, such as "
            "100:200 or ::10, with a step from 1 up"
        )
    return chosen


def _one_frame(text: str) -> slice:
    number = values.integer(text)
    return slice(number, number + 1 or None)


def _has_lost_segments(recording: Recording) -> bool:
    numbers = [segment_number(file.path) for file in files_of(recording)]
    return recording.path.is_dir() and (numbers[-1] or 0) > len(numbers)


@dataclass(frozen=True)
class Ranges:
    """A frame must be in every range. Times count within the night, but numbers never change."""

    night: date | str | None = option(
        "--night DATE",
        parse_night,
        "from that day's noon to the next, in local time: 2025-08-12, or last",
    )
    frames: slice | None = option(
        "--frames START:STOP[:STEP]",
        parse_frames,
        "by number, from 0 and without STOP, as in Python; the last ten are --frames -10:",
        exclusive="numbers",
    )
    frame: slice | None = option(
        "--frame N", _one_frame, "only this one; -1 is the last", exclusive="numbers"
    )
    start: Moment | None = option(
        "--from TIME",
        parse_moment,
        "90s or 1h30m after the first frame, 23:15 by the local clock, or 2025-08-12T23:15",
    )
    end: Moment | None = option("--to TIME", parse_moment, "only frames before this time")
    kind: str | None = option(
        "--kind KIND", KINDS, "where there are both co-added frames and single ones"
    )

    def select(self, recording: Recording) -> Recording:
        """Raises InputError if no frame is left."""
        if not len(recording):
            raise InputError(f"{recording.path} holds no frames")
        numbers = self.frames or self.frame or slice(None)
        if not len(chosen := recording[numbers]):
            empty = numbers.stop == (numbers.start or 0)
            raise InputError(
                f"no frame was chosen; those of {recording.path} are numbered 0 to "
                f"{len(recording) - 1}{', and a range ends before its STOP' if empty else ''}"
            )
        if (numbers.start or 0) > 0 and _has_lost_segments(recording):
            warn(
                f"segments of {recording.path} have been deleted, and each deletion changes the "
                "frames' numbers; to be sure of an event, give its times to --from and --to"
            )
        if self.night:
            recording = recording.night(self.night)
            if not len(chosen := among(chosen, recording.numbers)):
                raise InputError(
                    "no frame was chosen; those of that night are numbered "
                    f"{recording.numbers[0]} to {recording.numbers[-1]}"
                )
        if self.start is not None or self.end is not None:
            chosen = among(chosen, recording.between(self.start, self.end).numbers)
            if not len(chosen):
                span = extent(clock_of(recording), "that night" if self.night else recording.path)
                raise InputError(f"no frame is in that range; {span}")
        if self.kind and not len(chosen := chosen.of_kind(self.kind)):
            raise InputError(
                f"none of the chosen frames of {recording.path} is a {self.kind} frame"
            )
        return chosen

    def of_one_kind(self, recording: Recording, resources: Resources, prefer: str | None) -> Frames:
        """`prefer` names the kind that the work is meant for."""
        frames = Frames(self.select(recording), resources)
        if len(frames.kinds) > 1 and self.frames and not prefer:
            deep, single = (counted(frames.kinds[kind], f"{kind} frame") for kind in KINDS)
            raise InputError(
                f"that range has {deep} and {single}; add --kind deep or --kind single"
            )
        return frames.of_one_kind(prefer)
