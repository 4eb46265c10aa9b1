"""Raw frames end to end from another program, on standard input or through a FIFO."""

import fcntl
import logging
import os
import select
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sdcam.errors import Error, InputError
from sdcam.sources.base import Lost, Shot, Source
from sdcam.sources.formats.dump import DumpReader, RawLayout

log = logging.getLogger(__name__)

TORN = "cut short in the pipe"
POLL_S = 0.1
# The most that Linux allows anyone. With the usual 64 kB, the two programs wake far more often.
PIPE_BYTES = 1 << 20
# A frame that is read this soon after the last was already waiting.
PROMPT_S = 0.005
PROMPT_FRAMES_WORTH_A_NOTE = 50


@dataclass(frozen=True)
class Pipe:
    """A FIFO or, without a path, standard input."""

    path: Path | None = None

    def __str__(self) -> str:
        return str(self.path or "standard input")


class PipeSource(Source):
    """The writer waits while frames are not taken, so none is lost here.

    With `fps`, frames are timed at that rate from the first. Otherwise each gets the time at which
    it arrived.
    """

    def __init__(self, pipe: Pipe, layout: RawLayout, fps: float | None = None) -> None:
        self._reader, self._layout, self._fps = DumpReader(layout), layout, fps
        self._name, path = str(pipe), pipe.path
        try:
            # Opening a FIFO would otherwise wait for its writer, and could not be stopped.
            flags = os.O_RDONLY | os.O_NONBLOCK
            self._descriptor = os.open(path, flags) if path else os.dup(sys.stdin.fileno())
        except (OSError, AttributeError) as error:
            raise InputError(
                f"cannot read {self._name}: {getattr(error, 'strerror', 'it is closed')}"
            ) from error
        if os.isatty(self._descriptor):
            os.close(self._descriptor)
            raise InputError(f"{self._name} is a terminal; pipe a program's raw frames into sdcam")
        with suppress(OSError):
            fcntl.fcntl(self._descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        self._poll = select.poll()
        self._poll.register(self._descriptor, select.POLLIN)
        self._rows = np.empty(self._reader.shape, np.uint8)
        self._filled = self._frames = self._prompt_frames = 0
        self._first_ns = (0, 0)
        self.frame_s = 0.0
        """How long the present frame has been awaited. A slow writer is no hang of ours."""
        self._stopping = self._ended = self._checked = False

    def __iter__(self) -> Iterator[Shot | Lost]:
        while not (self._stopping or self._ended):
            if self._read(POLL_S):
                yield self._shot()
                self.frame_s = 0.0
        if self._stopping:
            return
        length = self._frames * self._rows.size + self._filled
        if not length:
            raise Error(f"{self._name} ended without a frame; check the program that writes to it")
        if self._filled:
            yield Lost(1, TORN)
            raise Error(
                f"{self._name} ended within a frame, so either its writer was cut off or every "
                f"frame was misread: {self._reader.explain(length)}"
            )

    def discard(self, seconds: float) -> bool:
        """Keeps the writer going while no frame is wanted. False once it has ended."""
        end = time.monotonic() + seconds
        while not (self._stopping or self._ended) and (left_s := end - time.monotonic()) > 0:
            self._read(min(left_s, POLL_S))
        return not self._ended

    def stop(self) -> None:
        self._stopping = True

    def close(self) -> None:
        self.stop()
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1

    def _read(self, wait_s: float) -> bool:
        """True if that has completed a frame."""
        before = time.monotonic()
        ready = self._poll.poll(1000 * wait_s)
        self.frame_s += time.monotonic() - before
        if not ready:
            return False
        try:
            count = os.readv(self._descriptor, [self._rows.reshape(-1)[self._filled :].data])
        except BlockingIOError:
            return False
        except OSError as error:
            raise Error(f"cannot read {self._name}: {error.strerror}") from error
        self._ended = not count
        self._filled = (self._filled + count) % self._rows.size
        if self._ended or self._filled:
            return False
        if not self._frames:
            self._first_ns = time.time_ns(), time.monotonic_ns()
        self._frames += 1
        return True

    def _shot(self) -> Shot:
        number, times = self._frames - 1, (time.time_ns(), time.monotonic_ns())
        if self._fps:
            elapsed_ns = round(number * 1e9 / self._fps)
            times = self._first_ns[0] + elapsed_ns, self._first_ns[1] + elapsed_ns
        else:
            self._note_if_always_waiting()
        try:
            if not self._checked:
                self._reader.refuse_padding(self._rows.reshape(-1))
            shot = self._layout.with_black_level(self._reader.frame(self._rows, not self._checked))
        except InputError as error:
            raise InputError(f"{self._name}: {error}") from error
        self._checked = True
        metadata = replace(
            shot.metadata, sequence=number, timestamp_ns=times[0], sensor_timestamp_ns=times[1]
        )
        return replace(shot, metadata=metadata)

    def _note_if_always_waiting(self) -> None:
        if self._prompt_frames < PROMPT_FRAMES_WORTH_A_NOTE:
            self._prompt_frames = self._prompt_frames + 1 if self.frame_s < PROMPT_S else 0
            if self._prompt_frames == PROMPT_FRAMES_WORTH_A_NOTE:
                log.warning(
                    "frames come as fast as they are read, so their times are those of reading; "
                    "for a film, give its rate with --fps"
                )
