import struct
from datetime import UTC, datetime

import imagecodecs
import numpy as np
import pytest
import rawpy
import tifffile

from sdcam import Error
from sdcam.common.colour import SRGB_TO_XYZ
from sdcam.sources.formats.lossless_jpeg import decode_lossless_jpeg

GAINS = (2.5, 1.6)
MATRIX = np.array([[1.8, -0.6, -0.2], [-0.3, 1.7, -0.4], [0.0, -0.7, 1.7]])
BYTE, TEXT, SHORT, LONG, FRACTION, SIGNED_FRACTION = 1, 2, 3, 4, 5, 10


def directory(tags, offset):
    """A little-endian TIFF directory that will lie at `offset`, followed by its long values."""
    entries, values = b"", b""
    for code, (kind, items) in sorted(tags.items()):
        letter = {BYTE: "B", TEXT: "B", SHORT: "H", SIGNED_FRACTION: "i"}.get(kind, "I")
        data = struct.pack(f"<{len(items)}{letter}", *items)
        if len(data) > 4:
            place = offset + 6 + 12 * len(tags) + len(values)
            values, data = values + data + bytes(len(data) % 2), struct.pack("<I", place)
        count = len(items) // (2 if kind in (FRACTION, SIGNED_FRACTION) else 1)
        entries += struct.pack("<HHI4s", code, kind, count, data)
    return struct.pack("<H", len(tags)) + entries + bytes(4) + values


def raw_tags(shape, bits, *, mono=False):
    tags = {
        254: (LONG, [0]),
        256: (LONG, [shape[1]]),
        257: (LONG, [shape[0]]),
        258: (SHORT, [bits]),
        259: (SHORT, [1]),
        262: (SHORT, [34892 if mono else 32803]),
        277: (SHORT, [1]),
        50713: (SHORT, [2, 2]),
        50714: (SHORT, [60, 61, 62, 63]),
        50717: (LONG, [2**bits - 1]),
    }
    return tags if mono else tags | {33421: (SHORT, [2, 2]), 33422: (BYTE, [1, 2, 0, 1])}


def camera_tags():
    matrix = np.linalg.inv(SRGB_TO_XYZ @ MATRIX @ np.diag([GAINS[0], 1, GAINS[1]]))
    return {
        271: (TEXT, b"Raspberry Pi\0"),
        272: (TEXT, b"imx477\0"),
        50706: (BYTE, [1, 4, 0, 0]),
        50721: (SIGNED_FRACTION, [n for x in matrix.flat for n in (round(x * 10**6), 10**6)]),
        50728: (FRACTION, [10, 25, 1, 1, 10, 16]),
        50778: (SHORT, [21]),
    }


def picamera2_dng(path, image, bits, *, tiled=False, jpeg=None, mono=False, changes=None):
    """One directory, and one strip or tile of packed bits or lossless JPEG."""
    if bits == 16:
        data = image.astype("<u2").tobytes()
    else:
        each_bit = image[..., None] >> np.arange(bits)[::-1] & 1
        data = np.packbits(each_bit.reshape(len(image), -1), axis=1).tobytes()
    data = jpeg or data
    tags = raw_tags(image.shape, bits, mono=mono) | camera_tags()
    tags |= {259: (SHORT, [7 if jpeg else 1]), 305: (TEXT, b"PiDNG\0"), 34855: (SHORT, [800])}
    tags |= {33434: (FRACTION, [1, 200]), 50781: (BYTE, b"20386936881000")}
    if tiled:
        tags |= {322: tags[256], 323: tags[257], 324: (LONG, [1024]), 325: (LONG, [len(data)])}
    else:
        tags |= {273: (LONG, [1024]), 279: (LONG, [len(data)])}
    head = b"II*\0\x08\0\0\0" + directory(tags | (changes or {}), 8)
    path.write_bytes(head.ljust(1024, b"\0") + data)
    return path


def rpicam_dng(path, image):
    """A thumbnail first, then strips of 16-bit words in a SubIFD, and an EXIF directory."""
    height, row_bytes = len(image), 2 * image.shape[1]
    thumbnail = {254: (LONG, [1]), 256: (LONG, [1]), 257: (LONG, [1]), 258: (SHORT, [8] * 3)}
    thumbnail |= {262: (SHORT, [2]), 273: (LONG, [2000]), 277: (SHORT, [3]), 279: (LONG, [3])}
    thumbnail |= camera_tags() | {330: (LONG, [512]), 34665: (LONG, [1536])}
    tops = range(0, height, 10)
    raw = raw_tags(image.shape, 16) | {278: (LONG, [10]), 50717: (LONG, [4095])}
    raw[273] = (LONG, [2048 + top * row_bytes for top in tops])
    raw[279] = (LONG, [min(10, height - top) * row_bytes for top in tops])
    exif = {33434: (FRACTION, [25, 2]), 34855: (SHORT, [150])}
    exif[36867] = (TEXT, b"2025:03:31 11:39:31\0")
    data = b"II*\0\x08\0\0\0"
    for offset, tags in ((8, thumbnail), (512, raw), (1536, exif)):
        data = data.ljust(offset, b"\0") + directory(tags, offset)
    path.write_bytes(data.ljust(2048, b"\0") + image.astype("<u2").tobytes())
    return path


def lossless_jpeg(image, bits, *, sixteen_has_bits, pidng=False):
    """Predictor 6 and five-bit codes, a sample at a time."""
    rows, stream = image.tolist(), ""
    for y, row in enumerate(rows):
        for x, sample in enumerate(row):
            if y and x:
                guess = rows[y - 1][x] + (row[x - 1] - rows[y - 1][x - 1] >> 1)
            else:
                guess = rows[y - 1][0] if y else row[x - 1] if x else 1 << bits - 1
            difference = sample - (guess % 65535 if pidng and guess > 0 else guess)
            if not sixteen_has_bits:
                difference = (difference + 32768) % 65536 - 32768
            size = abs(difference).bit_length()
            stream += f"{size:05b}"
            if size and (size < 16 or sixteen_has_bits):
                stream += f"{(difference - (difference < 0)) % (1 << size):0{size}b}"
    stream += "1" * (-len(stream) % 8)
    return (
        struct.pack(">HHHBHHBBBB", 0xFFD8, 0xFFC3, 11, bits, *image.shape, 1, 0, 0x11, 0)
        + (b"\xff\xc4\x00\x24\x00" + bytes([0, 0, 0, 0, 17] + [0] * 11) + bytes(range(17)))
        + b"\xff\xda\x00\x08\x01\x00\x00\x06\x00\x00"
        + int(stream, 2).to_bytes(len(stream) // 8).replace(b"\xff", b"\xff\x00")
        + b"\xff\xd9"
    )


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("bits", [8, 10, 12, 14, 16])
def test_picamera2s_layouts_agree_with_libraw(tmp_path, noise, shots, bits, compressed, tiled):
    image = noise(32, 48, bits=bits)
    jpeg = lossless_jpeg(image.reshape(16, 96), bits, sixteen_has_bits=False)
    path = picamera2_dng(tmp_path / "a.dng", image, bits, tiled=tiled, jpeg=compressed and jpeg)
    (shot,) = shots(path)
    assert np.array_equal(shot.image, image)
    assert (shot.cfa, shot.metadata.white_level) == ("GBRG", 2**bits - 1)
    with rawpy.imread(str(path)) as raw:
        assert np.array_equal(raw.raw_image, image)


def test_picamera2s_metadata(tmp_path, noise, shots):
    metadata = shots(picamera2_dng(tmp_path / "a.dng", noise(4, 6, bits=10), 10))[0].metadata
    assert (metadata.exposure_s, metadata.gain, metadata.linear) == (0.005, 8, True)
    assert metadata.black_levels == (60, 61, 62, 63)
    assert metadata.sensor_timestamp_ns == 20386936881000
    assert metadata.colour_gains == pytest.approx(GAINS)
    assert metadata.colour_matrix == pytest.approx(MATRIX.ravel(), abs=1e-4)


def test_rpicam_stills_layout(tmp_path, noise, shots):
    image = noise(32, 48, bits=12)
    (shot,) = shots(rpicam_dng(tmp_path / "a.dng", image))
    assert np.array_equal(shot.image, image)
    metadata = shot.metadata
    assert (metadata.exposure_s, metadata.gain, metadata.white_level) == (12.5, 1.5, 4095)
    assert metadata.timestamp_ns == datetime(2025, 3, 31, 11, 39, 31).timestamp() * 1e9
    assert metadata.colour_matrix == pytest.approx(MATRIX.ravel(), abs=1e-4)
    assert metadata.camera == "imx477"


def test_known_faults_of_the_writers(tmp_path, noise, shots):
    image = noise(4, 8, bits=12)
    faults = {33434: (FRACTION, [1, 0]), 279: (LONG, [7]), 50728: (FRACTION, [1, 0] * 3)}
    (shot,) = shots(picamera2_dng(tmp_path / "a.dng", image, 12, changes=faults))
    assert np.array_equal(shot.image, image)
    assert (shot.metadata.exposure_s, shot.metadata.colour_gains) == (None, None)


def test_mono(tmp_path, noise, shots):
    image = noise(5, 7, bits=10)
    (shot,) = shots(picamera2_dng(tmp_path / "a.dng", image, 10, mono=True))
    assert np.array_equal(shot.image, image)
    assert (shot.cfa, shot.metadata.colour_matrix, shot.metadata.linear) == (None, None, True)


def test_tiles_margins_curve_and_zone(tmp_path, noise, shots):
    stored, curve = noise(40, 50).astype(">u2"), np.arange(256) ** 2
    tags = [
        (50706, "B", 4, (1, 4, 0, 0)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50712, "H", 256, curve.tolist()),
        (50829, "I", 4, (2, 4, 38, 48)),
        (36867, "s", 0, "2025:01:02 03:04:05"),
        (36881, "s", 0, "+02:00"),
    ]
    tifffile.imwrite(tmp_path / "a.dng", stored, photometric="cfa", tile=(16, 32), extratags=tags)
    (shot,) = shots(tmp_path / "a.dng")
    assert np.array_equal(shot.image, curve[stored[2:38, 4:48]])
    assert shot.metadata.timestamp_ns == datetime(2025, 1, 2, 1, 4, 5, tzinfo=UTC).timestamp() * 1e9


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({256: (LONG, [900_000]), 257: (LONG, [900_000])}, "too large"),
        ({257: (LONG, [500_000])}, "cut short"),
        ({33422: (BYTE, [1, 1, 1, 1])}, "Bayer"),
        ({259: (SHORT, [34892])}, "lossless JPEG"),
    ],
)
def test_unusable_dngs(tmp_path, noise, refusal, changes, words):
    assert words in refusal(picamera2_dng(tmp_path / "a.dng", noise(4, 8), 8, changes=changes))


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("predictor", range(1, 8))
def test_lossless_jpeg_reads_what_libjpeg_writes(noise, predictor, channels):
    image = noise(70, 90, channels, bits=16) >> noise(70, 90, 1, bits=4)
    jpeg = imagecodecs.jpeg8_encode(image, lossless=True, predictor=predictor, bitspersample=16)
    assert np.array_equal(decode_lossless_jpeg(jpeg, image.size), image.ravel())


@pytest.mark.parametrize("sixteen_has_bits", [False, True])
def test_lossless_jpeg_with_a_step_of_half_the_range(noise, sixteen_has_bits):
    image = 4096 + noise(9, 20, bits=10)
    image[0, 1], image[4, 7] = image[0, 0] + 32768, 60000
    jpeg = lossless_jpeg(image, 16, sixteen_has_bits=sixteen_has_bits)
    assert np.array_equal(decode_lossless_jpeg(jpeg, image.size), image.ravel())
    with pytest.raises(Error, match="damaged"):
        decode_lossless_jpeg(jpeg[:-20], image.size)


@pytest.mark.parametrize("pidng", [False, True])
def test_a_saturated_star_in_either_dialect(tmp_path, noise, images, pidng):
    y, x = np.mgrid[:24, :32]
    star = 9000 * np.exp(-((y - 12) ** 2 + (x - 16) ** 2) / 9)
    image = np.minimum(256 + star + noise(24, 32, bits=4), 4095).astype(np.uint16) << 4
    image[0, 0] = 0
    jpeg = lossless_jpeg(image.reshape(12, 64), 16, sixteen_has_bits=pidng, pidng=pidng)
    writer = {} if pidng else {305: (TEXT, b"another\0")}
    path = picamera2_dng(tmp_path / "a.dng", image, 16, jpeg=jpeg, changes=writer)
    assert np.array_equal(images(path)[0], image)


@pytest.mark.parametrize("predictor", [1, 4, 6])
def test_standard_streams_that_also_fit_pidngs_reading(predictor):
    for seed in range(15):
        image = np.random.default_rng(seed).integers(4000, 4200, (12, 16), np.uint16)
        image[0, 0] = 0
        jpeg = imagecodecs.jpeg8_encode(image, lossless=True, predictor=predictor, bitspersample=16)
        assert np.array_equal(decode_lossless_jpeg(jpeg, image.size), image.ravel())
