"""The C library builds and is usable with no Python."""

import re
import subprocess
from pathlib import Path

CSRC = Path(__file__).resolve().parent.parent / "csrc"


def test_the_example_runs_against_the_installed_library(tmp_path):
    folders = [f"BUILD={tmp_path}/build", f"PREFIX={tmp_path}"]
    subprocess.run(["make", "-s", "-C", CSRC, "CFLAGS=-O0", *folders, "install"], check=True)
    flags = ["-Wall", "-Werror", "-Iinclude", "-Llib", "-lsdcam", "-lm", "-pthread"]
    subprocess.run(["cc", CSRC / "examples/round_trip.c", *flags], cwd=tmp_path, check=True)

    output = subprocess.check_output([tmp_path / "a.out"], text=True)
    step, error = map(float, re.findall(r"\d+\.\d+", output))
    assert step == 51
    # The codes themselves are 0.58 steps rms from the image.
    assert error < step / 20
