import numpy as np
import pytest

from sdcam import Error, RawBuffer
from sdcam.codec.raw import unpack
from sdcam.sources.files import FileSource, RawLayout


def _shots(*paths, **layout):
    return list(FileSource(paths, RawLayout(**layout) if layout else None))


@pytest.fixture
def shots():
    """Every shot of the files; keywords are those of RawLayout."""
    return _shots


@pytest.fixture
def images():
    """Every frame of the files, as one array."""

    def read(*paths, **layout):
        found = [shot.image for shot in _shots(*paths, **layout)]
        return np.array([unpack(each) if isinstance(each, RawBuffer) else each for each in found])

    return read


@pytest.fixture
def refusal(capfd):
    """The message with which a file is refused: one line, naming the file, with nothing printed."""

    def read(path, **layout):
        with pytest.raises(Error) as caught:
            _shots(path, **layout)
        message = str(caught.value)
        assert path.name in message
        assert "\n" not in message
        assert capfd.readouterr().err == ""
        return message

    return read


@pytest.fixture
def noise():
    """Seeded samples that fill a depth."""
    random = np.random.default_rng(7)

    def make(*shape, bits=8):
        return random.integers(0, 1 << bits, shape).astype(np.uint8 if bits <= 8 else np.uint16)

    return make
