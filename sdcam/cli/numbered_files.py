"""One file a picture, written so that an interrupted run can go on.

A hidden note beside the files says what recording and settings made them. Each file is completed in
a hidden folder and then moved, so a file that has its name is whole.
"""

import fcntl
import json
import logging
import os
import shutil
import tempfile
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.cli.output import Output, Pattern
from sdcam.common.atomic import atomic_output, check_output, sync
from sdcam.errors import InputError
from sdcam.export import Look, Picture, write_picture
from sdcam.export.picture import Scale
from sdcam.export.write import naming
from sdcam.recording import Recording
from sdcam.recording.reader import store_of
from sdcam.version import __version__

log = logging.getLogger(__name__)


class Rendered(NamedTuple):
    number: int
    content: bytes | None
    """None if the file is in the staging folder already."""


@dataclass(frozen=True)
class Renderer:
    """Makes a picture's file in the staging folder or, on a worker without one, its bytes."""

    pattern: Pattern
    look: Look
    staging: Path | None

    def __call__(self, numbered: tuple[int, Picture]) -> Rendered:
        number, picture = numbered
        name = self.pattern.name(number)
        if self.staging:
            with naming(self.pattern.folder / name):
                write_picture(self.staging / name, picture, look=self.look)
            return Rendered(number, None)
        with tempfile.TemporaryDirectory(prefix="sdcam-") as folder:
            write_picture(Path(folder, name), picture, look=self.look)
            return Rendered(number, Path(folder, name).read_bytes())


class NumberedFiles:
    def __init__(self, pattern: Pattern, look: Look, staging: Path, missing: Sequence[int]) -> None:
        self._pattern, self.look, self._staging = pattern, look, staging
        self.missing = missing
        """The numbers that have no file yet."""
        self.written = 0

    def renderer(self, *, remote: bool) -> Renderer:
        return Renderer(self._pattern, self.look, None if remote else self._staging)

    def accept(self, rendered: Rendered) -> None:
        name = self._pattern.name(rendered.number)
        if rendered.content is not None:
            with naming(self._pattern.folder / name):
                (self._staging / name).write_bytes(rendered.content)
                sync(self._staging / name)
        check_output(self._pattern.folder / name, overwrite=False)
        (self._staging / name).replace(self._pattern.folder / name)
        self.written += 1


@contextmanager
def numbered_files(
    output: Output,
    pattern: Pattern,
    recording: Recording,
    numbers: Sequence[int],
    settings: Mapping[str, object],
) -> Iterator[NumberedFiles]:
    """`settings` holds all else that shapes the files, as JSON values.

    Raises InputError, unless told to overwrite, if files of this pattern were made otherwise or if
    none is left to make.
    """
    hidden = f".{Path(str(pattern)).name}"
    note = pattern.folder / f"{hidden}.resume"
    settings = {"version": __version__, "look": output.look.tone, **settings}
    with _staging(pattern.folder / f"{hidden}.partial", pattern) as staging:
        wanted, present = np.asarray(numbers, np.int64), _present(pattern)
        foreign, reason = _foreign(note, present, recording, settings)
        if output.overwrite:
            for number in np.intersect1d(present, wanted):
                (pattern.folder / pattern.name(number)).unlink()
            present, foreign = np.setdiff1d(present, wanted), np.setdiff1d(foreign, wanted)
        elif clashes := (present if reason else np.intersect1d(foreign, wanted)).tolist():
            raise InputError(
                f"{pattern.folder / pattern.name(clashes[0])} already exists, and "
                f"{reason or 'is left from other work'}; choose another name or pass --force"
            )
        if len(foreign):
            log.warning(
                "warning: %d files named %s are left from other work", len(foreign), pattern
            )
        missing = np.setdiff1d(wanted, present)
        if not len(missing):
            raise InputError(f"all of {pattern} already exist; choose another name or pass --force")
        if len(missing) < len(wanted):
            log.info("resuming: %d of %d files are done", len(wanted) - len(missing), len(wanted))
        look = _earlier_look(note, output.look) if len(present) > len(foreign) else output.look
        _write_note(note, recording, settings, foreign, look)
        files = NumberedFiles(pattern, look, staging, array("q", missing.tobytes()))
        try:
            yield files
        finally:
            if not files.written and not len(present):
                note.unlink(missing_ok=True)


@contextmanager
def _staging(folder: Path, pattern: Pattern) -> Iterator[Path]:
    """Locks the folder, and clears what a killed run left in it."""
    folder.mkdir(exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY | os.O_NOFOLLOW)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sdcam is writing {pattern}; wait for it to end") from None
        except OSError:
            pass  # Some network file systems have no locks.
        try:
            for leftover in folder.iterdir():
                leftover.unlink()
            yield folder.absolute()
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    finally:
        os.close(descriptor)


def _present(pattern: Pattern) -> NDArray[np.int64]:
    with os.scandir(pattern.folder) as entries:
        numbers = (pattern.number(entry.name) for entry in entries)
        usable = (number for number in numbers if number is not None and number < 1 << 63)
        return np.sort(np.fromiter(usable, np.int64))


def _foreign(
    note: Path, present: NDArray[np.int64], recording: Recording, settings: Mapping[str, object]
) -> tuple[NDArray[np.int64], str | None]:
    """The files that this work did not make and, if that is all of them, why."""
    with suppress(OSError, ValueError, KeyError, TypeError, OverflowError):
        noted: dict[str, Any] = json.loads(note.read_bytes())
        if noted["recording"] != store_of(recording).fingerprint(noted["frames"]):
            return present, "was made from another recording"
        if changed := [name for name in settings if noted["settings"][name] != settings[name]]:
            return present, f"was made with other settings ({', '.join(changed)})"
        return np.intersect1d(present, np.array(noted["foreign"], np.int64)), None
    return present, "is not known to come from this work"


def _earlier_look(note: Path, look: Look) -> Look:
    """The later files of a series take the scale of the first."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return replace(look, scale=Scale(**json.loads(note.read_bytes())["scale"]))
    return look


def _write_note(
    note: Path,
    recording: Recording,
    settings: Mapping[str, object],
    foreign: NDArray[np.int64],
    look: Look,
) -> None:
    store = store_of(recording)
    content = {
        "frames": store.starts[-1],
        "recording": store.fingerprint(store.starts[-1]),
        "settings": settings,
        "foreign": foreign.tolist(),
        "scale": look.scale and asdict(look.scale),
    }
    # Files that were removed must not outlast a power cut under the new note, nor new ones the old.
    sync(note.parent)
    with atomic_output(note, overwrite=True) as partial:
        partial.write_text(json.dumps(content))
    sync(note.parent)
