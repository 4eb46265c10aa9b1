from pathlib import Path

import numpy as np
import pytest

from sdcam.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, caplog):
    """Runs a command in the test's folder, and gives all that it printed."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments, fails=False):
        status = main([str(each) for each in arguments])
        said = "".join(capsys.readouterr()) + caplog.text
        caplog.clear()
        assert (status != 0) == fails, said
        return said

    return command


@pytest.fixture
def back(run):
    """Encodes a file, restores it, and gives the copy's path."""

    def through(name, *flags, step=1):
        run("encode", name, "-o", "a.sdc", "--step", step, "--force", *flags)
        run("restore", "a.sdc", "-o", "back", "--force")
        return Path("back", name)

    return through


@pytest.fixture
def sky():
    """A gradient with noise."""
    random = np.random.default_rng(3)

    def make(*shape, level=1000, noise=10, dtype=np.uint16):
        slope = np.linspace(0, level / 10, shape[-1])
        return random.normal(level + slope, noise, shape).round().astype(dtype)

    return make
