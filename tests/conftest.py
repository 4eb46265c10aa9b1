import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def real_data():
    """The folder of real frames that SDCAM_TEST_DATA names; the test is skipped without it."""
    folder = os.environ.get("SDCAM_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SDCAM_TEST_DATA does not name a folder of real frames")
    return Path(folder).resolve()


@pytest.fixture(scope="session", params=["generated", "real"])
def burst(request, tmp_path_factory):
    """Eight 10-bit DNGs of one dim, blurred scene: an imx296's, and a stand-in with its levels."""
    if request.param == "real":
        return sorted(request.getfixturevalue("real_data").glob("pi/imx296_burstA_*.dng"))
    import tifffile

    folder, random = tmp_path_factory.mktemp("burst"), np.random.default_rng(0)
    y, x = np.mgrid[:272, :364]
    colours = np.array([[0.6, 1], [1, 0.7]])[y % 2, x % 2]
    scene = 60 + colours * (23 + 12 * np.sin(x / 60) * np.cos(y / 45))
    matrix = (1700, -500, -200, -400, 1300, 100, -50, 250, 650)
    tags = [
        (271, "s", 0, "RaspberryPi"),
        (33421, "H", 2, (2, 2)),  # CFARepeatPatternDim
        (33422, "B", 4, (2, 1, 1, 0)),  # CFAPattern
        (50706, "B", 4, (1, 4, 0, 0)),  # DNGVersion
        (50714, "H", 1, 60),  # BlackLevel
        (50717, "H", 1, 1023),  # WhiteLevel
        (50721, "2i", 9, [part for value in matrix for part in (value, 1000)]),  # ColorMatrix1
        (50728, "2I", 3, (7, 10, 1, 1, 6, 10)),  # AsShotNeutral
        (50778, "H", 1, 21),  # CalibrationIlluminant1
    ]
    paths = [folder / f"burst_{number}.dng" for number in range(8)]
    for path in paths:
        image = random.normal(scene, 1.4).round().astype(np.uint16)
        tifffile.imwrite(path, image, photometric="cfa", extratags=tags, metadata=None)
    return paths


@pytest.fixture(scope="session", autouse=True)
def children_import_this_tree():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
        yield


@pytest.fixture(scope="session", autouse=True)
def no_field_is_recognised(tmp_path_factory):
    """A real solve-field would search this machine's indexes for each simulated sky."""
    program = tmp_path_factory.mktemp("bin") / "solve-field"
    program.write_text("#!/bin/sh\n")
    program.chmod(0o755)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(program.parent), prepend=os.pathsep)
        yield


@pytest.fixture
def cli(tmp_path):
    """Runs the command as a user would, in the test's folder. `fails` expects a one-line error."""

    def run(*arguments, fails=False):
        command = [sys.executable, "-m", "sdcam", *map(str, arguments)]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert "Traceback" not in result.stderr, result.stderr
        assert (result.returncode != 0) == fails, result.stdout + result.stderr
        if fails:
            assert len(result.stderr.splitlines()) <= 1, result.stderr
        return result

    return run
