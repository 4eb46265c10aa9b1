"""The C library builds and is usable with no Python."""

import re
import subprocess
from pathlib import Path

CSRC = Path(__file__).resolve().parent.parent / "csrc"


def test_the_examples_run_against_the_installed_library(tmp_path):
    folders = [f"BUILD={tmp_path}/build", f"PREFIX={tmp_path}"]
    subprocess.run(["make", "-s", "-C", CSRC, "CFLAGS=-O0", *folders, "install"], check=True)
    flags = ["-Wall", "-Werror", "-Iinclude", "-Llib", "-lsdcam", "-lm", "-pthread"]

    def figures_of(example):
        subprocess.run(["cc", CSRC / "examples" / example, *flags], cwd=tmp_path, check=True)
        output = subprocess.check_output([tmp_path / "a.out"], text=True)
        return map(float, re.findall(r"\d+\.\d+", output))

    step, error = figures_of("round_trip.c")
    assert step == 51
    # The codes themselves are 0.58 steps rms from the image.
    assert error < step / 20
    # The noise is 10, and the texture six times that.
    bits, error, error_of_mean = figures_of("spacetime_stream.c")
    assert bits < 1.8 and 5 < error < 6.8 and error_of_mean < error / 20
