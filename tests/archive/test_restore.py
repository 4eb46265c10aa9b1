"""What comes back is judged by astropy, tifffile, LibRaw and Pillow."""

import gzip
import struct
from pathlib import Path

import numpy as np
import pytest
import rawpy
import tifffile
from astropy.io import fits
from PIL import Image, PngImagePlugin

import sdcam

# As docs/archive.md lists them.
STORAGE = {259, 266, 273, 279, 317, 322, 323, 324, 325, 330, 347}
CARDS = {"OBJECT": "it's <b>", "NOTES": "long " * 30, "HIERARCH ESO DET GAIN": 1.5}


def tags(path):
    with tifffile.TiffFile(path) as file:
        pages = [each for page in file.pages for each in (page, *(page.pages or ()))]
        return [
            [(tag.code, tag.dtype, repr(tag.value)) for tag in page.tags if tag.code not in STORAGE]
            for page in pages
        ]


def fits_file(data, **cards):
    hdu = fits.PrimaryHDU(data)
    hdu.header.update(CARDS | cards)
    return hdu


@pytest.mark.parametrize(
    ("shape", "dtype", "cards"),
    [
        ((20, 30), "u2", {"ROWORDER": "BOTTOM-UP", "BAYERPAT": "GRBG"}),
        ((4, 20, 30), "i2", {}),
        ((3, 20, 30), "u1", {}),
        ((20, 30, 3), "u2", {}),
        ((20, 30), "u4", {}),
        ((20, 30), "i8", {}),
        ((20, 30), "f4", {}),
    ],
)
def test_fits_comes_back_byte_for_byte(back, sky, shape, dtype, cards):
    fits_file(sky(*shape, level=100, dtype=dtype), **cards).writeto("a.fits", checksum=True)
    assert back("a.fits").read_bytes() == Path("a.fits").read_bytes()
    assert Path("back/a.fits").stat().st_mtime_ns == Path("a.fits").stat().st_mtime_ns


@pytest.mark.parametrize("dtype", ["i4", "f4"])
def test_large_whole_numbers_are_exact_under_spacetime(back, sky, dtype):
    fits_file(sky(4, 20, 30, level=1e5, dtype=dtype)).writeto("a.fits")
    assert back("a.fits", "--scheme", "spacetime").read_bytes() == Path("a.fits").read_bytes()


def test_faulty_cards_and_undefined_pixels_come_back_too(back, sky):
    image = sky(20, 30, dtype="i2")
    image[3, 4:9] = -32768
    fits_file(image, BLANK=-32768, FAULTY="12345678").writeto("a.fits")
    data = Path("a.fits").read_bytes().replace(b"'12345678'", b"caf\xe9 noir ")
    Path("a.fits.gz").write_bytes(gzip.compress(data))
    assert gzip.decompress(back("a.fits.gz", "--fill", "median").read_bytes()) == data


@pytest.mark.parametrize(("dtype", "method"), [("u2", "RICE_1"), ("i4", "GZIP_1")])
def test_compressed_tiles(back, sky, dtype, method):
    hdu = fits.CompImageHDU(sky(20, 30, dtype=dtype), compression_type=method)
    hdu.header.update(CARDS)
    fits.HDUList([fits_file(None), hdu]).writeto("a.fits.fz")
    difference = fits.FITSDiff("a.fits.fz", str(back("a.fits.fz")))
    assert difference.identical, difference.report()


def test_a_lossy_fits_says_so_and_keeps_its_mean(back, sky):
    image = sky(200, 200, level=20, noise=1)
    fits_file(image).writeto("a.fits", checksum=True)
    with fits.open(back("a.fits", "--scheme", "2d", step=2.3), checksum=True) as (hdu,):
        values = sdcam.open("a.sdc")[0].values()
        assert hdu.data.dtype == np.uint16
        assert 0 < np.abs(hdu.data - values).max() < 1
        assert abs(hdu.data.mean() - values.mean()) < 1e-4 < abs((values.round() - values).mean())
        assert "lossy (2d, step 2.3)" in str(hdu.header["HISTORY"])
        assert hdu.header["NOTES"] == CARDS["NOTES"].strip()


def test_a_step_of_1_is_not_taken_for_lossless_on_fractions(run, sky):
    fits.writeto("a.fits", sky(8, 8) / 65535)
    assert "only for whole numbers" in run("encode", "a.fits", "-o", "a.sdc", "--step", 1)
    assert "1 quantized" in run("restore", "a.sdc", "-o", "back")


@pytest.mark.parametrize(("mode", "method"), [("1", "packbits"), ("P", "tiff_lzw"), ("L", "jpeg")])
def test_other_tiffs_come_back_as_the_same_picture(back, sky, mode, method):
    picture = Image.fromarray(sky(24, 32, level=120, noise=30, dtype="u1")).convert(mode)
    picture.save("a.tif", compression=method)
    with Image.open("a.tif") as old, Image.open(back("a.tif")) as new:
        assert np.abs(np.array(old.convert("L"), int) - new.convert("L")).max() <= (mode == "L")


def test_values_beyond_the_sample_type_are_counted(run, sky):
    np.save("a.npy", (sky(40, 40, level=0, noise=3, dtype="i2")).clip(0).astype("u1"))
    run("encode", "a.npy", "-o", "a.sdc", "--step", 6)
    below = np.count_nonzero(sdcam.open("a.sdc")[0].values() < 0)
    assert below and f"{below} samples lay beyond" in run("restore", "a.sdc", "-o", "back")
    assert np.load("back/a.npy").max() < 40


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((3, 20, 30), "u2", {"ome": True, "metadata": {"axes": "TYX", "Name": "ä <&>"}}),
        ((2, 2, 20, 30), "u2", {"ome": True, "metadata": {"axes": "TCYX"}, "bigtiff": True}),
        ((5, 20, 30), "f4", {"imagej": True, "byteorder": ">", "metadata": {"Info": "a\nb"}}),
        ((5, 20, 30), "u2", {"imagej": True, "truncate": True}),
        ((40, 50), "i2", {"compression": "zlib", "predictor": True, "tile": (16, 16)}),
        ((3, 20, 30), "u1", {"photometric": "rgb", "planarconfig": "separate", "rowsperstrip": 7}),
        ((20, 30), "u2", {"photometric": "miniswhite", "extratags": [(274, "H", 1, 6)]}),
        ((20, 30), "u4", {"resolution": (1.5, 2), "extratags": [(65000, "d", 2, (0.1, np.nan))]}),
    ],
)
def test_tiff_keeps_its_pixels_and_tags(back, sky, shape, dtype, options):
    image = sky(*shape, level=100, dtype=dtype)
    tifffile.imwrite("a.tif", image, **options)
    copy = back("a.tif", "--channel", "all")
    np.testing.assert_array_equal(tifffile.imread(copy), image, strict=True)
    assert tags(copy) == tags("a.tif")


def test_a_lossy_ome_tiff_is_still_one(back, sky):
    tifffile.imwrite("a.ome.tif", sky(3, 20, 30), metadata={"axes": "TYX"})
    with tifffile.TiffFile(back("a.ome.tif", step=20)) as file:
        assert (file.series[0].kind, file.series[0].axes) == ("ome", "TYX")
        assert "lossy" in file.pages[0].tags["ImageHistory"].value


def test_dngs_are_the_same_to_libraw(run, burst):
    run("encode", *burst[:2], "-o", "a.sdc", "--step", 1)
    run("restore", "a.sdc", "-o", "back")
    for path in burst[:2]:
        with rawpy.imread(str(path)) as old, rawpy.imread(f"back/{path.name}") as new:
            np.testing.assert_array_equal(new.raw_image, old.raw_image)
            assert new.camera_whitebalance == old.camera_whitebalance
        assert tags(f"back/{path.name}") == tags(path)


@pytest.mark.parametrize(("side", "lost"), [(8, "masked pixels"), (200, "large preview")])
def test_a_dng_behind_its_preview(run, sky, side, lost):
    raw = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50829, "I", 4, (2, 4, 40, 60))]
    image, preview = sky(40, 60), sky(side, side, 3, level=100, dtype="u1")
    with tifffile.TiffWriter("a.dng") as file:
        version = [(50706, "B", 4, (1, 4, 0, 0))]
        file.write(preview, subfiletype=1, subifds=1, extratags=version, metadata=None)
        file.write(image, photometric="cfa", extratags=raw, metadata=None)
    assert lost in run("encode", "a.dng", "-o", "a.sdc", "--step", 1)
    run("restore", "a.sdc", "-o", "back")
    with rawpy.imread("back/a.dng") as new:
        np.testing.assert_array_equal(new.raw_image_visible, image[2:, 4:])
    assert np.array_equal(tifffile.imread("back/a.dng"), preview) == (side == 8)


def write_ser(name, frames, observer=b"Ann"):
    count, height, width = frames.shape
    ticks = 638_000_000_000_000_000 + 400_001 * np.arange(count, dtype="<u8")
    header = (b"LUCAM-RECORDER", 7, 8, 0, width, height, 12, count, observer, b"cam\0x", b"C8" * 20)
    header = struct.pack("<14s7i40s40s40s2q", *header, ticks[0], ticks[0])
    Path(name).write_bytes(header + frames.tobytes() + ticks.tobytes())


def test_ser(back, sky):
    write_ser("a.ser", sky(5, 20, 30))
    assert back("a.ser").read_bytes() == Path("a.ser").read_bytes()
    assert back("a.ser", step=20).read_bytes()[42:57] == b"Ann sdcam lossy"


def test_a_png_keeps_its_texts_and_a_jpeg_its_exif(back, sky):
    picture = Image.fromarray(sky(20, 30, 3, level=100, dtype="u1"))
    exif, texts = Image.Exif(), PngImagePlugin.PngInfo()
    exif[274], exif.get_ifd(0x8825)[1] = 6, "N"
    texts.add_text("Title", "Ж")
    picture.save("a.png", pnginfo=texts, exif=exif)
    picture.save("a.jpg", exif=exif)
    with Image.open(back("a.png")) as copy:
        assert (copy.tobytes(), copy.text["Title"]) == (picture.tobytes(), "Ж")
    with tifffile.TiffFile(f"{back('a.jpg')}.tif") as copy:
        assert copy.pages[0].tags["GPSTag"].value == {"GPSLatitudeRef": "N"}
        assert (copy.pages[0].shape, copy.pages[0].tags[274].value) == ((20, 30, 3), 6)


def test_part_of_a_file_is_a_sound_file_that_says_so(run, sky):
    frames = sky(5, 20, 30)
    write_ser("a.ser", frames)
    fits_file(frames).writeto("a.fits")
    tifffile.imwrite("a.ome.tif", frames, metadata={"axes": "TYX"})
    for name in ("a.ser", "a.fits", "a.ome.tif"):
        run("encode", name, "-o", "a.sdc", "--step", 1, "--force")
        run("cut", "a.sdc", "-o", "b.sdc", "--frames", "1:3", "--force")
        assert "only some of the frames" in run("restore", "b.sdc", "-o", "back")
    write_ser("b.ser", frames[1:3])
    assert Path("back/a.ser").read_bytes()[:162] == Path("b.ser").read_bytes()[:162]
    np.testing.assert_array_equal(fits.getdata("back/a.fits"), frames[1:3])
    np.testing.assert_array_equal(tifffile.imread("back/a.ome.tif"), frames[1:3])


def rewritten(*changes):
    """A recording as someone else might have made it."""
    frame = sdcam.open("a.sdc")[0]
    with sdcam.create("b.sdc", overwrite=True) as writer:
        for change in changes:
            metadata = sdcam.Metadata(original=frame.metadata.original | change)
            writer.write(
                sdcam.encode(frame.values().astype(frame.dtype), step=1, metadata=metadata)
            )


def test_no_name_leads_outside_the_folder_or_over_another_file(run, back, sky, tmp_path):
    fits_file(sky(8, 8)).writeto("a.fits")
    back("a.fits")
    names = ["../up.fits", f"{tmp_path}/root.fits", "..", "", "a\\b\0\x1b[2J", "é" * 300 + ".fits"]
    names += ["a.fits", "a.fits", "a~2.fits", "link.fits", "\ud800", "a." + "x" * 250]
    rewritten(*({"name": name} for name in names))
    Path("in/out").mkdir(parents=True)
    Path("in/out/link.fits").symlink_to(tmp_path / "target")
    before = set(tmp_path.rglob("*"))
    said = run("restore", "b.sdc", "-o", "in/out", "--force") + run("info", "b.sdc")
    assert "name was changed" in said and "\x1b" not in said
    assert {path.parent for path in set(tmp_path.rglob("*")) - before} == {tmp_path / "in/out"}
    assert len(list(Path("in/out").iterdir())) == len(names)
    assert "already exists" in run("restore", "b.sdc", "-o", "in/out", fails=True)


@pytest.mark.parametrize(
    "change", [{"cards": 5}, {"sample_type": "O"}, {"kind": "SER"}, {"index": "x"}, {"lost": 1}]
)
def test_a_header_that_makes_no_sense_is_refused(run, back, sky, change):
    fits_file(sky(8, 8)).writeto("a.fits")
    back("a.fits")
    rewritten(change)
    assert len(run("restore", "b.sdc", "-o", "out", fails=True).splitlines()) == 1
    assert not list(Path("out").glob("*"))
    run("info", "b.sdc")


def test_an_enormous_header_is_kept_and_a_larger_tag_is_named(run, back, sky):
    tifffile.imwrite("a.tif", sky(8, 8), description="x" * 7_000_000)
    assert tags(back("a.tif")) == tags("a.tif")
    tifffile.imwrite("a.tif", sky(8, 8), description="x" * 9_000_000)
    assert "tag 270" in run("encode", "a.tif", "-o", "b.sdc", "--step", 1)
