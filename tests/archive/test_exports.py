"""What decode and stack write can be measured, or says why not."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

import sdcam
from sdcam.sources.files import FileSource

NIGHTS = Path(__file__).parents[1] / "sources/ordinary/nights"
T = 1741987800 * 10**9


def record(frames, seconds=None, **options):
    encoder = sdcam.Encoder(**{"step": 20} | options)
    with sdcam.create("a.sdc", overwrite=True) as writer:
        for number, image in enumerate(frames):
            time_ns = T + round(1e9 * (seconds[number] if seconds else number))
            metadata = sdcam.Metadata(timestamp_ns=time_ns, exposure_s=0.5, camera="<a> & b")
            writer.write(encoder.encode(image, metadata=metadata))
    return np.asarray(sdcam.open("a.sdc"))


def counts(words, text):
    """By the scale that the text states."""
    stated = re.search(r"counts = value / ([\d.e+-]*\d) - ([\d.e+-]*\d)", text)
    return words / float(stated[1]) - float(stated[2]) if stated else words


@pytest.mark.parametrize("name", ["npy", "fits", "ome.tif", "ser", "dng", "tif", "png"])
def test_values_come_out_whole_in_every_format_even_below_zero(run, sky, name):
    frames = sky(5, 24, 32, level=100)
    frames[4, :, :16] = np.random.default_rng(0).poisson(2, (24, 16))
    values = record(frames)
    assert values[4].min() < 0 < values[:4].min()
    said = run("decode", "a.sdc", "-o", f"b.{name}", "--method", "values")
    assert "smoothed" not in said and "clipped" not in said
    words = [shot.image for shot in FileSource(sorted(Path().glob(f"b*.{name}")))]
    np.testing.assert_array_equal(counts(np.array(words, float), said), values)


@pytest.mark.parametrize("name", ["fits", "ome.tif", "ser", "dng", "tif", "png", "jpg"])
def test_smoothing_is_declared_unless_there_was_none(run, sky, name):
    for scheme, step in ("2d", 20), ("2d", 1), ("spacetime", 20), ("msq", 20):
        record(sky(1, 24, 32), scheme=scheme, step=step)
        said = run("decode", "a.sdc", "-o", f"b.{name}", "--force")
        written = Path(f"b.{name}").read_bytes()
        assert ("smoothed" in said) == (b"smoothed by" in written) == ((scheme, step) == ("2d", 20))


def test_an_ome_tiff_has_each_frames_time(run, sky):
    record(sky(4, 24, 32, 3), [0, 1, 2, 4.5])
    run("decode", "a.sdc", "-o", "b.ome.tif")
    with tifffile.TiffFile("b.ome.tif") as file:
        assert (file.series[0].axes, file.series[0].shape) == ("TYXS", (4, 24, 32, 3))
        image = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
    assert [plane["DeltaT"] for plane in image["Pixels"]["Plane"]] == [0, 1, 2, 4.5]
    assert image["AcquisitionDate"].startswith("2025-03-14T21:30:00")
    assert image["Description"].endswith("<a> & b")


@pytest.mark.parametrize("command", [["decode"], ["stack", "--every", 2]])
def test_a_flickering_spot_leaves_the_level_steady(run, command):
    run("encode", NIGHTS / "one_flickering_spot.npy", "-o", "a.sdc", "--step", "auto")
    said = run(command[0], "a.sdc", "-o", "b.tif", *command[1:])
    words = np.array([tifffile.imread(path) for path in sorted(Path().glob("b_*.tif"))])
    assert "one scale" in said and len(words) > 1
    assert counts(words, said).clip(max=200).mean(axis=(1, 2)) == pytest.approx(140, abs=1)


@pytest.mark.parametrize("flags", [[], ["--look", "raw"], ["--look", "cube-root"]])
def test_floats_that_grow_share_a_scale_even_when_resumed(run, sky, flags):
    frames = sky(4, 24, 32, level=30, noise=1, dtype="f4")
    frames[:, :4] = 25
    frames[1, 9, 9], frames[2, 9, 9], frames[3, 9, 9] = -900, 3000, 9000
    record(frames, step=0.25)
    run("decode", "a.sdc", "-o", "b.png", "--method", "values", "--frames", ":3", *flags)
    said = run("decode", "a.sdc", "-o", "b.png", "--method", "values", *flags)
    assert len({Image.open(path).getpixel((1, 1)) for path in Path().glob("b_*.png")}) == 1
    assert "clip" in said


def test_a_stretch_follows_the_sky_and_says_so(run, sky):
    record([sky(24, 32), sky(24, 32) + 900])
    assert "stretch of its own" in run("decode", "a.sdc", "-o", "b.jpg", "--look", "auto")
    assert all(30 < np.median(Image.open(f"b_00000{n}.jpg")) < 160 for n in (0, 1))


def test_clipping_below_zero_is_said(run, sky):
    record(sky(1, 24, 32, level=0, dtype="f4") / 400, step=0.001)
    assert "negative values" in run("decode", "a.sdc", "-o", "b.tif")
    assert "negative values" not in run(
        "decode", "a.sdc", "-o", "b.tif", "--look", "raw", "--force"
    )


def test_a_stack_has_its_middle_its_end_and_the_wcs_of_its_reference(run, sky):
    y, x = np.mgrid[:64, :64]
    places = np.random.default_rng(1).uniform(10, 50, (12, 2))
    Path("lights").mkdir()
    for number, second in enumerate([0, 10, 50]):
        stars = sum(
            900 * np.exp(-((x - a - 3 * number) ** 2 + (y - b) ** 2) / 4) for a, b in places
        )
        cards = {"DATE-OBS": f"2025-03-14T21:30:{second:02}", "EXPTIME": 4, "FILTER": "V"}
        cards |= {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 30 + 3 * number}
        fits.writeto(f"lights/{number}.fits", sky(64, 64) + stars.astype("u2"), fits.Header(cards))
    run("encode", "lights", "-o", "a.sdc", "--step", 1)
    run("stack", "a.sdc", "-o", "aligned.fits", "--align", "--reference", 1)
    run("stack", "a.sdc", "-o", "smeared.fits")
    aligned, smeared = fits.getheader("aligned.fits"), fits.getheader("smeared.fits")
    assert aligned["CRPIX1"] == 33 and "CRPIX1" not in smeared
    for header in (aligned, smeared):
        assert (header["DATE-AVG"][17:19], header["DATE-END"][17:19]) == ("22", "54")
        assert (header["FILTER"], header["SMOOTHED"]) == ("V", False)


def test_files_without_times_take_a_frame_rate(run, sky):
    np.save("a.npy", sky(5, 8, 8))
    fits.writeto("a.fits", sky(5, 8, 8), fits.Header({"DATE-OBS": "2025-03-14T21:30:00"}))
    for name in ("a.npy", "a.fits"):
        assert "ignored" not in run("encode", name, "-o", "a.sdc", "--fps", 4, "--force")
        assert list(sdcam.open("a.sdc").table()["seconds"]) == [0, 0.25, 0.5, 0.75, 1]
    assert sdcam.open("a.sdc")[4].metadata.timestamp_ns == T + 10**9
    run("decode", "a.sdc", "-o", "b.ser")
    assert "ignored" in run("encode", "b.ser", "-o", "b.sdc", "--fps", 9)


def test_a_light_curve_has_the_seconds_of_frames_without_a_date(run, sky):
    tifffile.imwrite("a.tif", sky(5, 16, 16), imagej=True, metadata={"axes": "TYX", "finterval": 3})
    film = NIGHTS / "film_with_gap.mp4"
    for name, expected in ((film, {9: 0.36, 10: 1.4, 29: 2.52}), ("a.tif", {4: 12})):
        run("encode", name, "-o", "a.sdc", "--step", "auto", "--force")
        run("photometry", "a.sdc", "--aperture", "2,2,8,8", "-o", "a.csv", "--force")
        seconds = np.genfromtxt("a.csv", delimiter=",", names=True)["seconds"]
        assert {frame: seconds[frame] for frame in expected} == pytest.approx(expected, abs=0.01)
