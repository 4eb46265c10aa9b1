"""The daemon's storage, fed by a script."""

import atexit
import inspect
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, TypeVar

from sdcam.codec.encoder import Encoder
from sdcam.codec.frame import Frame
from sdcam.codec.metadata import Metadata, checked_metadata
from sdcam.codec.step_notes import StepNotes
from sdcam.common.options import build, options_of
from sdcam.common.text import counted
from sdcam.common.values import nearest
from sdcam.config.settings import Storage
from sdcam.daemon.counters import Counters
from sdcam.daemon.frame_queue import FrameQueue
from sdcam.daemon.handover import QUEUE_FULL
from sdcam.daemon.storage_loop import StorageLoop
from sdcam.errors import Error, InputError
from sdcam.recording.fields import describe
from sdcam.recording.json_fields import OriginalPacker, checked_extra
from sdcam.recording.records import Drop, LeftOut, Mark, checked_mark_name
from sdcam.sources.camera.requests import Requests, is_request

NOT_ADDED = "not added by the script"
POLL_S = 0.002
# None of these goes with the default scheme.
OWN_SCHEME = {"scheme", "bits", "order", "window", "curve", "patch", "fine_tail"}

Result = TypeVar("Result")


class Recorder:
    """What `record` returns. It is closed by `with`, by `close`, or when Python exits.

    Ctrl-C may land anywhere in the script's thread, so only another thread touches the files.
    """

    def __init__(self, folder: Path, options: dict[str, Any]) -> None:
        storage, self._encoder = _storage_and_encoder(options)
        self._notes = StepNotes()
        self._requests = Requests()
        self._queue, self._counters = FrameQueue(storage.queue_size), Counters()
        self._longest_backlog_s = storage.sync_time / 2
        self._queued_at = deque[float]()
        self._sequence = 0
        self._failure: BaseException | None = None
        self._failure_raised = self._waited = self._busy = self._closing = self._finished = False
        self._lock, self._process = threading.RLock(), os.getpid()
        self._storage = StorageLoop(
            storage.writer(folder),
            self._queue,
            self._counters,
            live=False,
            on_stored=self._note_stored,
            on_lost=lambda: None,
        )
        threading.Thread(target=self._store, name="storage", daemon=True).start()
        atexit.register(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def stored(self) -> int:
        """The frames of this run that have been written. After `close`, all that were added."""
        return self._counters.counts().stored

    @property
    def dropped(self) -> int:
        """Those that a full or failed disk refused, or a camera made while `add` waited."""
        return self._counters.counts().dropped

    def add(self, image: Any, *, cfa: str | None = None, metadata: Metadata | None = None) -> Frame:
        """Encodes an array, a RawBuffer or a picamera2 request, which is then free to be reused.

        What `metadata` gives overrides what a request says. An image without a time gets the
        present one, less its exposure. Waits while the disk is behind, and raises Error once it is
        full or has failed.
        """
        given = checked_metadata(metadata)
        if given.extra:
            given = replace(given, extra=checked_extra(given.extra))
        return self._in_turn(lambda: self._add(image, cfa, given))

    def mark(self, name: str) -> None:
        """Leaves a named mark on the next frame."""
        mark = Mark(checked_mark_name(name), time.time_ns())
        self._in_turn(lambda: self._queue.put(mark))

    def close(self) -> None:
        """Returns once all is on the disk. Raises Error if some of it could not be written."""
        if os.getpid() != self._process:
            return
        with self._lock:
            self._closing = True
            if self._busy:  # A signal handler has interrupted `add`, which will finish this.
                return
            self._queue.close()
            while not self._finished:
                time.sleep(POLL_S)
            atexit.unregister(self.close)
            if self._failure and not self._failure_raised:
                self._failure_raised = True
                stored = counted(self.stored, "frame")
                raise Error(
                    f"{self._failure}; stopped, having stored {stored} and dropped {self.dropped:,}"
                ) from self._failure

    def _in_turn(self, work: Callable[[], Result]) -> Result:
        if os.getpid() != self._process:
            raise Error("a recorder works only in the process that made it; make one in each")
        with self._lock:
            if self._storage.failure or self._finished:
                self.close()
            if self._closing:
                raise InputError("the recording is closed; add frames inside the 'with' block")
            try:
                self._busy = True
                return work()
            except BaseException:
                self._encoder.restart()  # It may have counted on a frame that will not be stored.
                raise
            finally:
                self._busy = False
                if self._closing:
                    self.close()

    def _encode(self, image: Any, cfa: str | None, metadata: Metadata) -> Frame:
        frame = self._encoder.encode(image, cfa=cfa, metadata=metadata)
        self._notes.look(image, frame)
        return frame

    def _add(self, image: Any, cfa: str | None, given: Metadata) -> Frame:
        missed = 0
        if is_request(image):
            with self._requests.borrow(image) as (shot, missed):
                metadata = _overridden(shot.metadata, given)
                frame = self._encode(shot.image, cfa, metadata)
        else:
            frame = self._encode(image, cfa, self._stamped(given))
        # What cannot be stored must fail here, and not end the storage thread.
        describe(frame)
        if given.original:
            OriginalPacker().pack(given.original)
        self._hand_over(frame, missed)
        return frame

    def _stamped(self, metadata: Metadata) -> Metadata:
        known: dict[str, Any] = {}
        if metadata.sequence is None:
            known["sequence"] = self._sequence
        if metadata.timestamp_ns is None and metadata.sensor_timestamp_ns is None:
            ago_ns = 0
            with suppress(TypeError, ValueError, OverflowError):
                ago_ns = round(1e9 * (metadata.exposure_s or 0))
            known["timestamp_ns"] = time.time_ns() - ago_ns
            known["sensor_timestamp_ns"] = time.monotonic_ns() - ago_ns
        return replace(metadata, **known)

    def _hand_over(self, frame: Frame, missed: int) -> None:
        if missed and self._waited:
            self._counters.dropped(missed, QUEUE_FULL)
            self._queue.put(Drop(missed, QUEUE_FULL, time.time_ns()))
        elif missed:
            self._queue.put(LeftOut(missed, NOT_ADDED, time.time_ns()))
        if not self._queue.nbytes:
            self._queued_at.clear()  # Ctrl-C may have left a time without its frame.
        self._queued_at.append(time.monotonic())
        self._queue.put(frame)
        self._sequence += 1
        self._waited = False
        while self._is_behind() and not self._finished:
            self._waited = self._sequence > 1
            time.sleep(POLL_S)

    def _is_behind(self) -> bool:
        """The queue is held to a time too, as it is lost if the process is killed."""
        try:
            waited_s = time.monotonic() - self._queued_at[0]
        except IndexError:
            return False
        # The first frame is awaited, so that the folder can be opened as soon as `add` returns.
        late = waited_s > self._longest_backlog_s or self._sequence == 1
        return self._queue.nbytes > 0 and (late or not self._queue.has_room())

    def _note_stored(self, _: Frame) -> None:
        self._queued_at.popleft()

    def _store(self) -> None:
        try:
            self._storage.run()
            self._failure = self._storage.failure
        except BaseException as error:
            self._failure = error
        finally:
            self._finished = True


def _overridden(reported: Metadata, given: Metadata) -> Metadata:
    known = {name: value for name, value in vars(given).items() if value is not None}
    known["camera"] = given.camera or reported.camera
    return replace(reported, **known)


def _storage_and_encoder(options: dict[str, Any]) -> tuple[Storage, Encoder]:
    settings = {option.key: option for option in options_of(Storage)}
    keywords = inspect.signature(Encoder).parameters
    for name in sorted(options.keys() - settings.keys() - keywords.keys()):
        close = nearest(name, [*settings, *keywords])
        raise InputError(f"record has no option {name}; did you mean {close}?")
    given = {
        key: option.value(options[key], f"{key} =")
        for key, option in settings.items()
        if options.get(key) is not None
    }
    quantizer = {name: value for name, value in options.items() if name in keywords}
    if not OWN_SCHEME & quantizer.keys():
        quantizer["scheme"] = "spacetime"
    return build(Storage, given), Encoder(**quantizer)
