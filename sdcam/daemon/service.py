"""Puts the parts together, and watches over them until capture ends."""

import logging
from contextlib import ExitStack, closing, nullcontext, suppress

from sdcam.common import systemd
from sdcam.common.progress import progress
from sdcam.config.settings import Config
from sdcam.config.source_kinds import Opening
from sdcam.daemon.control import TRIGGER
from sdcam.daemon.counters import Counts
from sdcam.daemon.health import HealthLog, summary
from sdcam.daemon.page.preview import Previews
from sdcam.daemon.page.routes import Site
from sdcam.daemon.page.server import PageServer
from sdcam.daemon.pipeline import Pipeline
from sdcam.daemon.rollback import Rollback, try_files
from sdcam.errors import Error, InputError
from sdcam.link.sender import Sender
from sdcam.live_pictures.folder import PictureFolder
from sdcam.live_pictures.on_device import DevicePictures
from sdcam.recording.segments import SegmentWriter, StorageFull
from sdcam.sources.base import Source
from sdcam.sources.camera.adjustments import Adjustments
from sdcam.sources.paced import PacedSource
from sdcam.sources.region import CroppedSource
from sdcam.sources.schedule import ScheduledSource

log = logging.getLogger(__name__)

TURN_S = 0.2

# Unless told how many buffers to imitate, a replay forgives a busy workstation this much delay.
REPLAY_SLACK_S = 1.0


class Service:
    """One run of `sdcam capture`. A `source` given here replaces the one in the settings."""

    def __init__(self, config: Config, source: Source | None = None) -> None:
        self.pipeline: Pipeline | None = None
        self.page_url: str | None = None
        self.adjustments: Adjustments | None = None
        """Changes the camera's exposure, gain and focus. None for other sources."""
        self._config = config
        self._source = source
        self._pictures: DevicePictures | None = None
        self._expected_frames = 0
        self._stop_asked = False

    def stop(self) -> None:
        """Makes `run` store what is queued and return. Safe in a signal handler."""
        self._stop_asked = True
        if self._pictures:
            self._pictures.patient = False
        if self.pipeline:
            self.pipeline.stop()

    def trigger(self) -> None:
        """An event by hand. Safe in a signal handler."""
        if self.pipeline:
            with suppress(Error):
                self.pipeline.control.ask(TRIGGER)

    def run(self) -> Counts:
        """Raises Error if capture cannot start or go on. The recording is closed either way."""
        rollback = Rollback(self._config.capture.output)
        try:
            with ExitStack() as parts:
                pipeline = self.pipeline = self._assemble(parts, rollback)
                previews = self._serve_page(parts, pipeline)
                self._start(parts, pipeline)
                self._watch(pipeline, previews)
            return self._outcome(pipeline, rollback)
        except BaseException:
            rollback.remove_empty_folders()
            raise
        finally:
            rollback.close()

    def _assemble(self, parts: ExitStack, rollback: Rollback) -> Pipeline:
        config = self._config
        # The lock comes first, so that a second daemon leaves the camera alone.
        sink = open_sink(config)
        parts.callback(sink.close)
        rollback.mark(sink.spool if isinstance(sink, Sender) else sink)
        if config.storage.delete_oldest and rollback.found_a_recording:
            try_files(config, lambda: self._stop_asked)
        source = parts.enter_context(closing(self._source or open_source(config)))
        self.adjustments = source.adjustments
        self._expected_frames = config.capture.frames or source.least_frames
        if config.pictures:
            folder = PictureFolder(config.capture.output, config.pictures, config.storage)
            patient = not (source.live or config.capture.kind.own_pace)
            self._pictures = DevicePictures(folder, config.pictures, patient=patient)
            parts.callback(self._pictures.close)
        return Pipeline(config, source, sink, self._pictures)

    def _serve_page(self, parts: ExitStack, pipeline: Pipeline) -> Previews:
        page = self._config.page
        previews = parts.enter_context(closing(Previews(pipeline.viewfinder)))
        address = page.listen if isinstance(page.listen, tuple) else None
        if address or (page.listen == "auto" and self._config.capture.live):
            folder = self._pictures.folder if self._pictures else None
            server = PageServer(address, Site(page, pipeline, previews, folder, self.adjustments))
            self.page_url = parts.enter_context(closing(server)).url
        return previews

    def _start(self, parts: ExitStack, pipeline: Pipeline) -> None:
        pipeline.start()
        parts.callback(pipeline.finish)
        if self._stop_asked:
            pipeline.stop()
        systemd.notify("READY=1")

    def _watch(self, pipeline: Pipeline, previews: Previews) -> None:
        capture, health_log, shown = self._config.capture, HealthLog(), 0
        # A file may prove bad at once, and its error should then be the only line.
        greet_early = not capture.kind.stored
        greeted = not capture.live and self.page_url is None
        with progress(self._expected_frames) if not capture.live else nullcontext() as advance:
            while not pipeline.wait(TURN_S if greeted else TURN_S / 10):
                if pipeline.failure:
                    continue
                counts = pipeline.counters.counts()
                if not greeted and (greet_early or counts.captured):
                    greeted = True
                    page = f"; the page is at {self.page_url}" if self.page_url else ""
                    log.info(f"recording {capture.source} to {capture.output}{page}")
                health_log.update(pipeline.health(), counts, stopping=pipeline.stopping)
                previews.rest_if_idle()
                if advance:
                    advance(counts.stored + counts.left_out - shown)
                    shown = counts.stored + counts.left_out

    def _outcome(self, pipeline: Pipeline, rollback: Rollback) -> Counts:
        counts, failure = pipeline.counters.counts(), pipeline.failure
        if failure is None:
            if rollback.found_a_recording and not self._config.capture.live:
                log.info(f"the frames follow those already in {self._config.capture.output}")
            return counts
        # The files are still there, so nothing is lost with half a copy of them.
        bad_file = isinstance(failure, InputError) and self._config.capture.kind.stored
        # A service that restarts on a full disk must not add an empty segment each time.
        no_room = isinstance(failure, StorageFull) and not counts.stored_bytes
        if (bad_file or (no_room and rollback.found_a_recording)) and rollback.remove_files():
            raise failure
        if isinstance(failure, Error) and counts.captured:
            raise type(failure)(f"{failure}; stopped, having {summary(counts)}") from failure
        raise failure


def open_source(config: Config) -> Source:
    capture, kind, fps = config.capture, config.capture.kind, config.capture.fps
    source = kind.open(Opening(capture.source, config.camera, config.raw, config.sim_size, fps))
    if capture.roi and not config.camera:
        source = CroppedSource(source, capture.roi)
    if fps is not None and not kind.own_pace:
        slack_s = config.buffers / fps if config.buffers else REPLAY_SLACK_S
        source = PacedSource(source, fps, slack_s, restamp=not kind.stored)
    return ScheduledSource(source, config.schedule) if config.schedule else source


def open_sink(config: Config) -> SegmentWriter | Sender:
    writer = config.storage.writer(config.capture.output, beside_pictures=bool(config.pictures))
    return Sender(writer, config.pairing) if config.pairing else writer
