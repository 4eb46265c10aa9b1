"""A capture in this process, fed by a source that the test drives."""

import queue
import threading
from pathlib import Path

import numpy as np

import sdcam
from sdcam.config.load import load
from sdcam.config.settings import checked_config
from sdcam.daemon.service import Service
from sdcam.sources.base import Shot, Source
from tools.command import wait_for

SHAPE = (48, 64)


def configure(output, **flags):
    """Keywords are flags: min_free=0 is --min-free 0."""
    flags = {"source": "sim", "output": output, "page": "off", "min_free": 0} | flags
    return checked_config(
        load(None, {f"--{k.replace('_', '-')}": str(v) for k, v in flags.items()})
    )


def scene(number, shape=SHAPE):
    return np.random.default_rng(number).integers(100, 400, shape, np.uint16)


class Hand(Source):
    """A live source. Like a camera, it reuses a buffer as soon as it gets it back."""

    live = True

    def __init__(self):
        self.given = 0
        self.lent = 0
        self._items = queue.SimpleQueue()
        self._taken = threading.Semaphore(0)

    def __iter__(self):
        while (item := self._items.get()) is not None:
            if isinstance(item, Exception):
                raise item
            try:
                yield item
            finally:
                self._taken.release()

    def give(self, count=1, image=None, cfa=None, **metadata):
        """Returns once the capture loop has dealt with each frame."""
        for _ in range(count):
            buffer = scene(self.given) if image is None else image.copy()
            known = sdcam.Metadata(sequence=self.given, **metadata)
            self.given += 1
            self.lent += 1
            self.put(Shot(buffer, cfa, known, lambda buffer=buffer: self._take_back(buffer)))

    def put(self, item):
        self._items.put(item)
        assert isinstance(item, Exception) or self._taken.acquire(timeout=30), "capture is blocked"

    def stop(self):
        self._items.put(None)

    def close(self):
        self.stop()

    def _take_back(self, buffer):
        buffer.fill(0)
        self.lent -= 1


class Capture:
    def __init__(self, output, source=None, /, **flags):
        self.output = Path(output)
        self.service = Service(configure(output, **flags), source)
        self.counts = self.error = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        wait_for("the start", lambda: self.service.pipeline or not self._thread.is_alive())

    def status(self):
        return self.service.pipeline.status()

    def wait_until(self, condition):
        wait_for("a status", lambda: condition(self.status()))

    def settle(self):
        self.wait_until(lambda status: not status["queued"] and not status["queue_bytes"])

    def join(self):
        self._thread.join(60)
        assert not self._thread.is_alive()

    def stop(self):
        self.service.stop()
        self.join()

    def _run(self):
        try:
            self.counts = self.service.run()
        except Exception as error:
            self.error = error


def read(folder):
    """A whole recording's frames, and its drops by cause."""
    with sdcam.open(folder) as recording:
        frames, drops = list(recording), {}
        for drop in recording.drops:
            drops[drop.cause] = drops.get(drop.cause, 0) + drop.count
        assert not recording.gaps
    return frames, drops


def sequences(frames):
    return [frame.metadata.sequence for frame in frames]


def size_of(folder):
    return sum(path.lstat().st_size for path in Path(folder).rglob("*") if not path.is_dir())
