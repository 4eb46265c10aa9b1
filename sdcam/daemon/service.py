"""Puts the parts together, and watches over them until capture ends."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path

from sdcam import systemd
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
                self._watch(pipeline, self._serve_page(parts, pipeline))
            return self._outcome(pipeline, footprint)
        finally:
            footprint.remove_empty_folders()

    def _assemble(self, parts: ExitStack, footprint: Footprint) -> Pipeline:
        config = self._config
        # The lock comes first, so that a second daemon leaves the camera alone.
        sink = open_sink(config)
        parts.callback(sink.close)
        footprint.mark()
        source = parts.enter_context(closing(self._source or open_source(config)))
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

    def _watch(self, pipeline: Pipeline, previews: Previews) -> None:
        journal = Journal()
        pipeline.start()
        if self._stop_asked:
            pipeline.stop()
        systemd.notify("READY=1")
        # A file may yet prove bad, and its error should stand alone.
        greeting_due = self._config.capture.live or self.page_url is not None
        from_files = isinstance(self._config.capture.source, Path)
        stopping = False
        while True:
            if (
                greeting_due
                and not pipeline.failure
                and (pipeline.viewfinder.latest or not from_files)
            ):
                greeting_due = False
                self._greet()
            if pipeline.wait(TURN_S):
                return
            if pipeline.stopping and not stopping:
                stopping = True
                systemd.notify("STOPPING=1")
            pulse = pipeline.pulse()
            if not pipeline.failure:
                journal.update(pulse.problem, pipeline.tally.counts(), hung=pulse.hung)
            previews.rest_if_idle()

    def _greet(self) -> None:
        capture = self._config.capture
        page = f"; the page is at {self.page_url}" if self.page_url else ""
        log.info(f"recording {capture.source} to {capture.output}{page}")

    def _outcome(self, pipeline: Pipeline, footprint: Footprint) -> Counts:
        counts, failure = pipeline.tally.counts(), pipeline.failure
        if failure is None:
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
