"""libcamera's synchronisation of cameras, which the control SyncMode switches on."""

import logging
from collections.abc import Mapping
from typing import Any

from sdcam.errors import InputError
from sdcam.sources.camera.controls import Limits
from sdcam.sources.camera.settings import CameraSettings

log = logging.getLogger(__name__)

FOLLOWER = 2
# A follower catches up by shortening frames, so it needs to be able to run faster than it does.
FOLLOWERS_SHARE = 0.98
# At a high rate, libcamera's algorithms pass over some frames.
MOST_FRAMES_WITHOUT_NEWS = 30
WAITING = "waiting for the cameras to be synchronised"


def sync_mode(settings: CameraSettings) -> object:
    return (settings.controls or {}).get("SyncMode", 0)


def check_sync(settings: CameraSettings, limits: Limits) -> None:
    """libcamera calls the cameras synchronised when the time has come, whether they are or not."""
    if not (mode := sync_mode(settings)):
        return
    if settings.fps is None:
        log.warning("cameras stay synchronised only at a fixed rate; give each the same --fps")
        return
    fastest = 1e6 / (limits["FrameDurationLimits"][0] or 1)
    usable = fastest * FOLLOWERS_SHARE
    if settings.fps > (usable if mode == FOLLOWER else fastest * 1.001):
        raise InputError(
            f"this sensor mode cannot be synchronised at {settings.fps:g} frames a second; give "
            f"every camera an --fps below {usable:.3g}, or a faster mode with --size"
        )


class SyncWait:
    """Follows the frames from one start of the camera, until they are the synchronised ones."""

    def __init__(self, settings: CameraSettings) -> None:
        self._waiting = bool(sync_mode(settings))
        self._frames_without_news = 0
        if self._waiting:
            log.info(WAITING)

    def goes_on(self, reported: Mapping[str, Any]) -> bool:
        if self._waiting:
            ready = reported.get("SyncReady")
            self._frames_without_news = self._frames_without_news + 1 if ready is None else 0
            if ready:
                log.info("the cameras are synchronised")
                self._waiting = False
            elif self._frames_without_news > MOST_FRAMES_WITHOUT_NEWS:
                log.warning(
                    "libcamera is not synchronising this camera, so it records on its own; "
                    "check the network, and that the tuning file has rpi.sync"
                )
                self._waiting = False
        return self._waiting
