import struct
import tracemalloc

import numpy as np
import pytest
from PIL import Image

from sdcam import Error, RawBuffer
from sdcam.common import values
from sdcam.sources.files import FileSource, RawLayout


def csi2p(frames, bits):
    """MIPI's packing, with Python's integers: the high bytes, then the low bits from the right."""
    group, spare = (2 if bits == 12 else 4), bits - 8
    data = bytearray()
    for pixels in frames.reshape(-1, group).tolist():
        low = sum(pixel % (1 << spare) << spare * place for place, pixel in enumerate(pixels))
        data += bytes(pixel >> spare for pixel in pixels) + low.to_bytes(
            group * spare // 8, "little"
        )
    return np.frombuffer(data, np.uint8).reshape(*frames.shape[:2], -1)


def write(path, rows, stride=None):
    rows = rows.view(np.uint8)
    padding = (stride or rows.shape[2]) - rows.shape[2]
    np.pad(rows, ((0, 0), (0, 0), (0, padding)), constant_values=0xAB).tofile(path)
    return path


@pytest.mark.parametrize("stride", [None, 64])
@pytest.mark.parametrize(
    ("name", "bits"),
    [
        ("SGRBG8", 8),
        ("SBGGR10_CSI2P", 10),
        ("srggb12_csi2p", 12),
        ("SGBRG14_CSI2P", 14),
        ("SRGGB14", 14),
        ("R10_CSI2P", 10),
        ("R16", 16),
    ],
)
def test_every_format_gives_its_samples(tmp_path, noise, images, shots, name, bits, stride):
    frames = noise(3, 6, 20, bits=bits)
    path = write(tmp_path / "a.raw", csi2p(frames, bits) if "_" in name else frames, stride)
    layout = {"size": (20, 6), "format": name, "stride": stride}
    assert np.array_equal(images(path, **layout), frames)
    last = shots(path, **layout)[-1]
    assert last.cfa == (None if name[0] == "R" else name[1:5].upper())
    assert (last.metadata.sequence, last.metadata.white_level) == (2, 2**bits - 1)


def test_a_pi_5_dump_comes_in_the_sensors_units(tmp_path, noise, images, shots):
    frames = noise(1, 4, 8, bits=12)
    path = write(tmp_path / "a.raw", frames << 4)
    layout = {"size": (8, 4), "format": "SBGGR16", "bit_depth": 12, "black_level": 256}
    assert np.array_equal(images(path, **layout), frames)
    metadata = shots(path, **layout)[0].metadata
    assert (metadata.white_level, metadata.black_levels) == (4095, (256,) * 4)


def pisp_word(word):
    """The Pi 5's compression, one word at a time."""
    mode = word & 3
    if mode == 3:
        pairs = (word >> 2 & 32767, word >> 17)
        codes = [code for u in pairs for code in (u % 16 + 16 * (u // 2816), u // 16 % 176)]
    else:
        a, b, c, d = word >> 2 & 511, word >> 11 & 127, word >> 18 & 127, word >> 25
        inner = (a, 384 + b) if mode == 2 and a >= 384 else (a + max(0, 64 - b), a + max(0, b - 64))
        outer = [min(max(0, q - 64), 384 if mode == 2 else 9999) for q in inner]
        codes = [outer[0] + c, *inner, outer[1] + d]
    levels = [
        (max(16 * q, 32 * (q - 160)), 64 * q, 128 * q, max(256 * q, 512 * (q - 47)))[mode]
        for q in codes
    ]
    return [min(65535, level + 2048) for level in levels]


def test_pi_5_compression(tmp_path, noise, images):
    rows = noise(1, 50, 160)
    rows[0, 0, :8] = list(bytes.fromhex("0032f284d3488a46"))
    path = write(tmp_path / "a.raw", rows, 192)
    found = images(path, size=(157, 50), format="BGGR_PISP_COMP1", stride=192)[0]
    assert found[0, :8].tolist() == [4032, 7168, 4096, 36864, 4192, 15616, 4224, 11264]
    words = np.array([pisp_word(word) for word in rows.view("<u4").ravel().tolist()])
    assert np.array_equal(found, words.reshape(-1, 2, 4).swapaxes(1, 2).reshape(50, -1)[:, :157])


@pytest.mark.parametrize(
    ("length", "size", "name", "hint"),
    [
        (3 * 1824 * 1088, (1456, 1088), "SBGGR10_CSI2P", "try --stride 1824"),
        (2 * 8128 * 3040, (4056, 3040), "SBGGR16", "try --stride 8128"),
        (2500 * 1080, (1920, 1080), "SBGGR10_CSI2P", "try --stride 2500"),
        (2400 * 1080, (1920, 1080), "SBGGR10", "try --format SBGGR10_CSI2P"),
        (2048 * 1520, (2028, 1520), "SBGGR12_CSI2P", "--format BGGR_PISP_COMP1 --stride 2048"),
        (2400 * 1080, (1640, 1232), "SBGGR10_CSI2P", "--size 1920x1080"),
        (2400 * 1080 * 2 + 77, (1920, 1080), "SBGGR10_CSI2P", "keep its first 5184000 bytes"),
        (0, (8, 8), "R8", "empty"),
    ],
)
def test_a_wrong_length_names_the_likely_fix(tmp_path, refusal, length, size, name, hint):
    path = tmp_path / "a.raw"
    with path.open("wb") as file:
        file.truncate(length)
    assert hint in refusal(path, size=size, format=name)


def test_padding_is_noticed_when_the_length_fits_both_ways(tmp_path, noise, images, refusal):
    frames = np.broadcast_to(noise(48), (3, 16, 48))
    padded = write(tmp_path / "padded.raw", frames.copy(), 64)
    assert "--stride 64" in refusal(padded, size=(48, 16), format="R8")
    plain = write(tmp_path / "plain.raw", frames[[0, 0, 0, 0]])
    assert len(images(plain, size=(48, 16), format="R8")) == 4


def test_samples_deeper_than_the_format_are_refused(tmp_path, noise, refusal):
    path = write(tmp_path / "a.raw", noise(1, 4, 8, bits=10) << 6)
    assert "--format SBGGR16 --bit-depth 10" in refusal(path, size=(8, 4), format="SBGGR10")


def test_a_dump_without_a_layout_says_what_to_give(tmp_path, noise, refusal):
    assert "--size" in refusal(write(tmp_path / "a.RAW", noise(1, 4, 8)))


def test_a_long_dump_is_lent_a_frame_at_a_time(tmp_path):
    path, frame_bytes = tmp_path / "long.raw", 960 * 480
    with path.open("wb") as file:
        file.truncate(100 * frame_bytes)
    source = FileSource([path], RawLayout((640, 480), "SBGGR12_CSI2P"))
    tracemalloc.start()
    kinds = [type(shot.image) for shot in source]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert kinds == [RawBuffer] * source.least_frames == [RawBuffer] * 100
    assert peak < 4 * frame_bytes


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ({"size": (8, 8)}, "--format"),
        ({"stride": 64}, "--size"),
        ({"size": (0, 8), "format": "R8"}, "cannot be 0x8"),
        ({"size": (10**6, 10**6), "format": "R8"}, "too large"),
        ({"size": (8, 8), "format": "YUV420"}, "SBGGR10_CSI2P"),
        ({"size": (8, 8), "format": "R10", "stride": 8}, "at least 16"),
        ({"size": (8, 8), "format": "R10", "bit_depth": 12}, "16-bit formats"),
        ({"black_level": float("nan")}, "finite"),
    ],
)
def test_layouts_that_cannot_work(layout, words):
    with pytest.raises(Error, match=words):
        RawLayout(**layout)


def test_sizes_as_people_write_them():
    assert {values.size(text) for text in ("640x480", "640X480", " 640 × 480")} == {(640, 480)}
    with pytest.raises(Error, match="2028x1520"):
        values.size("640")


def raspistill(path, header, rows):
    Image.new("RGB", (8, 6)).save(path)
    path.write_bytes(
        path.read_bytes() + (b"BRCM".ljust(176, b"\0") + header).ljust(32768, b"\0") + rows
    )
    return path


@pytest.mark.parametrize(
    ("sensor", "bits", "order", "cfa", "black"),
    [
        (b"ov5647", 10, 1, "GBRG", 16),
        (b"imx219", 10, 2, "BGGR", 64),
        (b"testc", 12, 0, "RGGB", 256),
    ],
)
def test_the_raw_block_of_a_jpeg(tmp_path, noise, shots, images, sensor, bits, order, cfa, black):
    frame, rows = noise(1, 10, 40, bits=bits), np.zeros((16, 96), np.uint8)
    rows[:10, : 5 * bits] = csi2p(frame, bits).reshape(10, -1)
    header = struct.pack("<32s4H24x2H2B", sensor, 40, 10, 16, 6, 0, 33, order, bits // 2 - 2)
    path = raspistill(tmp_path / "a.jpg", header, rows.tobytes())
    assert np.array_equal(images(path), frame)
    (shot,) = shots(path)
    assert (shot.cfa, shot.metadata.black_levels, shot.metadata.linear) == (cfa, (black,) * 4, True)
    assert images(path, channel="jpeg").shape == (1, 6, 8, 3)


def test_a_raw_block_that_does_not_describe_itself(tmp_path, shots, refusal):
    path = raspistill(tmp_path / "a.jpg", b"", bytes(10_270_208 - 32768))
    assert "(BRCM)" in refusal(path)
    assert "--size 3280x2464 --format SBGGR10_CSI2P" in refusal(path)
    (shot,) = shots(path, size=(3280, 2464), format="SBGGR10_CSI2P")
    assert (shot.image.shape, shot.cfa) == ((2464, 3280), "BGGR")
    assert "too short" in refusal(path, size=(4056, 3040), format="SBGGR12_CSI2P")
