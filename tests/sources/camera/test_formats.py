"""Modes, formats and metadata."""

import numpy as np
import pytest

import sdcam
from sdcam.codec.raw import unpack
from sdcam.errors import InputError
from sdcam.sources.camera.mode import list_cameras
from sdcam.sources.region import Region
from tests.sources.camera.shots import MANUAL, first, take


@pytest.mark.parametrize(
    ("board", "sensor", "size", "depth", "delivered", "stride"),
    [
        ("pi4", "imx477", (2028, 1080), 12, "SBGGR12_CSI2P", 3072),
        ("pi4", "imx477", (1332, 990), 10, "SBGGR10_CSI2P", 1696),
        ("pi4", "imx219", (640, 480), 8, "SBGGR8", 640),
        ("pi4", "imx296_mono", (1456, 1088), 10, "R10", 2912),
        ("pi5", "imx477", (2028, 1080), 12, "SBGGR16", 4096),
        ("pi5", "imx477", (1332, 990), 10, "SBGGR16", 2688),
        ("pi5", "imx219", (640, 480), 8, "SBGGR16", 1280),
        ("pi5", "imx296_mono", (1456, 1088), 10, "R16", 2944),
    ],
)
def test_every_sample_arrives_in_the_sensors_units(
    pi, board, sensor, size, depth, delivered, stride
):
    pi.plug(sensor, model=board)
    source = pi.open(size=size, bit_depth=depth, **MANUAL)
    frame = first(source)
    assert (source.mode.format, source.mode.stride) == (delivered, stride)
    assert f"stride of {stride}" in str(source.mode)
    seen = pi.camera.stream.image[:, : 2026 if size[0] == 2028 else size[0]]
    assert frame.samples.shape == seen.shape
    assert np.array_equal(frame.samples.flat[1:], seen.flat[1:])
    assert frame.metadata.white_level == 2**depth - 1
    assert frame.metadata.black_levels[0] == (60 if "mono" in sensor else 2**depth / 16)


@pytest.mark.parametrize(("board", "delivered"), [("pi4", "SBGGR14"), ("pi5", "SBGGR16")])
def test_a_mode_of_14_bits_is_listed_and_recorded(pi, board, delivered):
    pi.plug("tiny_14", model=board)
    assert [(mode.bit_depth, mode.fps) for mode in list_cameras()[0].modes] == [(12, 50), (14, 25)]
    source = pi.open(exposure_s=0.01, gain=1)
    frame = first(source)
    assert (source.mode.format, frame.metadata.white_level) == (delivered, 16383)
    assert np.array_equal(frame.samples.flat[1:], pi.camera.stream.image.flat[1:])
    assert frame.metadata.black_levels[0] == 1024
    assert frame.metadata.colour_gains is None  # libcamera cannot measure them in this mode.
    pi.close()
    assert first(pi.open(bit_depth=12)).metadata.white_level == 4095


@pytest.mark.parametrize("board", ["pi4", "pi5"])
@pytest.mark.parametrize(("x", "y"), [(0, 0), (8, 2), (10, 6), (13, 7), (60, 44)])
def test_a_region_keeps_the_mosaics_phase(pi, board, x, y):
    pi.plug("tiny_af", model=board)
    shot = next(iter(pi.open(roi=Region(x, y, 40, 20), **MANUAL)))
    seen = pi.camera.stream.image[y // 2 * 2 :, x // 2 * 2 :][:20, :40]
    assert np.array_equal(unpack(shot.image).flat[1:], seen.flat[1:])
    assert shot.cfa == "BGGR"


def test_a_region_is_lent_like_a_whole_frame_and_checked_at_the_start(pi):
    with pytest.raises(InputError, match="reaches beyond the frame of 100x64"):
        pi.open(roi=Region(62, 0, 40, 20))
    shot = next(iter(pi.open(roi=Region(8, 8, 40, 20), **MANUAL)))
    shot.release()
    with pytest.raises(sdcam.Error):
        unpack(shot.image)


def test_the_simulated_receiver_packs_as_the_real_one(pi):
    to_bytes = pi.libcamera.sensors.to_bytes
    packed = to_bytes(np.array([[64, 129, 194, 259]]), "SBGGR10_CSI2P", 10)
    assert packed.tobytes().hex() == "10203040e4"
    assert to_bytes(np.array([[0x123, 0x456]]), "SBGGR12_CSI2P", 12).tobytes().hex() == "124563"


def test_a_pi_5_never_records_the_lossy_format(pi, picamera2):
    pi.plug(model="pi5")
    with picamera2.Picamera2() as naive:
        naive.configure(naive.create_video_configuration())
        assert naive.camera_configuration()["raw"]["format"] == "GRBG_PISP_COMP1"
    assert pi.open().mode.format == "SGRBG16"
    pi.close()

    pi.plug(only_compresses=True)
    with pytest.raises(sdcam.Error, match="only the lossy format GRBG_PISP_COMP1"):
        pi.open()
    assert not pi.board.acquired


@pytest.mark.parametrize("board", ["pi4", "pi5"])
@pytest.mark.parametrize(
    ("hflip", "vflip", "cfa"),
    [(False, False, "BGGR"), (True, False, "GBRG"), (False, True, "GRBG"), (True, True, "RGGB")],
)
def test_the_bayer_order_is_the_delivered_one(pi, board, hflip, vflip, cfa):
    pi.plug("imx219", model=board)
    frame = first(pi.open(size=(640, 480), hflip=hflip, vflip=vflip, **MANUAL))
    means = [frame.samples[row::2, column::2].mean() for row in (0, 1) for column in (0, 1)]
    assert frame.cfa == cfa
    assert (cfa[np.argmax(means)], cfa[np.argmin(means)]) == ("R", "B")  # The scene is orange.


@pytest.mark.parametrize(
    ("flips", "levels"),
    [({}, (257, 256, 259, 258)), ({"hflip": True, "vflip": True}, (258, 259, 256, 257))],
)
def test_black_levels_follow_their_colours(pi, flips, levels):
    assert first(pi.open(**flips, **MANUAL)).metadata.black_levels == levels


@pytest.mark.parametrize("board", ["pi4", "pi5"])
def test_a_mono_sensor_has_no_colour(pi, board):
    pi.plug("imx296_mono", model=board)
    frame = first(pi.open(**MANUAL))
    assert frame.cfa is frame.metadata.colour_gains is frame.metadata.colour_matrix is None


def test_a_shot_encodes_with_its_metadata(pi):
    shot = next(iter(pi.open(**MANUAL)))
    frame = sdcam.encode(shot.image, bits=8, scheme="msq", metadata=shot.metadata)
    error = frame.values() - pi.camera.stream.image
    assert np.abs(error.flat[1:]).max() <= frame.step / 2 < 8.5
    assert frame.cfa == "GRBG"
    assert frame.metadata.camera == "tiny"
    assert frame.metadata.gain == 2.0  # Without the digital gain.
    assert frame.metadata.colour_gains == (2.0, 1.5)
    assert frame.metadata.colour_matrix == pi.libcamera.stream.COLOUR_MATRIX
    assert frame.metadata.temperature_c == 31.0
    assert frame.metadata.linear


def test_the_timestamp_is_the_start_of_the_exposure_however_late_the_reader(pi):
    frames = iter(pi.open(exposure_s=3.0, gain=1.0))
    started_ns = pi.time_ns()
    take(frames, 1)
    pi.sleep(7)
    (second,) = take(frames, 1)
    assert (second.metadata.timestamp_ns - started_ns) / 1e9 == pytest.approx(3.0, abs=0.01)


@pytest.mark.parametrize(
    ("asked", "granted", "warns"),
    [
        ({}, ((4056, 3040), 12), False),
        ({"size": (2028, 1520)}, ((2028, 1520), 12), False),
        ({"size": (1332, 990)}, ((1332, 990), 10), False),
        ({"bit_depth": 10}, ((1332, 990), 10), False),
        ({"size": (1920, 1080)}, ((2028, 1080), 12), True),
        ({"size": (2028, 1520), "bit_depth": 8}, ((2028, 1520), 12), True),
        ({"size": (2028, 1080), "bit_depth": 10}, ((2028, 1080), 12), True),
    ],
)
@pytest.mark.parametrize("board", ["pi4", "pi5"])
def test_the_mode_is_read_back(pi, caplog, board, asked, granted, warns):
    pi.plug("imx477", model=board)
    mode = pi.open(**asked).mode
    assert (mode.size, mode.bit_depth) == granted
    assert ("the nearest" in caplog.text) == warns
