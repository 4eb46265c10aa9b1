"""Kills a capture and its receiver at random moments, and checks what the host ends with.

A frame is owed to the host once the daemon has reported it synced, here or there, or if a kill
left it in the spool. The host must hold each such frame once, in order, byte for byte.
"""

import argparse
import bisect
import logging
import random
import socket
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import sdcam
from sdcam.cli.main import main as run_sdcam
from sdcam.common.values import Address
from sdcam.link.keys import HostKeys
from sdcam.sources.sim import SimSource
from tools.command import Command, wait_for

SIZE = (160, 120)
WINDOW = (200, 1200)
FPS = 100
LONGEST_LIFE_S = 1.5
SHARE_KILLED_EARLY = 0.15

Place = tuple[int, int]
"""A frame's run of the daemon, and its number in that run."""


@dataclass
class Run:
    started_ns: int
    synced: int = 0
    dropped: int = 0


class Trial:
    def __init__(self, folder: Path) -> None:
        self.runs: list[Run] = []
        self.spooled: set[Place] = set()
        self.recording, self.spool = folder / "host" / "garden", folder / "spool"
        self._folder = folder
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._address = Address(*probe.getsockname())
        HostKeys(folder / "keys").pair("garden", self._address, folder / "garden.key")
        self._receiver = self._start_receiver()
        self.daemon = self._start_daemon()

    def what_to_record(self) -> Sequence[str]:
        return "--source", "sim", "--window", "{}:{}".format(*WINDOW)

    def kill_daemon(self, after_s: float, *, early: bool) -> None:
        if not early:
            self.daemon.wait_for_output("the page is at")
        time.sleep(after_s)
        self._note_status()
        self._kill(self.daemon)
        self.spooled |= set(map(self.place, _frames_in(self.spool)))
        self.daemon = self._start_daemon()

    def kill_receiver(self, after_s: float, *, early: bool) -> None:
        if not early:
            self._receiver.wait_for_output("listening")
        time.sleep(after_s)
        self._kill(self._receiver)
        self._note_status()
        self._receiver = self._start_receiver()

    def finish(self) -> None:
        """Lets the last pair catch up, and stops both."""
        self._receiver.wait_for_output("listening")
        self.daemon.wait_for_output("the page is at")
        wait_for("the host to catch up", self._host_has_caught_up)
        self._note_status()
        for command in self.daemon, self._receiver:
            if command.terminate():
                raise SystemExit(f"sdcam did not stop cleanly:\n{command.output}")

    def close(self) -> None:
        self.daemon.kill()
        self._receiver.kill()

    def place(self, frame: sdcam.Frame) -> Place:
        starts = [run.started_ns for run in self.runs]
        run = bisect.bisect(starts, frame.metadata.sensor_timestamp_ns or 0) - 1
        return run, frame.metadata.sequence or 0

    def _host_has_caught_up(self) -> bool:
        status = self.daemon.status()
        connected = status is not None and status["link_connected"] and status["synced"]
        return bool(connected) and not any(self.spool.glob("*.sdc"))

    def _note_status(self) -> None:
        if status := self.daemon.status():
            self.runs[-1].synced, self.runs[-1].dropped = status["synced"], status["dropped"]

    def _kill(self, command: Command) -> None:
        if command.process.poll() is not None:
            raise SystemExit(f"sdcam ended by itself:\n{command.output}")
        command.kill()

    def _start_daemon(self) -> Command:
        self.runs.append(Run(time.monotonic_ns()))
        return Command(
            self._folder / "capture.log",
            *("capture", "--size", "{}x{}".format(*SIZE), "--fps", FPS, "--page", "127.0.0.1:0"),
            *self.what_to_record(),
            *("-o", self.spool, "--send", self._folder / "garden.key"),
            *("--sync-time", "100ms", "--segment-size", "200kB"),
        )

    def _start_receiver(self) -> Command:
        return Command(
            self._folder / "receive.log",
            *("receive", "-o", self.recording.parent, "--keys", self._folder / "keys"),
            *("--listen", self._address),
        )


def _frames_in(folder: Path) -> Iterable[sdcam.Frame]:
    if any(folder.glob("*.sdc")):
        try:
            recording = sdcam.open(folder)
        except sdcam.Error:
            return  # Killed between making its only segment and writing to it.
        yield from recording


def _content(frame: sdcam.Frame) -> tuple[object, ...]:
    return frame.windows, frame.steps, frame.packed_codes.tobytes(), frame.packed_outliers.tobytes()


def faults(
    held: Sequence[tuple[Place, sdcam.Frame]], runs: list[Run], spooled: set[Place]
) -> list[str]:
    """What is wrong with the host's frames. The simulator makes each again, to compare."""
    places = [place for place, _ in held]
    shots = SimSource(SIZE, frames=max((number + 1 for _, number in places), default=0))
    originals = [_content(sdcam.encode(s.image, window=WINDOW, cfa=s.cfa)) for s in shots]
    found = [f"{b} follows {a}" for a, b in pairwise(places) if b <= a]
    found += [f"{place} differs" for place, frame in held if _content(frame) != originals[place[1]]]
    found += [f"{place} was spooled, and is missing" for place in sorted(spooled - set(places))]
    for number, run in enumerate(runs):
        # The synced frames are the first that the run stored; only drops may lie among them.
        kept = sum(
            place < (number, run.synced + run.dropped) for place in places if place[0] == number
        )
        if kept < run.synced:
            found.append(f"run {number} synced {run.synced} frames, and {kept} are left")
    return found


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100, help="(default: 100)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="on the disk to test")
    arguments = parser.parse_args(argv)
    logging.getLogger("sdcam.recording").setLevel(logging.ERROR)  # Kills do tear the spool.
    chance = random.Random(arguments.seed)
    victims = [("daemon", "receiver")[number % 2] for number in range(arguments.kills)]
    chance.shuffle(victims)

    with (
        tempfile.TemporaryDirectory(dir=arguments.folder) as name,
        closing(Trial(Path(name))) as trial,
    ):
        for victim in victims:
            kill = trial.kill_daemon if victim == "daemon" else trial.kill_receiver
            kill(chance.uniform(0, LONGEST_LIFE_S), early=chance.random() < SHARE_KILLED_EARLY)
        trial.finish()
        held = [(trial.place(frame), frame) for frame in sdcam.open(trial.recording)]
        found = faults(held, trial.runs, trial.spooled)
        if run_sdcam(["verify", str(trial.recording)]):
            found.append("the host's recording is not whole")

    kills = Counter(victims)
    print(f"killed the daemon {kills['daemon']} times and the receiver {kills['receiver']} times")
    print(
        f"{sum(run.synced for run in trial.runs):,} frames were reported synced, "
        f"{len(trial.spooled):,} were found in the spool, and the host holds {len(held):,}"
    )
    print("\n".join(found[:20]) or "every one is there: once, in order, byte for byte")
    return 1 if found else 0


if __name__ == "__main__":
    raise SystemExit(main())
