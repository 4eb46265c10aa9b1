"""Puts the parts together, and watches over them until capture ends."""

import logging
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path

from sdcam import systemd
from sdcam.batch.progress import progress
from sdcam.daemon.config.model import Config
from sdcam.daemon.footprint import Footprint
from sdcam.daemon.journal import Journal, summary
from sdcam.daemon.opening import open_sink, open_source
from sdcam.daemon.page.previews import Previews
from sdcam.daemon.page.routes import Site
from sdcam.daemon.page.server import PageServer
from sdcam.daemon.pictures.album import Album
from sdcam.daemon.pictures.maker import PictureMaker
from sdcam.daemon.pipeline import Pipeline
from sdcam.daemon.tally import Counts
from sdcam.errors import Error, InputError
from sdcam.recording.segments import StorageFull
from sdcam.sources.base import Source

log = logging.getLogger(__name__)

TURN_S = 0.2


class Service:
    """One run of `sdcam capture`. A `source` given here replaces the one in the settings."""

    def __init__(self, config: Config, source: Source | None = None) -> None:
        self.pipeline: Pipeline | None = None
        self.page_url: str | None = None
        self._config = config
        self._source = source
        self._pictures: PictureMaker | None = None
        self._expected_frames = 0
        self._stop_asked = False

    def stop(self) -> None:
        """Makes `run` store what is queued and return. Safe in a signal handler."""
        self._stop_asked = True
        if self._pictures:
            self._pictures.patient = False
        if self.pipeline:
            self.pipeline.stop()

    def run(self) -> Counts:
        """Raises Error if capture cannot start or go on. The recording is closed either way."""
        footprint = Footprint(self._config.capture.output)
        try:
            with ExitStack() as parts:
                pipeline = self.pipeline = self._assemble(parts, footprint)
                previews = self._serve_page(parts, pipeline)
                self._start(parts, pipeline)
                self._watch(pipeline, previews)
            return self._outcome(pipeline, footprint)
        except BaseException:
            footprint.remove_empty_folders()
            raise

    def _assemble(self, parts: ExitStack, footprint: Footprint) -> Pipeline:
        config = self._config
        # The lock comes first, so that a second daemon leaves the camera alone.
        sink = open_sink(config)
        parts.callback(sink.close)
        footprint.mark()
        source = parts.enter_context(closing(self._source or open_source(config)))
        self._expected_frames = config.capture.frames or getattr(source, "least_frames", 0)
        if config.pictures:
            album = Album(config.capture.output, config.pictures, config.storage)
            self._pictures = PictureMaker(album, config.pictures, patient=not source.live)
            parts.callback(self._pictures.close)
        return Pipeline(config, source, sink, self._pictures)

    def _serve_page(self, parts: ExitStack, pipeline: Pipeline) -> Previews:
        page = self._config.page
        previews = parts.enter_context(closing(Previews(pipeline.viewfinder)))
        address = page.listen if isinstance(page.listen, tuple) else None
        if address or (page.listen == "auto" and self._config.capture.live):
            server = PageServer(address, Site(pipeline.status, previews, page.token))
            self.page_url = parts.enter_context(closing(server)).url
        return previews

    def _start(self, parts: ExitStack, pipeline: Pipeline) -> None:
        pipeline.start()
        parts.callback(pipeline.finish)
        if self._stop_asked:
            pipeline.stop()
        systemd.notify("READY=1")

    def _watch(self, pipeline: Pipeline, previews: Previews) -> None:
        capture, journal, shown = self._config.capture, Journal(), 0
        # A file may prove bad at once, and its error should then be the only line.
        greet_early = not isinstance(capture.source, Path)
        greeted = not capture.live and self.page_url is None
        with progress(self._expected_frames) if not capture.live else nullcontext() as advance:
            while not pipeline.wait(TURN_S if greeted else TURN_S / 10):
                if pipeline.failure:
                    continue
                counts = pipeline.tally.counts()
                if not greeted and (greet_early or counts.captured):
                    greeted = True
                    page = f"; the page is at {self.page_url}" if self.page_url else ""
                    log.info(f"recording {capture.source} to {capture.output}{page}")
                journal.update(pipeline.pulse(), counts, stopping=pipeline.stopping)
                previews.rest_if_idle()
                if advance:
                    advance(counts.stored - shown)
                    shown = counts.stored

    def _outcome(self, pipeline: Pipeline, footprint: Footprint) -> Counts:
        counts, failure = pipeline.tally.counts(), pipeline.failure
        if failure is None:
            if footprint.found_a_recording and not self._config.capture.live:
                log.info(f"the frames follow those already in {self._config.capture.output}")
            return counts
        if isinstance(failure, InputError) and isinstance(self._config.capture.source, Path):
            # The files are still there, so nothing is lost with half a copy of them.
            footprint.remove_files()
        elif isinstance(failure, StorageFull) and not counts.stored and footprint.found_a_recording:
            # A service that restarts on a full disk must not add an empty segment each time.
            footprint.remove_files()
        elif isinstance(failure, Error) and counts.captured:
            raise type(failure)(f"{failure}; stopped, having {summary(counts)}") from failure
        raise failure
