import struct

import cv2
import numpy as np
import pytest

from sdcam.export import Picture, open_sequence

T_TICKS, T_NS = 638775846000000000, 1741987800 * 10**9


def ser(path, frames, dtype, *, colour=0, field=0, depth=16, count=None, times=True):
    height, width = frames.shape[1:3]
    numbers = (0, colour, field, width, height, depth, len(frames) if count is None else count)
    header = struct.pack("<14s7i40x40s40x2q", b"INDI-RECORDER", *numbers, b"cam", 1, T_TICKS)
    trailer = (T_TICKS + np.arange(len(frames), dtype="<i8")).tobytes() if times else b""
    path.write_bytes(header + frames.astype(dtype).tobytes() + trailer)
    return path


@pytest.mark.parametrize(("field", "order"), [(0, "<"), (0, ">"), (1, "<"), (1, ">")])
@pytest.mark.parametrize(("shift", "white"), [(0, 4095), (4, 65535)])
def test_ser_of_twelve_bits(tmp_path, noise, shots, caplog, field, order, shift, white):
    frames = (noise(3, 8, 12, bits=5).astype(np.uint16) + 245) << shift
    found = shots(ser(tmp_path / "a.SER", frames, f"{order}u2", colour=10, field=field, depth=12))
    assert np.array_equal([shot.image for shot in found], frames)
    assert [shot.metadata.timestamp_ns - T_NS for shot in found] == [0, 100, 200]
    metadata = found[0].metadata
    assert (found[0].cfa, metadata.white_level, metadata.camera) == ("GBRG", white, "cam")
    assert ("--byte-order" in caplog.text) == ((field == 0) != (order == "<"))


@pytest.mark.parametrize(("bits", "shift"), [(16, 0), (8, 8)])
def test_ser_whose_samples_do_not_tell_their_order(tmp_path, noise, images, refusal, bits, shift):
    frames = noise(2, 8, 12, bits=bits).astype(np.uint16) << shift
    assert np.array_equal(images(ser(tmp_path / "a.ser", frames, "<u2")), frames)
    path = ser(tmp_path / "a.ser", frames, ">u2", field=1)
    assert "--byte-order" in refusal(path)
    assert np.array_equal(images(path, byte_order="big"), frames)


@pytest.mark.parametrize(("colour", "step"), [(100, 1), (101, -1)])
def test_ser_in_colour_without_a_trailer(tmp_path, noise, shots, colour, step):
    frames = noise(2, 4, 6, 3)
    found = shots(ser(tmp_path / "a.ser", frames, "u1", colour=colour, depth=8, times=False))
    assert np.array_equal([shot.image for shot in found], frames[..., ::step])
    assert [shot.metadata.timestamp_ns for shot in found] == [T_NS, None]


def test_unfinished_and_unusable_ser(tmp_path, noise, images, refusal, caplog):
    path, frames = tmp_path / "a.ser", noise(3, 4, 6)
    assert np.array_equal(images(ser(path, frames, "u1", depth=8, count=0, times=False)), frames)
    assert "did not finish" in caplog.text
    assert "cut short" in refusal(ser(path, frames, "u1", depth=8, count=2**31 - 1))
    assert "ColorID" in refusal(ser(path, frames, "u1", depth=8, colour=16))
    assert "not really" in refusal(ser(path, frames, "u1", depth=0))


def test_our_own_ser_comes_back(tmp_path, noise, images):
    frames = noise(2, 8, 12, bits=16)
    with open_sequence(tmp_path / "a.ser", 2) as film:
        for frame in frames:
            film.write(Picture(frame, "BGGR"))
    assert np.array_equal(images(tmp_path), frames)


def film(path, codec, frames):
    size, fourcc = frames.shape[2:0:-1], cv2.VideoWriter.fourcc(*codec)
    options = [cv2.VIDEOWRITER_PROP_IS_COLOR, int(frames.ndim == 4)]
    options += [cv2.VIDEOWRITER_PROP_DEPTH, cv2.CV_16U] * (frames.itemsize == 2)
    video = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, fourcc, 25, size, options)
    for frame in frames:
        video.write(np.ascontiguousarray(frame[..., ::-1] if frames.ndim == 4 else frame))
    video.release()
    return path


@pytest.mark.parametrize(
    ("name", "codec"), [("a.avi", "MJPG"), ("a.mp4", "mp4v"), ("é %d.MKV", "FFV1")]
)
def test_video_is_not_linear_and_has_a_clock(tmp_path, shots, capfd, caplog, name, codec):
    frames = np.zeros((5, 32, 48, 3), np.uint8) + np.uint8([150, 90, 30])
    frames += np.uint8(20 * np.arange(5))[:, None, None, None]
    found = shots(film(tmp_path / name, codec, frames))
    assert np.abs([shot.image for shot in found] - frames.astype(int)).max() <= 6
    assert [shot.metadata.sensor_timestamp_ns for shot in found] == [i * 4e7 for i in range(5)]
    assert {shot.metadata.linear for shot in found} == {False}
    assert capfd.readouterr().err == caplog.text == ""
    assert shots(tmp_path, channel="1")[0].image.shape == (32, 48)


@pytest.mark.parametrize("bits", [8, 16])
def test_grey_video_keeps_its_depth(tmp_path, noise, images, capfd, bits):
    frames = noise(3, 32, 48, bits=bits)
    assert np.array_equal(images(film(tmp_path / "a.mkv", "FFV1", frames)), frames)
    assert capfd.readouterr().err == ""


def test_video_that_is_cut_short(tmp_path, noise, shots, refusal, caplog):
    for name, codec in (("a.mp4", "mp4v"), ("a.avi", "MJPG")):
        path = film(tmp_path / name, codec, noise(20, 32, 48, 3))
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "cut short" in refusal(tmp_path / "a.mp4")
    assert 0 < len(shots(tmp_path / "a.avi")) < 20
    assert "of its 20 frames" in caplog.text


def test_a_playlist_is_not_played(tmp_path, noise, refusal):
    film(tmp_path / "other.avi", "MJPG", noise(2, 32, 48, 3))
    (tmp_path / "a.avi").write_text("ffconcat version 1.0\nfile other.avi\n")
    assert "not really" in refusal(tmp_path / "a.avi")


def test_films_beside_frames_are_skipped(tmp_path, noise, images, caplog):
    np.save(tmp_path / "a.npy", noise(4, 6))
    for name in ("a.ser", "b.ser"):
        ser(tmp_path / name, noise(3, 4, 6), "u1", depth=8)
    assert len(images(tmp_path)) == 1
    assert "skipping a.ser" in caplog.text
