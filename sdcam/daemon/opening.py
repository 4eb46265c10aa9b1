"""Opens the source and the destination that the settings name."""

from pathlib import Path

from sdcam.daemon.config.model import Config
from sdcam.daemon.pacing import PacedSource
from sdcam.link.sender import Sender
from sdcam.recording.segments import SegmentWriter
from sdcam.sources.base import Source
from sdcam.sources.camera.source import CameraSource
from sdcam.sources.files import FileSource
from sdcam.sources.sim import SimSource

# Unless told how many buffers to imitate, a replay forgives a busy workstation this much delay.
REPLAY_SLACK_S = 1.0


def open_source(config: Config) -> Source:
    if config.camera is not None:
        return CameraSource(config.camera)
    name, fps = config.capture.source, config.capture.fps
    source: Source
    if isinstance(name, Path):
        source = FileSource([name], config.raw)
    else:
        source = SimSource(config.sim_size) if config.sim_size else SimSource()
    if fps is None:
        return source
    slack_s = config.buffers / fps if config.buffers else REPLAY_SLACK_S
    return PacedSource(source, fps, slack_s, restamp=not isinstance(name, Path))


def open_sink(config: Config) -> SegmentWriter | Sender:
    storage = config.storage
    writer = SegmentWriter(
        config.capture.output,
        segment_bytes=storage.segment_size,
        segment_seconds=storage.segment_time,
        sync_seconds=storage.sync_time,
        quota_bytes=config.segment_quota,
        min_free_bytes=storage.min_free,
        delete_oldest=storage.delete_oldest,
    )
    return Sender(writer, config.pairing) if config.pairing else writer
