"""Exposure, gain, frame rate and focus."""

import inspect
import json
import logging

import numpy as np
import pytest

from sdcam.errors import InputError
from sdcam.sources.camera.settings import CameraSettings
from tests.sources.camera.shots import MANUAL, first, story, take


def periods_s(frames):
    """From the end of one exposure to the end of the next."""
    return np.diff([f.metadata.sensor_timestamp_ns / 1e9 + f.metadata.exposure_s for f in frames])


@pytest.mark.parametrize("exposure_s", [0.0003, 0.02, 0.5])
def test_a_manual_exposure_holds_from_the_first_frame(pi, caplog, exposure_s):
    frames = take(pi.open(exposure_s=exposure_s, gain=8), 4)
    for frame in frames:
        assert frame.metadata.exposure_s == pytest.approx(exposure_s, abs=2e-5)
        assert frame.metadata.gain == 8
        assert frame.metadata.colour_gains == pi.libcamera.stream.AUTOMATIC_COLOUR_GAINS
    assert periods_s(frames) == pytest.approx(max(exposure_s, 0.005), abs=0.001)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_automatic_exposure_varies_the_frame_length_without_inventing_losses(pi):
    frames = take(pi.open(), 30)
    assert story(frames) == list(range(7, 37))
    assert {round(frame.metadata.exposure_s, 3) for frame in frames} == {0.008, 0.03, 0.066}


def test_pixels_and_metadata_come_from_the_same_frame_at_the_full_rate(pi):
    exposures_us = pi.libcamera.stream.AUTOMATIC_EXPOSURES_US
    frames = take(pi.open(fps=10), 20)
    assert periods_s(frames) == pytest.approx(0.1)
    for frame in frames:
        expected_us = exposures_us[frame.number // 4 % 4]
        assert frame.metadata.exposure_s == pytest.approx(expected_us / 1e6, abs=2e-5)


@pytest.mark.parametrize("exposure_s", [5, 300])
def test_long_exposures_start_at_once_and_follow_without_a_gap(pi, caplog, exposure_s):
    caplog.set_level(logging.INFO, "sdcam")
    started_s = pi.monotonic()
    frames = take(pi.open(exposure_s=exposure_s, gain=4), 3)
    assert story(frames) == [0, 1, 2]
    assert pi.monotonic() - started_s == pytest.approx(3 * exposure_s, abs=0.01)
    assert frames[0].metadata.exposure_s == pytest.approx(exposure_s, abs=1e-4)
    assert frames[0].metadata.colour_gains is None  # They were fixed, but not measured.
    assert f"first frame in about {exposure_s} s" in caplog.text
    assert pi.board.starts == 1


def test_the_wait_for_automatic_gain_is_announced_and_sat_out(pi, caplog):
    caplog.set_level(logging.INFO, "sdcam")
    started_s = pi.monotonic()
    first(pi.open(exposure_s=30))
    assert pi.monotonic() - started_s == pytest.approx(240, abs=1)
    assert "first frame in about 240 s; set both exposure and gain" in caplog.text
    assert pi.board.starts == 1


def test_unsettled_frames_are_neither_recorded_nor_counted_as_lost(pi, picamera2):
    if "FrameMetadata" not in inspect.getsource(picamera2.picamera2):
        pytest.skip("this picamera2 is older than libcamera's startup frames")
    pi.plug(marks_startup_frames=True)
    assert story(take(pi.open(fps=20), 3)) == [7, 8, 9]


def test_a_time_lapse_keeps_its_short_exposure(pi):
    frames = take(pi.open(fps=0.05, exposure_s=0.01, gain=1), 3)
    assert periods_s(frames) == pytest.approx(20)
    assert frames[0].metadata.exposure_s == pytest.approx(0.01, abs=1e-4)


def test_a_rate_beyond_the_mode_is_reported(pi, caplog):
    frames = take(pi.open(fps=500, exposure_s=0.001), 3)
    assert periods_s(frames) == pytest.approx(0.005)
    assert "cannot run at 500 frames a second, so it runs at 200" in caplog.text


def test_an_exposure_beyond_the_sensor_is_refused(pi):
    pi.plug("imx219")
    with pytest.raises(InputError, match=r"cannot expose for 20 s; use at most 11\.76 s"):
        pi.open(exposure_s=20)
    assert not pi.board.acquired


def test_a_gain_that_is_advertised_but_not_given_is_reported(pi, caplog):
    pi.plug("imx296_mono")
    assert first(pi.open(exposure_s=0.01, gain=100)).metadata.gain == 15.7
    assert "a gain of 15.7, not the 100" in caplog.text


def test_focus_moves_a_motorised_lens(pi):
    pi.plug("imx708")
    first(pi.open(size=(1536, 864), focus=0, **MANUAL))
    assert {"AfMode": 0, "LensPosition": 0.0}.items() <= pi.camera.stream.controls.items()


@pytest.mark.parametrize(
    ("settings", "warned"),
    [({}, True), ({"focus": 0}, False), ({"controls": {"AfMode": 2}}, False)],
)
def test_a_lens_that_is_left_at_one_metre_is_pointed_out(pi, caplog, settings, warned):
    pi.plug("tiny_af")
    pi.open(**settings)
    assert ("focused at 1 m, so stars will be soft; give --focus 0" in caplog.text) == warned


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("sensor", ["tiny", "imx296_mono"])
def test_libcameras_exposure_reaches_a_quarter_of_a_second(
    pi, tmp_path, monkeypatch, sensor, given
):
    pi.plug(sensor, light=1e-3)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("LIBCAMERA_RPI_TUNING_FILE", "")
    assert first(pi.open()).metadata.exposure_s == pytest.approx(0.0667, abs=1e-3)
    pi.close()

    modes = {"exposure_modes": {"normal": {"shutter": [100, 66666], "gain": [1.0, 16.0]}}}
    control = modes if given else {"channels": [modes]}
    path = tmp_path / ("own" if given else "libcamera/src/ipa/rpi/vc4/data")
    path /= "imx296_mono_mono.json" if "mono" in sensor else "tiny.json"
    path.parent.mkdir(parents=True)
    path.write_text(json.dumps({"version": 2.0, "algorithms": [{"rpi.agc": control}]}))
    frame = first(pi.open(tuning_file=path if given else None))
    assert frame.metadata.exposure_s == pytest.approx(0.25, abs=1e-3)


def test_other_controls_reach_libcamera(pi):
    others = {"SyncMode": 0, "ExposureValue": -1, "ColourCorrectionMatrix": [1, -0.5, 0] * 3}
    first(pi.open(controls=others, **MANUAL))
    assert others.items() <= pi.camera.stream.controls.items()


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("Syncmode", 1, "no control Syncmode; did you mean SyncMode"),
        ("Zoom", 1, "it has ColourCorrectionMatrix, ExposureValue"),
        ("SyncMode", 3, "a whole number from 0 to 2"),
        ("SyncMode", 1.5, "a whole number"),
        ("ExposureValue", [1, 2], "a number from -8 to 8"),
        ("StatsOutputEnable", 7, "true or false"),
        ("ColourCorrectionMatrix", [1, 0], "a list of 9 numbers"),
        ("ExposureTime", 100, "follows from the setting exposure"),
    ],
)
def test_a_control_that_libcamera_would_ignore_or_abort_at_is_refused(pi, name, value, said):
    with pytest.raises(InputError, match=said):
        pi.open(controls={name: value})
    assert not pi.board.acquired


def test_focus_without_a_motor_is_refused_unless_it_is_infinity(pi):
    with pytest.raises(InputError, match="no focus motor"):
        pi.open(focus=2)
    assert first(pi.open(focus=0, **MANUAL))


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"index": -1}, "index"),
        ({"size": (641, 480)}, "even"),
        ({"size": 640}, "even"),
        ({"bit_depth": 11}, "bit_depth"),
        ({"fps": 0}, "fps"),
        ({"exposure_s": float("nan")}, "exposure"),
        ({"gain": "high"}, "gain"),
        ({"colour_gains": (0, 1)}, "colour_gains"),
        ({"focus": -1}, "focus"),
        ({"buffers": 1}, "buffers"),
        ({"fps": 30, "exposure_s": 1}, "does not fit"),
        ({"fps": 30, "max_exposure_s": 1}, "does not fit"),
        ({"max_gain": 0}, "max_gain"),
        ({"gain": 2, "max_gain": 8}, "set gain to auto"),
    ],
)
def test_impossible_settings_are_named(settings, named):
    with pytest.raises(InputError, match=named):
        CameraSettings(**settings)
