"""What particular sensors do beyond libcamera's account. The figures are their kernel drivers'."""

import logging
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from sdcam.errors import InputError
from sdcam.sources.base import Lost, Pause
from sdcam.sources.camera import driver
from sdcam.sources.region import Region
from tests.sources.camera.shots import MANUAL, first, keep, story, take

SMALL = {"size": (1332, 990), "gain": 1.0}


@pytest.mark.parametrize(
    ("model", "size", "exposure_s", "line_s"),
    [
        ("imx477", (4056, 3040), 0.005, 24000 / 840e6),
        ("imx477", (2028, 1520), 30, 12740 / 840e6),
        ("imx477", (1332, 990), 600, 600 / (128 * 65500)),
        ("imx708", (4608, 2592), 0.005, 15648 / 595.2e6),
        ("imx296_mono", None, 0.005, 0),
    ],
)
def test_the_line_time(pi, plug_driver, model, size, exposure_s, line_s):
    plug_driver(model)
    settings = MANUAL | {"size": size, "exposure_s": exposure_s, "roi": Region(9, 801, 16, 8)}
    metadata = first(pi.open(**settings)).metadata
    assert metadata.origin == ((8, 800) if line_s else (9, 801))
    assert metadata.line_time_s == pytest.approx(line_s, rel=1e-3)
    assert metadata.row_delay_s(7) == pytest.approx(807 * line_s, rel=1e-3)


def test_without_the_drivers_answer_the_rows_fill_the_shortest_frame(pi):
    metadata = first(pi.open(fps=10, **MANUAL)).metadata
    assert (metadata.origin, metadata.row_delay_s(64)) == (None, pytest.approx(1 / 200))


@pytest.mark.parametrize("settings", [{"exposure_s": 654}, {"exposure_s": 600, "fps": 1 / 665}])
def test_the_longest_frames_of_an_imx477_last_as_long_as_is_stored(pi, settings):
    pi.plug("imx477")
    one, two = (frame.metadata for frame in take(pi.open(**SMALL, **settings), 2))
    assert one.exposure_s == pytest.approx(settings["exposure_s"])
    assert (two.timestamp_ns - one.timestamp_ns) / 1e9 == pytest.approx(654, abs=0.01)


def test_longer_ones_are_refused(pi):
    pi.plug("imx477")
    with pytest.raises(InputError, match="at most 654 s"):
        pi.open(exposure_s=660, **SMALL)
    adjustments = pi.open(max_exposure_s=670, **SMALL).adjustments
    assert adjustments.state().exposure_range[1] == 654
    with pytest.raises(InputError, match="at most 654 s"):
        adjustments.change(exposure_s=655)


@pytest.mark.parametrize(
    ("board", "size", "roi", "width"),
    [
        ("pi4", (2028, 1520), None, 2026),
        ("pi5", (2028, 1080), None, 2026),
        ("pi4", (2028, 1080), Region(2000, 2, 28, 8), 26),
        ("pi4", (2028, 1080), Region(1000, 2, 28, 8), 28),
    ],
)
def test_columns_of_zeros_are_left_out(pi, board, size, roi, width):
    pi.plug("imx477", model=board)
    samples = first(pi.open(size=size, roi=roi, **MANUAL)).samples
    x, y, _, height = roi or (0, 0, *size)
    assert np.array_equal(samples[1:], pi.camera.stream.image[y + 1 : y + height, x : x + width])
    assert samples[1:].all()


def test_a_driver_that_fills_those_columns_keeps_them(pi, monkeypatch):
    sensors = pi.libcamera.sensors.SENSORS
    filled = sensors["imx477"].modes[1]._replace(zero_columns=0)
    monkeypatch.setitem(sensors, "imx477", replace(sensors["imx477"], modes=(filled,)))
    pi.plug("imx477")
    assert first(pi.open(**MANUAL)).samples.shape == (1080, 2028)


@pytest.mark.parametrize(
    ("module", "tree", "triggered"), [("1", None, True), ("0", 1, True), ("1", 0, False)]
)
def test_under_a_trigger_no_exposure_is_stored_and_no_drop_invented(
    pi, plug_driver, caplog, module, tree, triggered
):
    plug_driver("imx296_mono")
    (parameters := driver.SYSTEM / "module/imx296/parameters").mkdir(parents=True)
    (parameters / "trigger_mode").write_text(f"{module}\n")
    if tree is not None:
        node = driver.SYSTEM / "class/video4linux/v4l-subdev1/device/of_node"
        (node / "trigger-mode").write_bytes(bytes([0, 0, 0, tree]))
    pi.plug(pulses_us=(50_000, 400_000) if triggered else (), sensor_skips=(2,))
    frames = take(pi.open(exposure_s=0.003, gain=1, roi=Region(0, 0, 8, 8)), 4)
    assert story(frames) == [0, 1, Lost(1, "missed by the camera"), 3]
    assert frames[0].metadata.exposure_s == (None if triggered else 0.003)
    assert ("external trigger" in caplog.text) == triggered


@pytest.mark.parametrize(("size", "told"), [((4608, 2592), True), ((1536, 864), False)])
def test_a_mode_that_the_sensor_filters_is_named(pi, caplog, size, told):
    caplog.set_level(logging.INFO)
    pi.plug("imx708")
    first(pi.open(size=size, roi=Region(0, 0, 8, 8), **MANUAL))
    assert ("filtered on the sensor" in caplog.text) == told


def test_frames_withheld_after_a_restart_are_counted(pi):
    pi.plug("ov5647")
    source = pi.open(exposure_s=2, gain=1)
    frames = iter(source)
    assert story(take(frames, 2)) == [2, 3]
    source.adjustments.change(exposure_s=3)
    lost, frame = take(frames, 2)
    assert (pi.board.starts, lost) == (2, Lost(2, "withheld after a change of exposure"))
    assert (frame.metadata.sequence, round(frame.metadata.exposure_s)) == (4, 3)


@pytest.mark.parametrize("mode", [1, 2])
def test_synchronised_cameras_begin_with_the_agreed_frame(pi, mode):
    source = pi.open(fps=1, controls={"SyncMode": mode}, **MANUAL)
    frames = iter(source)
    assert {type(item) for item in islice(frames, 40)} == {Pause}
    frame = keep(next(frames))
    assert (frame.number, frame.metadata.sequence) == (40, 0)
    source.adjustments.change(exposure_s=0.5)
    assert story(take(frames, 12)) == list(range(41, 53))


@pytest.mark.parametrize(("mode", "fps"), [(1, 30), (2, 30), (2, 10)])
def test_a_rate_that_cannot_be_synchronised_is_refused(pi, mode, fps):
    pi.plug("imx477")
    with pytest.raises(InputError, match=r"cannot be synchronised .* below 9\.8, or a faster mode"):
        pi.open(fps=fps, controls={"SyncMode": mode})


def test_cameras_that_cannot_be_in_step_say_so(pi, caplog):
    pi.plug(leader_ready_at=None)
    first(item for item in pi.open(controls={"SyncMode": 2}, **MANUAL) if type(item) is not Pause)
    assert "the same --fps" in caplog.text
    assert "records on its own" in caplog.text
