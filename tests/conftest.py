import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def real_data():
    """The folder of real frames that SDCAM_TEST_DATA names; the test is skipped without it."""
    folder = os.environ.get("SDCAM_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SDCAM_TEST_DATA does not name a folder of real frames")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def children_import_this_tree():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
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
