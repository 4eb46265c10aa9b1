"""Raw night frames in about two bits a pixel, for stacks and photometry.

Sigma-Delta quantization makes the error cancel in sums. Start with `Encoder(scheme="spacetime")`,
or with `open(path)` for a recording; then `decode`, `stack` or `photometry`.

Only the names in `__all__` are public; the subpackages may change in any release.
"""

from sdcam.analysis.photometry import Measurement, photometry
from sdcam.batch.public import find_events, light_curve, make_stack, read_files, stack
from sdcam.codec.decode import decode
from sdcam.codec.encoder import Encoder, encode
from sdcam.codec.frame import Frame
from sdcam.codec.metadata import Metadata
from sdcam.codec.raw import RawBuffer
from sdcam.codec.solve import ConvergenceWarning, Solution, solve
from sdcam.daemon.record import record
from sdcam.errors import Error
from sdcam.recording import DamagedFrameError, Drop, Gap, Recording, create
from sdcam.recording import open_recording as open
from sdcam.recording.following import follow
from sdcam.version import __version__ as __version__

__all__ = [
    "ConvergenceWarning",
    "DamagedFrameError",
    "Drop",
    "Encoder",
    "Error",
    "Frame",
    "Gap",
    "Measurement",
    "Metadata",
    "RawBuffer",
    "Recording",
    "Solution",
    "create",
    "decode",
    "encode",
    "find_events",
    "follow",
    "light_curve",
    "make_stack",
    "open",
    "photometry",
    "read_files",
    "record",
    "solve",
    "stack",
]
