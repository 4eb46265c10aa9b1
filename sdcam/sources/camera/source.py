"""The camera as a source of frames."""

from collections.abc import Iterator

from sdcam.sources.base import Lost, Shot
from sdcam.sources.camera.settings import CameraSettings


class CameraSource:
    """Opens and configures the camera, or raises Error. Iteration starts it.

    Each Shot lends one of the camera's few buffers: release it as soon as it is quantized.
    A camera that falls silent is reopened until `stop`, and the frames missed come as Lost, so
    iteration may pause for as long as an exposure or an outage lasts.
    """

    live = True

    def __init__(self, settings: CameraSettings) -> None:
        raise NotImplementedError

    def __iter__(self) -> Iterator[Shot | Lost]:
        raise NotImplementedError

    def stop(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError
