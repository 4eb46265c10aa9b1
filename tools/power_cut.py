"""Checks the recordings on the disk of `.ci/systemd`'s machine, each time that it has gone down.

No frame that an earlier check saw may be missing, none may be there twice, and there must be at
least as many new ones as the cameras had last called synced.
"""

import argparse
import json
import logging
import re
from pathlib import Path

import sdcam
from sdcam.recording.verify import verify

# Where each camera's frames may be. A spool keeps a frame until the host has confirmed it.
FOLDERS = {"recording": ["recording"], "east": ["east", "cameras/east"]}


def frames_in(folder: Path, *, cut: bool) -> set[str]:
    """Each frame's times, which tell it from any other. Exits at a fault."""
    if not (segments := sorted(folder.glob("*.sdc"))):
        return set()
    with sdcam.open(folder) as recording:
        sound_end = segments[-1].stat().st_size
        for gap in reversed(verify(recording).gaps):
            if not (cut and gap.path == segments[-1] and gap.offset + gap.size == sound_end):
                raise SystemExit(f"damage that no cut explains: {gap}")
            sound_end = gap.offset
            print(f"{folder.name} ends in {gap.size} bytes that were cut: {gap.reason}")
        times = [
            f"{frame.metadata.timestamp_ns} {frame.metadata.sensor_timestamp_ns}"
            for frame in recording
            if frame.values().any()
        ]
    if len(set(times)) < len(times):
        raise SystemExit(f"{folder} holds {len(times) - len(set(times))} frames twice")
    return set(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("state", type=Path, help="a copy of /var/lib/sdcam")
    parser.add_argument("console", type=Path, help="what the machine printed")
    parser.add_argument("seen", type=Path, help="keeps the frames from one check to the next")
    parser.add_argument("--cut", action="store_true", help="the power was cut")
    arguments = parser.parse_args()
    logging.getLogger("sdcam").setLevel(logging.ERROR)
    seen = json.loads(arguments.seen.read_text()) if arguments.seen.exists() else {}
    *_, synced = re.findall(r"synced recording (\d+) east (\d+) \.", arguments.console.read_text())

    for (camera, folders), owed in zip(FOLDERS.items(), map(int, synced), strict=True):
        found = [frames_in(arguments.state / name, cut=arguments.cut) for name in folders]
        now, before = set[str]().union(*found), set(seen.get(camera, []))
        print(f"{camera}: {len(now - before)} new frames, of which {owed} were called synced")
        if missing := before - now:
            raise SystemExit(f"{camera} has lost {len(missing)} earlier frames")
        if len(now - before) < owed:
            raise SystemExit(f"{camera} has lost synced frames")
        seen[camera] = sorted(now)
    arguments.seen.write_text(json.dumps(seen))


if __name__ == "__main__":
    main()
