import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image, ImageOps


def png(path, rows, size, depth, colour_type, extra=()):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = struct.pack(">IIBBBBB", *size, depth, colour_type, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    chunks = [(b"IHDR", header), *extra, (b"IDAT", pixels), (b"IEND", b"")]
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(chunk(*each) for each in chunks))
    return path


@pytest.mark.parametrize("depth", [8, 16])
@pytest.mark.parametrize(("colour_type", "channels"), [(0, 1), (4, 2), (2, 3), (6, 4)])
def test_png_keeps_its_depth_and_drops_alpha(tmp_path, noise, images, depth, colour_type, channels):
    image = noise(5, 7, channels, bits=depth)
    path = png(tmp_path / "a.png", image.astype(f">u{depth // 8}"), (7, 5), depth, colour_type)
    assert np.array_equal(images(path)[0], image[..., :3] if channels > 2 else image[..., 0])


@pytest.mark.parametrize("palette", [False, True])
@pytest.mark.parametrize("depth", [1, 2, 4, 8])
def test_shallow_and_palette_png(tmp_path, noise, images, depth, palette):
    extra = [(b"PLTE", noise(3 << depth).tobytes())] if palette else []
    path = png(tmp_path / "a.png", noise(5, depth), (8, 5), depth, 3 * palette, extra)
    assert np.array_equal(images(path)[0], Image.open(path).convert("RGB" if palette else "L"))


@pytest.mark.parametrize("alpha", [255, 254])
def test_only_real_transparency_is_remarked_on(tmp_path, images, caplog, alpha):
    Image.new("RGBA", (4, 4), (1, 2, 3, alpha)).save(tmp_path / "a.png")
    images(tmp_path / "a.png")
    assert ("transparency" in caplog.text) == (alpha < 255)


def test_a_faulty_colour_profile_prints_nothing(tmp_path, noise, images, capfd):
    image = noise(4, 4)
    path = png(tmp_path / "a.png", image, (4, 4), 8, 0, [(b"iCCP", b"x\0\0nonsense")])
    assert np.array_equal(images(path)[0], image)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("side", "words"), [(100_000, "too large"), (20_000, "too short")])
def test_png_that_announces_a_huge_size(tmp_path, noise, refusal, side, words):
    assert words in refusal(png(tmp_path / "a.png", noise(4, 4), (side, side), 8, 0))


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_pictures_are_turned_upright(tmp_path, noise, images, orientation, suffix):
    path, exif = tmp_path / f"a{suffix}", Image.Exif()
    exif[274] = orientation
    Image.fromarray(noise(16, 24, 3)).save(path, exif=exif)
    expected = np.array(ImageOps.exif_transpose(Image.open(path)), int)
    assert np.abs(images(path)[0] - expected).max() <= 2


@pytest.mark.parametrize(("mode", "progressive"), [("L", False), ("RGB", True), ("CMYK", False)])
def test_kinds_of_jpeg(tmp_path, noise, images, mode, progressive):
    path = tmp_path / "misnamed.png"
    Image.fromarray(noise(16, 24, 3)).convert(mode).save(path, "JPEG", progressive=progressive)
    expected = np.array(Image.open(path).convert("L" if mode == "L" else "RGB"), int)
    assert np.abs(images(path)[0] - expected).max() <= 3


@pytest.mark.parametrize("order", ["<", ">"])
@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4", "i4"])
def test_tiff_of_either_byte_order(tmp_path, images, order, dtype):
    frames = (np.arange(5 * 6 * 7).reshape(5, 6, 7) * 301 - 30_000).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", frames, byteorder=order, photometric="minisblack")
    assert np.array_equal(images(tmp_path / "a.tif"), frames)


def test_tiff_layouts(tmp_path, noise, images):
    path, rgba = tmp_path / "a.tiff", noise(6, 7, 4, bits=16)
    tifffile.imwrite(path, np.moveaxis(rgba, 2, 0), photometric="rgb", planarconfig="separate")
    assert np.array_equal(images(path)[0], rgba[..., :3])
    tifffile.imwrite(path, rgba[..., 0], photometric="miniswhite", compression="zlib")
    assert np.array_equal(images(path)[0], 65535 - rgba[..., 0])
    for mode in ("P", "1"):
        Image.fromarray(noise(6, 7, 3)).convert(mode).save(path)
        expected = Image.open(path).convert("RGB" if mode == "P" else "L")
        assert np.array_equal(images(path)[0], expected)


def test_cmyk_tiff_is_refused(tmp_path, noise, refusal):
    Image.fromarray(noise(6, 7, 3)).convert("CMYK").save(tmp_path / "a.tif")
    assert "grey or RGB" in refusal(tmp_path / "a.tif")


def test_imagej_stack_with_one_directory(tmp_path, noise, images):
    frames = noise(5, 6, 7, bits=16)
    tifffile.imwrite(tmp_path / "a.tif", frames, imagej=True, truncate=True)
    assert np.array_equal(images(tmp_path / "a.tif"), frames)


def test_lzw_tiff_needs_no_optional_package(tmp_path, noise):
    frames = noise(2, 6, 7, 3, bits=16)
    tifffile.imwrite(tmp_path / "é.tif", frames, photometric="rgb", compression="lzw")
    script = (
        "import sys, numpy; sys.modules['imagecodecs'] = None\n"
        "from sdcam.sources.files import FileSource\n"
        "numpy.save('out.npy', [shot.image for shot in FileSource(['é.tif'])])"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert np.array_equal(np.load(tmp_path / "out.npy"), frames)


def test_netpbm_keeps_values_and_knows_its_white(tmp_path, noise, images, shots):
    path, frames = tmp_path / "a.ppm", noise(2, 3, 4, 3, bits=10)
    header = b"P6\n# from a 10-bit sensor\n4 3\n1023\n"
    path.write_bytes(b"".join(header + frame.astype(">u2").tobytes() for frame in frames))
    assert np.array_equal(images(path), frames)
    assert shots(path)[0].metadata.white_level == 1023
    path.write_bytes(b"P5 2 1 255\n\n ")
    assert images(path).tolist() == [[[10, 32]]]
    path.write_text("P2\r\n2 2\r\n15\r\n0 7 # a note\r\n15 3\r\n")
    assert images(path).tolist() == [[[0, 7], [15, 3]]]


@pytest.mark.parametrize(
    ("axes", "options"),
    [
        ("TCYX", {"imagej": True, "truncate": True}),
        ("ZCYX", {"imagej": True}),
        ("CTYX", {"ome": True}),
        ("TCYX", {"ome": True, "compression": "zlib"}),
        ("CTYX", {}),
    ],
)
def test_one_of_several_channels(tmp_path, noise, images, refusal, axes, options):
    path, stack = tmp_path / "a.tif", noise(3, 3, 6, 7)
    tifffile.imwrite(path, stack, photometric="minisblack", metadata={"axes": axes}, **options)
    assert "3 channels" in refusal(path)
    assert "--channel 2" in refusal(path, channel="3")
    assert np.array_equal(images(path, channel="2"), stack.take(2, axes.index("C")))


def test_a_channel_by_its_name(tmp_path, noise, images, refusal, caplog):
    path, stack = tmp_path / "a.ome.tif", noise(2, 4, 2, 6, 7)
    tifffile.imwrite(path, stack, metadata={"axes": "TZCYX", "Channel": {"Name": ["DAPI", "GFP"]}})
    assert "(DAPI, GFP)" in refusal(path)
    assert np.array_equal(images(path, channel="gfp"), stack[:, :, 1].reshape(8, 6, 7))
    assert "4 slices and 2 moments" in caplog.text


def test_channels_within_a_page(tmp_path, noise, images, refusal):
    path, image = tmp_path / "a.tif", noise(6, 7, 2, bits=16)
    tifffile.imwrite(path, image, photometric="minisblack", extrasamples=["unspecified"])
    assert "2 channels" in refusal(path)
    assert np.array_equal(images(path, channel="1")[0], image[..., 1])


def photograph(path, **tags):
    exif = Image.Exif()
    exif[272] = "a camera"
    exif[34665] = {getattr(ExifTags.Base, name): value for name, value in tags.items()}
    Image.new("RGB", (8, 8)).save(path, exif=exif.tobytes())
    return path


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
@pytest.mark.parametrize(
    "tags",
    [
        {"DateTimeOriginal": "2025:03:14 16:00:00", "OffsetTimeOriginal": "-05:30"}
        | {"SubsecTimeOriginal": "25", "ExposureTime": 1 / 8},
        {"DateTimeDigitized": "2025:03:15 06:30:00", "OffsetTime": "+09:00"}
        | {"SubsecTimeDigitized": "250", "ShutterSpeedValue": 3.0},
    ],
)
def test_exif(tmp_path, shots, suffix, tags):
    metadata = shots(photograph(tmp_path / f"a{suffix}", **tags))[0].metadata
    assert (metadata.timestamp_ns, metadata.exposure_s) == (1741987800_250_000_000, 0.125)
    assert (metadata.camera, metadata.linear) == ("a camera", False)


def test_damaged_exif_costs_only_itself(tmp_path, shots, capfd):
    path = photograph(tmp_path / "a.jpg", DateTimeOriginal="0000:00:00 00:00:00")
    assert shots(path)[0].metadata.timestamp_ns is None
    path.write_bytes(path.read_bytes().replace(b"MM\0*\0\0\0\x08", b"MM\0*\0\0\xff\xff"))
    assert shots(path)[0].metadata.camera == ""
    assert capfd.readouterr().err == ""


def test_photographs_are_sorted_by_time(tmp_path, shots, refusal, caplog):
    for name, second in (("IMG_0001.JPG", 7), ("IMG_9999.JPG", 5)):
        photograph(tmp_path / name, DateTimeOriginal=f"2025:03:14 21:30:0{second}")
    by_name = [shot.metadata.timestamp_ns for shot in shots(tmp_path)]
    assert "IMG_9999.JPG is 2 s earlier than IMG_0001.JPG" in caplog.text
    assert [shot.metadata.timestamp_ns for shot in shots(tmp_path, sort="time")] == by_name[::-1]
    photograph(tmp_path / "untimed.jpg")
    assert "untimed.jpg does not say when" in refusal(tmp_path, sort="time")


@pytest.mark.parametrize("size", ["SizeX", "SizeT", "PlaneCount"])
def test_ome_that_claims_to_be_huge(tmp_path, noise, refusal, size):
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, noise(2, 2, 6, 7), metadata={"axes": "TCYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace(f'{size}="', f'{size}="99999999'))
    assert "claims" in refusal(path)
