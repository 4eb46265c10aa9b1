"""Kills a capture that leaves frames out, and its receiver, and checks the host's account.

The runs take turns at each mode. In each, every frame before a stored one must be accounted for
once, and so must all that the daemon had settled a moment before it was killed.
"""

import argparse
import bisect
import logging
import random
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import sdcam
from sdcam.recording.fields import Description
from sdcam.recording.header import FRAME, START
from sdcam.recording.reader import scan
from sdcam.recording.records import parse_drop, parse_left_out, parse_origin
from sdcam.recording.walk import Gap
from tools.kill_test import Trial

TRIGGER = ("--trigger", "--pre-roll", "50ms", "--post-roll", "50ms", "--ring-size", "250kB")
MODES = (
    ("--coadd", "10"),
    TRIGGER,
    ("--interval", "50ms"),
    (*TRIGGER, "--coadd", "10"),
    ("--interval", "200ms", "--coadd", "5"),
)
# Co-added frames are told of by their mean, and three means may be on their way.
UNTOLD = 30
LONGEST_LIFE_S = 2.0
# A record may wait in memory for a second, for the host's acknowledgement.
SAFE_AFTER_S = 1.5


class SparseTrial(Trial):
    def what_to_record(self) -> Sequence[str]:
        return "--source", "sim-meteors", "--step", "auto", *MODES[len(self.runs) % len(MODES)]

    def settled(self) -> int:
        self.daemon.wait_for_output("the page is at")
        status = self.daemon.status()
        return status["captured"] - status["queued"] if status else 0


def accounts(recording: Path, starts_ns: list[int]) -> tuple[dict[int, Counter[str]], list[str]]:
    """Each run's count of frames by their fate, and what is wrong."""
    runs: dict[int, Counter[str]] = {}
    streams: dict[int, Counter[str]] = defaultdict(Counter)
    faults, fates = [], Counter[str]()
    for item in scan(sdcam.open(recording)):
        if isinstance(item, Gap):
            faults.append(str(item))
            continue
        kind, fields = item[1].header.kind, item[1].fields
        if kind == START and (origin := parse_origin(fields)):
            fates = streams[origin.stream]
        if kind == FRAME:
            frame = Description(fields)
            when, before = frame.get("timestamp_ns"), fates["stored"] + fates["left out"]
            if not frame.get("coadded"):
                # A drop is noted at once, ahead of the frames that are still in the ring.
                if not before <= frame.get("sequence") <= before + fates["dropped"] + UNTOLD:
                    faults.append(f"frame {frame.get('sequence')} follows {dict(fates)}")
                fates["stored"] += 1
            fates["left out"] += frame.get("only_here", 0)
        elif note := parse_drop(kind, fields) or parse_left_out(kind, fields):
            fates["dropped" if parse_drop(kind, fields) else "left out"] += note.count
            when = note.timestamp_ns
        else:
            continue
        if when:
            runs[bisect.bisect(starts_ns, when) - 1] = fates
    return runs, faults


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100, help="(default: 100)")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args(argv)
    logging.getLogger("sdcam.recording").setLevel(logging.ERROR)  # Kills do tear the spool.
    chance, starts_ns, owed = random.Random(arguments.seed), [0], {}

    with tempfile.TemporaryDirectory() as name, closing(SparseTrial(Path(name))) as trial:
        for number in range(arguments.kills):
            if number % 2:
                trial.kill_receiver(chance.uniform(0, LONGEST_LIFE_S / 2), early=False)
                continue
            time.sleep(chance.uniform(0, LONGEST_LIFE_S))
            owed[len(starts_ns) - 1] = trial.settled()
            trial.kill_daemon(SAFE_AFTER_S, early=False)
            starts_ns.append(time.time_ns())
        trial.finish()
        runs, faults = accounts(trial.recording, starts_ns)
        captured = int(trial.daemon.wait_for_output(r"captured ([\d,]+)")[1].replace(",", ""))

    totals = defaultdict(int, {run: fates.total() for run, fates in runs.items()})
    faults += [f"run {run} has {totals[run]} of {n}" for run, n in owed.items() if totals[run] < n]
    if (last := totals[len(starts_ns) - 1]) != captured:
        faults.append(f"the last run captured {captured} frames, and the host knows of {last}")
    print(f"{arguments.kills} kills; the host has {dict(sum(runs.values(), Counter[str]()))}")
    print("\n".join(faults[:20]) or "every frame is accounted for once")
    return 1 if faults else 0


if __name__ == "__main__":
    raise SystemExit(main())
