import re
import subprocess
import sys
import time

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.export import Picture, write_picture
from sdcam.sources.sim import SimSource


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ramp = np.arange(48 * 64, dtype=np.uint16).reshape(48, 64)
    np.save("good.npy", ramp)
    np.save("nan.npy", np.where(ramp == 700, np.nan, ramp))
    ramp.tofile("dump.raw")


def test_a_folder_of_dngs_keeps_its_order_mosaic_and_metadata(tmp_path, cli):
    (tmp_path / "burst").mkdir()
    shots = list(SimSource((64, 48), frames=3))
    for number, shot in zip((8, 9, 10), shots, strict=True):
        write_picture(
            tmp_path / f"burst/f{number}.dng", Picture(shot.image, shot.cfa, shot.metadata)
        )
    assert "3 frames" in cli("encode", "burst", "-o", "out.sdc", "--bits", 8).stdout
    with sdcam.open("out.sdc") as recording:
        for frame, shot in zip(recording, shots, strict=True):
            assert (frame.cfa, frame.metadata.black_levels) == ("BGGR", (256,) * 4)
            assert frame.metadata.timestamp_ns == shot.metadata.timestamp_ns // 1000 * 1000
            assert np.abs(frame.values() - shot.image).max() <= 2 * frame.step


def test_a_dump_takes_the_raw_and_codec_flags():
    flags = "--size 64x24 --format SGRBG12 --black-level 5 --scheme temporal --window full"
    assert main(["encode", "dump.raw", "-o", "out.sdc", *flags.split()]) == 0
    with sdcam.open("out.sdc") as recording:
        assert [frame.run_position for frame in recording] == [0, 1]
        last = recording[1]
    assert (last.cfa, last.window, last.metadata.black_levels) == ("GRBG", (0, 4095), (5,) * 4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("good.npy missing.png", "missing.png does not exist"),
        ("dump.raw --size 50x48 --format R12", "--stride 128"),
        ("dump.raw", "--size"),
        ("good.npy --bits 1", "at least 2 bits"),
        ("good.npy nan.npy", "nan.npy: .*NaN"),
        ("good.npy --window 9:3", "reversed"),
        ("good.npy -o nowhere/out.sdc", "does not exist"),
        ("good.npy -o good.npy --force", r"\.sdc"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(tmp_path, capfd, arguments, words):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["encode", "-o", "out.sdc", *arguments.split()]) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert re.search(words, line)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_existing_recording_is_replaced_only_on_request_and_success(tmp_path):
    output = tmp_path / "out.sdc"
    output.write_text("mine")
    assert main(["encode", "good.npy", "-o", "out.sdc"]) == 1
    assert main(["encode", "nan.npy", "-o", "out.sdc", "--force"]) == 1
    assert output.read_text() == "mine"
    assert main(["encode", "good.npy", "-o", "out.sdc", "--force"]) == 0
    with sdcam.open(output) as recording:
        assert len(recording) == 1


def test_clipping_is_reported(caplog):
    assert main(["encode", "good.npy", "-o", "out.sdc", "--window", "0:10"]) == 0
    assert "clipped" in caplog.text


def test_a_window_may_start_below_zero():
    np.save("signed.npy", np.linspace(-90, 90, 64).reshape(8, 8))
    assert main(["encode", "signed.npy", "-o", "out.sdc", "--window", "-100:100"]) == 0
    with sdcam.open("out.sdc") as recording:
        assert recording[0].window == (-100, 100)


def test_an_unknown_flag_points_to_the_commands_own_help(cli):
    result = cli("encode", "good.npy", "-o", "out.sdc", "--bit", 2, fails=True)
    assert result.returncode == 2
    assert "--bit 2 (see 'sdcam encode --help')" in result.stderr


def test_a_terminated_encode_leaves_nothing(tmp_path):
    with (tmp_path / "long.raw").open("wb") as file:
        file.truncate(1 << 30)
    before = set(tmp_path.iterdir())
    arguments = ["encode", "long.raw", "-o", "out.sdc", "--size", "256x256", "--format", "R8"]
    with subprocess.Popen([sys.executable, "-m", "sdcam", *arguments]) as process:
        while process.poll() is None and set(tmp_path.iterdir()) == before:
            time.sleep(0.002)
        process.terminate()
    assert process.returncode == 130
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize("source", ["night", "night/a.sdc", "night/a.sdc --size 1x1 --format R8"])
def test_a_recording_is_not_taken_for_frames(tmp_path, capfd, source):
    (tmp_path / "night").mkdir()
    assert main(["encode", "good.npy", "-o", "night/a.sdc"]) == 0
    assert main(["encode", "-o", "out.sdc", *source.split()]) == 1
    assert "already quantized" in capfd.readouterr().err


def test_text_that_the_terminal_cannot_show_is_escaped(cli, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert r"caf\xe9.sdc: 1 frame" in cli("encode", "good.npy", "-o", "café.sdc").stdout
    assert "--patch" in cli("encode", "--help").stdout
