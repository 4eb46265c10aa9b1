"""Synthetic files, shaped as other programs write them, through the commands.

A frame of base b has the value b + 5 × row + 3 × column.
"""

from pathlib import Path

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main

FOLDER = Path(__file__).parent / "ordinary"
T = 1741987800
RAMP = np.add.outer(5 * np.arange(24), 3 * np.arange(32))
TENS, FILM = [0, 10, 20, 30], [0, 0.04, 0.08, 0.12]
DEEP, SHALLOW = [1000, 1010, 1020, 1030], [10, 20, 30, 40]


@pytest.fixture
def encoded(tmp_path):
    def run(arguments, command="encode"):
        name, *flags = arguments.split()
        output = tmp_path / ("out.sdc" if command == "encode" else "out")
        source = ["--source"] * (command == "capture") + [str(FOLDER / name)]
        assert main([command, *source, "-o", str(output), "--bits", "8", *flags]) == 0
        with sdcam.open(output) as recording:
            return list(recording)

    return run


def seconds(frames):
    times = [frame.metadata.timestamp_ns for frame in frames]
    return [time and round(time / 1e9 - T, 4) for time in times]


@pytest.mark.parametrize(
    ("arguments", "bases", "cfa", "times", "metadata"),
    [
        ("black_in_biasadu.fits", [1100], "RGGB", [0.1235], {"black_levels": (1024.5,) * 4}),
        ("black_in_offset_0_to_3.fits", [4200], "BGGR", [0], {"black_levels": (4096,) * 4}),
        ("rgb_with_bayerpat.fits", [(1000, 2000, 3000)], None, [0], {}),
        ("time_in_time_obs.fits", [1000], None, [0.25], {}),
        ("frame_per_extension.fits", DEEP, "RGGB", TENS, {"exposure_s": 5}),
        ("time_in_empty_primary.fits", [40], None, [0.5], {}),
        ("own_cube.fits", DEEP, None, TENS, {"exposure_s": 5, "gain": 2}),
        ("two_channels_imagej.tif --channel 0", DEEP[:3], None, [None] * 3, {}),
        ("two_channels_imagej.tif --channel 1", [3000, 3010, 3020], None, [None] * 3, {}),
        ("two_channels.ome.tif --channel 0", DEEP[:3], None, [None] * 3, {}),
        ("two_channels.ome.tif --channel 1", [3000, 3010, 3020], None, [None] * 3, {}),
        ("video_mono_8bit.ser", SHALLOW, None, FILM, {}),
        ("video_rggb_8bit.ser", SHALLOW, "RGGB", FILM, {}),
        ("video_mono_16bit.ser", DEEP, None, FILM, {}),
        ("video_rggb_16bit.ser", DEEP, "RGGB", FILM, {}),
        ("video_endian_field_1.ser", DEEP, None, FILM, {}),
        ("video_endian_field_1.ser --byte-order little", DEEP, None, FILM, {}),
        ("rice.fits.fz", [1000], "RGGB", [0], {"exposure_s": 5}),
        ("gzipped.fits.gz", [1000], "RGGB", [0], {"exposure_s": 5}),
        ("names_against_times --sort time", DEEP[:3], None, TENS[:3], {}),
    ],
)
def test_frames_times_and_levels(encoded, arguments, bases, cfa, times, metadata):
    frames = encoded(arguments)
    assert seconds(frames) == times
    for frame, base in zip(frames, bases, strict=True):
        assert np.abs(frame.values() - np.add.outer(RAMP, base)).max() <= max(2 * frame.step, 1)
        assert frame.cfa == cfa
        assert {name: getattr(frame.metadata, name) for name in metadata} == metadata


def test_exif(encoded):
    (frame,) = encoded("exif_time_and_exposure.jpg")
    assert (seconds([frame]), frame.metadata.exposure_s) == ([0], 20)


def test_standard_lossless_jpeg(images):
    twin = images(FOLDER / "lossless_jpeg_twin_uncompressed.dng")
    assert (twin[0, 0, 0], twin[0, 5, 7]) == (0, 4158)
    assert np.array_equal(images(FOLDER / "lossless_jpeg_standard.dng"), twin)


@pytest.mark.parametrize("command", ["encode", "capture"])
@pytest.mark.parametrize("name", ["nan_border.fits", "blank_border.fits"])
def test_undefined_pixels(encoded, refusal, name, command):
    assert all(words in refusal(FOLDER / name) for words in ("208 undefined", "--fill"))
    (frame,) = encoded(f"{name} --fill 900", command)
    expected = np.pad(1000 + RAMP[2:-2, 2:-2], 2, constant_values=900)
    assert np.abs(frame.values() - expected).max() <= 2 * frame.step


@pytest.mark.parametrize("name", ["two_channels_imagej.tif", "two_channels.ome.tif"])
def test_channels_are_not_taken_for_frames(refusal, name):
    assert all(words in refusal(FOLDER / name) for words in ("2 channels", "--channel"))


@pytest.mark.parametrize("flags", ["", "--sort name"])
def test_names_against_times(encoded, caplog, flags):
    assert seconds(encoded(f"names_against_times {flags}")) == [10, 20, 0]
    for words in ("frame_3.fits is 20 s earlier than frame_2.fits", "--sort time"):
        assert (words in caplog.text) == (not flags)


def test_a_scaled_master_says_so(shots):
    assert shots(FOLDER / "dark_scaled_0_to_1.fits")[0].metadata.white_level == 1


def test_capture_and_compare_take_the_flags(tmp_path, encoded):
    assert seconds(encoded("names_against_times --sort time", "capture")) == TENS[:3]
    arguments = ["compare", str(FOLDER / "two_channels.ome.tif"), "-o", str(tmp_path / "a.png")]
    assert main(arguments) == 1
    assert main([*arguments, "--channel", "1", "--bits", "3"]) == 0
