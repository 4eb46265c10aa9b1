"""Frames that do not belong together: other filters, darks among lights, the wrong masters."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits

import sdcam

ROWS, COLUMNS = np.mgrid[:24, :32]
HOT = 900 * ((ROWS == 5) & (COLUMNS == 7))
SHADE = 1 - 0.4 * ((ROWS - 11.5) ** 2 + (COLUMNS - 15.5) ** 2) / 372.5


def save(name, image, noise=0, **cards):
    """Names that differ give other noise."""
    Path(name).parent.mkdir(exist_ok=True)
    image = np.random.default_rng(list(name.encode())).normal(image + 0 * ROWS, noise)
    header = fits.Header({key.replace("_", "-"): value for key, value in cards.items()})
    fits.writeto(name, np.rint(image).astype(np.uint16), header, overwrite=True)


@pytest.fixture
def stack(run):
    """Of the files in a folder, kept exactly. Returns the image and the log."""

    def make(flags="", folder="night", fails=None):
        run(f"encode {folder} -o a.sdc --step 1 --force")
        result = run(f"stack a.sdc -o a.npy --force {flags}", fails=fails)
        return (None if fails else np.load("a.npy")), result.log

    return make


@pytest.mark.parametrize(
    ("card", "light", "other", "named"),
    [
        ("IMAGETYP", "Light Frame", "Dark Frame", "2 darks"),
        ("FRAME", "Light", "Bias", "2 bias frames"),
        ("OBJECT", "Dark Shark", "dark", "2 darks"),
    ],
)
def test_darks_among_lights_are_left_out_and_can_be_the_dark(stack, card, light, other, named):
    for number in range(6):
        level, kind = (500, other) if number in (0, 3) else (700, light)
        save(f"night/{number}.fits", level, **{card: kind})
    image, log = stack()
    assert (image == 700).all()
    assert f"left out {named}" in log
    assert (stack("--dark a.sdc")[0] == 200).all()
    assert (stack("--dark night")[0] == 200).all()
    image, log = stack("--image-type all")
    assert image == pytest.approx(633.33, abs=0.01)
    assert "type changes" in log


def test_darks_and_flats_without_lights_need_a_choice(stack):
    save("night/1.fits", 500, IMAGETYP="DARK", FILTER="V")
    save("night/2.fits", 502, IMAGETYP="DARK", FILTER="B")
    save("night/3.fits", 9000, IMAGETYP="FLAT")
    stack(fails="2 darks and 1 flat; choose one kind, as with --image-type dark")
    assert stack("--image-type dark") == (pytest.approx(501), "")
    stack("--image-type bias", fails="no frame's type is bias")


@pytest.mark.parametrize(
    ("card", "names", "asked"), [("FILTER", "VB", "b"), ("FILTER1", "rR", "R")]
)
def test_filters_are_named_and_one_can_be_chosen(run, stack, card, names, asked):
    for number in range(4):
        save(f"night/{number}.fits", 100 + 50 * (number % 2), **{card: names[number % 2]})
    listed = f"'{names[0]}' (2), '{names[1]}' (2)"
    stack(fails=listed)
    run("photometry a.sdc --aperture 0,0,2,2 -o a.csv", fails=listed)
    stack("--filter I", fails=listed)
    assert stack(f"--filter {asked}") == (pytest.approx(150), "")
    image, log = stack("--filter all")
    assert (image == 125).all()
    assert "the filter changes" in log
    assert "2 frames" in run(f"decode a.sdc -o b.npy --filter {asked}").out


@pytest.mark.parametrize(("bias", "kind"), [(500, "Bias Frame"), (2048, "DARKFLAT")])
def test_a_flats_bias_is_warned_of_or_taken_off(stack, bias, kind):
    save("night/1.fits", bias + 40 + 1000 * SHADE, EXPTIME=20)
    save("cal/dark.fits", bias + 40, IMAGETYP="Dark Frame", EXPTIME=20)
    save("cal/bias.fits", bias, IMAGETYP=kind)
    save("cal/flat.fits", bias + 4000 * SHADE, IMAGETYP="Flat Field", EXPTIME=1)
    image, log = stack("--dark cal --flat cal")
    assert np.ptp(image) > 30
    assert "--flat-dark" in log
    assert "--flat-black" in log
    image, log = stack("--dark cal --flat cal --flat-dark cal --bin 2")
    assert image == pytest.approx(1000 * SHADE.mean(), abs=1)
    assert "warning" not in log
    assert "divides their bias too" in stack("--flat cal --flat-dark cal")[1]
    save("done.fits", 100 + 4000 * SHADE, CALSTAT="BM", PEDESTAL=-100)
    assert stack("--dark cal --flat done.fits")[0] == pytest.approx(1000 * SHADE.mean(), abs=1)
    stack("--flat done.fits --flat-dark cal", fails="its bias is off")


def test_the_bound_covers_a_recorded_flats_dark(run):
    exact = {
        "night": 2000 * SHADE,
        "flat": 300 + 400 * SHADE,
        "bias": 300 + 9 * np.sin(ROWS * COLUMNS),
    }
    for name, image in exact.items():
        with sdcam.create(f"{name}.sdc") as writer:
            writer.write(sdcam.encode(image, step=8 if name == "bias" else 0.01, scheme="msq"))
    made = sdcam.make_stack(sdcam.open("night.sdc"), flat="flat.sdc", flat_dark="bias.sdc")
    response = exact["flat"] - exact["bias"]
    assert 5 < np.abs(made.image - exact["night"] * response.mean() / response).max() <= made.bound


@pytest.mark.parametrize(
    ("flag", "kind", "named"),
    [
        ("flat", "Dark Frame", "1 dark"),
        ("flat", "zero", "1 bias frame"),
        ("dark", "SKYFLAT", "1 flat"),
    ],
)
def test_a_master_of_the_wrong_type_is_refused(stack, flag, kind, named):
    save("night/1.fits", 700)
    save("master.fits", 500, IMAGETYP=kind)
    stack(f"--{flag} master.fits", fails=f"the {flag} master.fits is {named}")


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("leak", [50 * COLUMNS, 40 * (ROWS + COLUMNS < 9)], ids=["ramp", "corner"])
def test_a_dark_with_a_light_leak_is_left_out(run, stack, leak, recorded):
    save("night/1.fits", 700 + HOT)
    for number in range(6):
        save(f"darks/{number}.fits", 500 + HOT + leak * (number == 2), noise=3)
    run("encode darks -o darks.sdc --step 1")
    image, log = stack("--dark darks" + ".sdc" * recorded)
    assert image == pytest.approx(200, abs=6)
    assert log.strip().endswith("frame 2" if recorded else "2.fits")


def test_flats_may_fade_but_not_change_their_shape(stack):
    save("night/1.fits", 1000 * SHADE, BLKLEVEL=0)
    for number, level in enumerate([9000, 7000, 5000, 3000]):
        save(f"flats/{number}.fits", level * SHADE, noise=20, EXPTIME=1 + number)
    assert not stack("--flat flats")[1]
    save("flats/4.fits", 6000 * SHADE * (1 - 0.3 * (COLUMNS > 20)), noise=20)
    image, log = stack("--flat flats")
    assert "4.fits" in log
    assert image == pytest.approx(1000 * SHADE.mean(), rel=0.015)


def test_two_darks_that_disagree_are_warned_of(stack):
    save("night/1.fits", 700)
    save("darks/1.fits", 500, noise=3)
    save("darks/2.fits", 500 + 4 * ROWS, noise=3)
    assert "unlike one another" in stack("--dark darks")[1]


@pytest.mark.parametrize(
    ("flag", "card", "own", "close", "other", "named"),
    [
        ("dark", "INSTRUME", "Camera A", "camera a", "Camera B", "camera is 'Camera B'"),
        ("dark", "CCD_TEMP", -10.2, -9.8, 4.0, "temperature is 4"),
        ("dark", "GAIN", 120, 120.0, 0, "gain setting is 0"),
        ("dark", "OFFSET", 30, "30", 10, "offset is 10"),
        ("dark", "READOUTM", "Normal", "Normal", "Fast", "readout mode is 'Fast'"),
        ("dark", "XORGSUBF", 100, 100, 0, "first column is 0"),
        ("flat", "FILTER", "V", "V", "B", "filter is 'B'"),
    ],
)
def test_a_master_from_other_settings_is_warned_of(stack, flag, card, own, close, other, named):
    save("night/1.fits", 700, BIASADU=100, **{card: own})
    save("close.fits", 500, **{card: close})
    save("other.fits", 500, **{card: other})
    assert not stack(f"--{flag} close.fits")[1]
    assert f"the {flag}'s {named}" in stack(f"--{flag} other.fits")[1]


def test_of_a_folder_of_masters_those_that_fit_are_taken(stack):
    save("night/1.fits", 100 + 1000 * SHADE, EXPTIME=20, FILTER="V")
    save("cal/1.fits", 100, IMAGETYP="dark", EXPTIME=20)
    save("cal/2.fits", 300, IMAGETYP="dark", EXPTIME=60)
    save("cal/3.fits", 5000 * SHADE, IMAGETYP="flat", FILTER="V")
    save("cal/4.fits", 5000, IMAGETYP="flat", FILTER="B")
    image, _ = stack("--dark cal --flat cal --flat-black 0")
    assert image == pytest.approx(1000 * SHADE.mean(), abs=1)


@pytest.mark.parametrize(("unit", "level"), [("adu", 0.3), ("DN", 0.9)])
def test_a_faint_dark_is_in_counts_if_its_header_says_so(stack, unit, level):
    save("night/1.fits", 700)
    fits.writeto("dark.fits", np.full(ROWS.shape, level), fits.Header({"BUNIT": unit}))
    assert stack("--dark dark.fits")[0] == pytest.approx(700 - level)


@pytest.mark.parametrize(("own", "its", "dark"), [(3, 1, "dark.tif"), (1, 6, "dark.sdc")])
def test_a_dark_of_another_orientation_is_turned(run, stack, own, its, dark):
    for name, level, orientation in (("light.tif", 150, own), ("dark.tif", 100, its)):
        tifffile.imwrite(name, np.uint16(level + HOT), extratags=[(274, "H", 1, orientation)])
    run("encode dark.tif -o dark.sdc --step 1")
    image, log = stack(f"--dark {dark} --bin 2", "light.tif")
    assert (image == 50).all()
    assert "orientation" in log


def test_a_fits_dark_is_turned_only_if_it_does_not_state_its_rows_order(run, stack):
    save("night/1.fits", 150 + HOT, ROWORDER="BOTTOM-UP")
    save("bare.fits", 100 + HOT)
    save("darks/1.fits", 100 + HOT, ROWORDER="BOTTOM-UP")
    run("encode darks -o darks.sdc --step 1")
    for name in ("ours.fits", "ours.npy"):
        run(f"stack darks.sdc -o {name}")
    for name in ("bare.fits", "darks", "ours.fits", "ours.npy"):
        assert (stack(f"--dark {name}")[0] == 50).all(), name
