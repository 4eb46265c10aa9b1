import contextlib
import os

import numpy as np
import pydicom
import pytest
import rawpy
import tifffile
from astropy.io import fits
from PIL import Image, ImageOps

from sdcam import Error
from sdcam.export import Picture, write_picture
from sdcam.sources.files import FileSource


def numbered(folder, *names):
    """Pictures whose level is their place in the list."""
    for level, name in enumerate(names):
        Image.new("L", (4, 4), level).save(folder / name, "PNG")
    return [folder / name for name in names]


def test_a_folder_plays_in_natural_order_without_its_strays(tmp_path, images):
    numbered(tmp_path, "nuit étoilée 1.PNG", "Nuit étoilée 9.png", "nuit étoilée 10.png")
    for stray in ("notes.txt", ".DS_Store", "._nuit étoilée 1.PNG", "Thumbs.db", "README"):
        (tmp_path / stray).write_text("not a frame")
    (tmp_path / "older.png").mkdir()
    np.save(tmp_path / "times.npy", np.arange(3))
    assert images(tmp_path)[:, 0, 0].tolist() == [0, 1, 2]


def test_a_shells_order_is_undone_and_any_other_kept(tmp_path, images):
    one, nine, ten = numbered(tmp_path, "f1.png", "f9.png", "f10.png")
    assert images(one, ten, nine)[:, 0, 0].tolist() == [0, 1, 2]
    assert images(ten, one, nine)[:, 0, 0].tolist() == [0, 1, 2]
    assert images(ten, nine, one)[:, 0, 0].tolist() == [2, 1, 0]


def test_the_jpegs_beside_dngs_are_skipped_aloud(tmp_path, noise, shots, caplog):
    for name in ("a.dng", "a.jpg", "preview.jpg"):
        write_picture(tmp_path / name, Picture(noise(8, 8), "RGGB"))
    assert [shot.cfa for shot in shots(tmp_path)] == ["RGGB"]
    assert "skipping a.jpg and 1 more" in caplog.text


def test_names_that_are_not_utf_8(tmp_path, images):
    (path,) = numbered(tmp_path, os.fsdecode(b"caf\xe9.png"))
    assert images(path).shape == (1, 4, 4)


def test_what_is_not_a_frame(tmp_path, refusal):
    assert "no frames" in refusal(tmp_path)
    assert "does not exist" in refusal(tmp_path / "missing.dng")
    for name, content, words in (
        ("empty.png", b"", "empty"),
        ("page.jpg", b"<html>", "not really a .jpg"),
        ("camera.xyz", b"II*\0\x08\0\0\0", "not a kind of file"),
    ):
        (tmp_path / name).write_bytes(content)
        assert words in refusal(tmp_path / name)
    os.mkfifo(tmp_path / "pipe.raw")
    assert "pipe or a device" in refusal(tmp_path / "pipe.raw")


def test_stop_ends_the_playing(tmp_path):
    source = FileSource(numbered(tmp_path, "a.png", "b.png"))
    frames = iter(source)
    next(frames)
    source.stop()
    assert list(frames) == []


@pytest.fixture(params=["png", "jpg", "tif", "pgm", "npy", "fits", "dng"])
def sample_file(request, tmp_path, noise):
    path, frames = tmp_path / f"a.{request.param}", noise(5, 48, 60)
    if request.param == "tif":
        first, *rest = map(Image.fromarray, frames)
        first.save(path, save_all=True, append_images=rest)
    elif request.param == "pgm":
        Image.fromarray(frames[0]).save(path)
    elif request.param == "fits":
        fits.writeto(path, frames)
    else:
        write_picture(path, Picture(frames[0]))
    return path


def test_a_file_cut_anywhere_is_refused(sample_file, refusal):
    whole = sample_file.read_bytes()
    for length in (*range(1, 200, 13), *range(200, len(whole) - 16, len(whole) // 23)):
        sample_file.write_bytes(whole[:length])
        refusal(sample_file)


def test_a_damaged_header_raises_only_our_error(sample_file, shots):
    whole, random = sample_file.read_bytes(), np.random.default_rng(0)
    assert shots(sample_file)
    for _ in range(60):
        damaged = bytearray(whole)
        damaged[random.integers(min(400, len(whole)))] = random.integers(256)
        sample_file.write_bytes(damaged)
        with contextlib.suppress(Error):
            assert all(shot.image.ndim in (2, 3) for shot in shots(sample_file))


def independently(path):
    if path.suffix == ".dng":
        with rawpy.imread(str(path)) as raw:
            return raw.raw_image.copy()
    if path.suffix == ".dcm":
        return pydicom.dcmread(path).pixel_array
    if path.suffix == ".tiff":
        return tifffile.imread(path)
    picture = ImageOps.exif_transpose(Image.open(path))
    modes = {"1": "L", "P": "RGB", "RGBA": "RGB"}
    return np.array(picture.convert(modes.get(picture.mode, picture.mode)))


@pytest.fixture(params=["generated", "real"])
def others_files(request, tmp_path, noise):
    if request.param == "real":
        found = request.getfixturevalue("real_data").glob("*/*")
        kinds = (".dcm", ".dng", ".jpg", ".pgm", ".png", ".ppm", ".tiff")
        return [path for path in found if path.suffix in kinds and path.parent.name != "faults"]
    colour = Image.fromarray(noise(6, 8, 3)).resize((64, 48), Image.Resampling.BICUBIC)
    upright = Image.Exif()
    upright[274] = 6  # Orientation
    colour.save(tmp_path / "turned.jpg", exif=upright, subsampling=0)
    for mode in ("1", "L", "P", "RGB", "RGBA"):
        colour.convert(mode).save(tmp_path / f"{mode}.png")
    Image.fromarray(noise(6, 8, bits=16)).save(tmp_path / "deep.png")
    tifffile.imwrite(tmp_path / "deep.tiff", noise(6, 8, bits=12), compression="zlib")
    return sorted(tmp_path.iterdir())


def test_a_bursts_samples_agree_with_libraw(burst, images):
    assert np.array_equal(images(burst[0])[0], independently(burst[0]))


def test_files_agree_with_other_readers(others_files, images):
    paths = others_files
    assert paths
    for path in paths:
        ours, theirs = images(path)[0], independently(path)
        # Pillow cuts 16-bit colour to 8 bits, and JPEG decoders round differently.
        scale = 257 if ours.itemsize > theirs.itemsize else 1
        allowed = 2 if path.suffix == ".jpg" else 1 if scale > 1 else 0
        assert np.abs(ours / scale - theirs).max() <= allowed, path.name
