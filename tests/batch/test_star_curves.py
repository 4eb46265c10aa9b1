"""Light curves: a target by its coordinates, its times, its comparisons and its errors."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import sdcam
from sdcam.analysis.sky.comparisons import steadiness
from sdcam.analysis.sky.scatter import following_scatter, relative
from tests.analysis.catalogues import install_solver, true_wcs
from tests.analysis.test_places import MARYLAND, NIGHT, TRES_1, ephem_altitude, ephem_bjd

PLACES = np.array([64 + 50j, 38 + 44j, 90 + 58j, 60 + 78j, 70 + 22j, 22 + 20j, 108 + 24j, 24 + 80j])
FLUXES = 40000 * 0.95 ** np.arange(8)
DATED = sdcam.Metadata(exposure_s=50.0)


def sky(
    count,
    places=PLACES,
    fluxes=FLUXES,
    width=3.0,
    drift=0.1,
    shape=(100, 128),
    slope=0.3,
    change=None,
):
    """Stars with wings, and an electron a count. `change(number)` gives other fluxes and width."""
    random, (rows, columns) = np.random.default_rng(0), np.mgrid[: shape[0], : shape[1]]
    for number in range(count):
        lights, fwhm = change(number) if change else (fluxes, width)
        core = fwhm / 2 / np.sqrt(2 ** (1 / 3.5) - 1)
        away = np.abs(columns + 1j * rows - (places + drift * number)[:, None, None])
        stars = np.tensordot(lights, (1 + (away / core) ** 2) ** -3.5, 1) * 2.5 / np.pi / core**2
        yield random.poisson(200 + slope * columns + stars).astype(np.uint16)


def encoded(images, metadata=DATED, apart_s=60, **codec):
    encoder = sdcam.Encoder(**codec or {"step": "auto"})
    starts = (round(1e9 * NIGHT) + number * apart_s * 10**9 for number in range(999))
    return [
        encoder.encode(image, metadata=replace(metadata, timestamp_ns=start))
        for image, start in zip(images, starts, strict=False)
    ]


def xy(places):
    return [(place.real, place.imag) for place in places]


@pytest.fixture
def night(run, tmp_path, monkeypatch):
    """FITS files of a field that solve-field knows, with TrES-1 at 100,80 and a dark among them."""
    random, wcs = np.random.default_rng(3), true_wcs(*TRES_1)
    grid = (np.arange(20, 240, 40) + 1j * np.arange(30, 180, 25)[:, None]).ravel()
    places = grid + (random.uniform(-8, 8, (len(grid), 2)) @ [1, 1j]) * (grid != 100 + 80j)
    fluxes = random.permutation(60000 * 0.96 ** np.arange(len(grid)))
    install_solver(tmp_path, monkeypatch, wcs, places, fluxes)
    Path("night").mkdir()
    images = list(sky(3, places, fluxes, drift=2, shape=(180, 240)))
    for number, image in enumerate([*images[:1], 0 * images[0], *images[1:]]):
        minute = [0, -29, 10, 20][number]
        cards = {"DATE-OBS": f"2012-06-17T02:{30 + minute:02}:00", "EXPTIME": 60}
        cards["IMAGETYP"] = "DARK" if number == 1 else "LIGHT"
        cards |= {"LATITUDE": 39.0, "LONGITUD": 76.96, "CRVAL1": 280.0, "CTYPE1": "RA---TAN"}
        cards["TELALT"] = ephem_altitude(NIGHT + 60 * minute, TRES_1, MARYLAND)
        fits.writeto(f"night/{number}.fits", image, fits.Header(cards))
    run("encode night -o night.sdc --step auto --sort name")
    return wcs, places


def test_a_target_is_found_and_dated(run, night):
    flags = "--target 19:04:09.845,+36:37:57.5 --comparisons 2"
    result = run(f"photometry night.sdc {flags} -o a.csv --exotic e.csv")
    assert "westwards" in result.log
    with Path("a.csv").open() as file:
        rows = list(csv.DictReader(file))[::3]
    assert [float(row["x"]) for row in rows] == pytest.approx([100, 102, 104], abs=0.1)
    assert [float(row["seconds"]) for row in rows] == [0, 600, 1200]
    middles = NIGHT + 30 + 600 * np.arange(3)
    dates = [ephem_bjd(time, TRES_1, 34) for time in middles]
    airmasses = 1 / np.sin(np.radians([ephem_altitude(at, TRES_1, MARYLAND) for at in middles]))
    assert [float(row["bjd_tdb"]) for row in rows] == pytest.approx(dates, abs=0.05 / 86400, rel=0)
    assert [float(row["airmass"]) for row in rows] == pytest.approx(airmasses, rel=1e-3)
    # EXOTIC takes four numbers from each line, and skips a line that starts with a word.
    time, flux, error, airmass = np.loadtxt("e.csv", delimiter=",", skiprows=1).T
    assert time == pytest.approx(dates, abs=0.05 / 86400, rel=0)
    assert (flux, airmass) == (pytest.approx(1, abs=0.04), pytest.approx(airmasses, rel=1e-3))
    share = float(rows[0]["relative_error"]) / float(rows[0]["relative"])
    assert error[0] / flux[0] == pytest.approx(share, rel=1e-3)

    run("photometry night.sdc --target 290,36 -o b.csv", fails="is not in the reference frame")
    run(f"photometry night.sdc {flags} --location -80,0 -o b.csv --exotic f.csv", fails="is up")
    assert not Path("b.csv").exists()
    other = night[1][8]
    for stars in (xy([other]), xy([100 + 80j, other])):
        curve = sdcam.light_curve(sdcam.open("night.sdc"), stars, target=TRES_1)
        np.testing.assert_allclose(curve.stars, xy([100 + 80j, other]), atol=0.2)


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_a_stack_and_a_chart_are_placed_on_the_sky(run, night):
    run("stack night.sdc --align --reference 3 --bin 2 -o a.fits")
    sdcam.make_stack(sdcam.open("night.sdc")[:1]).save("b.fits")
    for name, expected in (("a.fits", (51.75, 39.75)), ("b.fits", (100, 80))):
        (found,) = WCS(fits.getheader(name)).all_world2pix([TRES_1], 0)
        assert found == pytest.approx(expected, abs=0.1)
    listed = run(f"stars night.sdc -o chart.png --target {TRES_1}").out.splitlines()
    place, position = ([*map(float, cell.split(","))] for cell in listed[1].split()[1:5:3])
    assert position == pytest.approx(night[0].all_pix2world([place], 0)[0], abs=3e-4)
    blue, _, red = cv2.split(cv2.imread("chart.png").astype(int))
    # The frame is 40 minutes of arc wide.
    assert (blue > red + 100)[-24, 450:].sum() == pytest.approx(900 * 5 / 40, abs=4)


def test_without_a_solver_the_first_star_is_the_target(monkeypatch):
    monkeypatch.setenv("PATH", "")
    frames = encoded(sky(2), replace(DATED, original={"cards": ["AIRMASS =                 1.25"]}))
    with pytest.raises(sdcam.Error, match=r"apt install astrometry\.net"):
        sdcam.light_curve(frames, target=TRES_1)
    curve = sdcam.light_curve(frames, xy(PLACES[:1]), target=TRES_1)
    assert "is taken to be the target" in curve.warnings[0]
    assert list(curve.table()["airmass"]) == [1.25, 1.25]
    expected = ephem_bjd(NIGHT + 25, TRES_1, 34)
    assert curve.table()["bjd_tdb"][0] == pytest.approx(expected, abs=0.05 / 86400, rel=0)


def test_a_deep_frame_is_dated_by_its_middle():
    deep, images = sdcam.Metadata(exposure_s=2.0, coadded=30), list(sky(2))
    curve = sdcam.light_curve(encoded(images, replace(deep, middle_s=146.0), 300), xy(PLACES[:1]))
    assert (curve.table()["jd_utc"] - 2440587.5) * 86400 - NIGHT == pytest.approx([146, 446])
    assert not curve.warnings
    (warning,) = sdcam.light_curve(encoded(images, deep, 300), xy(PLACES[:1])).warnings
    assert "120 s early" in warning


def test_each_aperture_has_its_own_rows_time():
    frames = encoded(sky(2), replace(DATED, line_time_s=1e-3, origin=(0, 200)))
    stars = sdcam.light_curve(frames, xy(PLACES[[0, 3]])).table()
    boxes = sdcam.light_curve(frames, apertures=[(0, 48, 4, 5), (0, 78, 4, 1)]).table()
    delays = np.array([0.25, 0.278, 60.25, 60.278])
    assert (stars["jd_utc"] - 2440587.5) * 86400 - NIGHT == pytest.approx(delays + 25, abs=2e-4)
    for table in (stars, boxes):
        assert table["time_utc"].astype(int) / 1e9 - NIGHT == pytest.approx(delays, abs=2e-4)
        assert table["seconds"] == pytest.approx(delays - 0.25, abs=2e-4)


def test_comparisons_are_alone_and_steady_and_others_are_warned_of():
    # Star 1 has a bright neighbour, star 2 a faint one, and star 3 fades.
    places = np.r_[PLACES, PLACES[1] - 9, PLACES[2] + 5j]

    def change(number):
        fluxes = np.r_[FLUXES, 120000, 6000]
        fluxes[3] *= 1 - 0.003 * number
        return fluxes, 2.6 + 0.5 * (number % 3)

    frames = encoded(sky(24, places, change=change))
    curve = sdcam.light_curve(frames, xy(PLACES[:1]), comparisons=3)
    assert {int(np.abs(places - complex(*star)).argmin()) for star in curve.stars} < {0, 4, 5, 6, 7}
    assert not curve.warnings
    fading, crowded = sdcam.light_curve(frames, xy(PLACES[[0, 3, 2]])).warnings
    assert re.match(r"star 2, .* drifts by [56]\.\d%", fading)
    assert re.match(r"star 3, .* has a neighbour 5 pixels away, .* roughly 1\d%", crowded)


def test_stars_that_drift_together_do_not_outvote_the_rest():
    fluxes = np.random.default_rng(0).normal(1000, 4, (100, 7)) * np.linspace(1, 0.6, 100)[:, None]
    assert not steadiness(fluxes).drifts.any()
    fluxes[60:, :2] *= 0.97
    found = steadiness(fluxes)
    assert found.drifts == pytest.approx([0.03] * 2 + [0] * 5, abs=0.006)
    assert set(found.costs.argsort()[-2:]) == {0, 1}


@pytest.mark.parametrize("noisy", [[0], [2], [0, 1, 2, 3]])
def test_errors_follow_the_scatter_but_not_a_stars_own_changes(noisy):
    true = np.full((400, 4), 10.0)
    true[250:, noisy] = 30
    fluxes = np.random.default_rng(0).normal(1000, true)
    fluxes[:, 0] += 300 * np.sin(np.arange(400) / 15) - 200 * (np.arange(400) % 200 > 100)
    errors = following_scatter(fluxes, np.full(true.shape, 10.0), np.ones(true.shape))
    ratios = relative(fluxes, errors)[1] / relative(fluxes, true)[1]
    assert (ratios[:220].mean(), ratios[280:].mean()) == pytest.approx((1, 1), abs=0.17)


def test_errors_from_the_gain_alone_are_warned_of_when_stars_twinkle():
    random = np.random.default_rng(1)
    frames = encoded(sky(24, change=lambda _: (FLUXES * random.normal(1, 0.03, 8), 3.0)))
    (warning,) = sdcam.light_curve(frames, xy(PLACES[:3]), egain=1).warnings
    assert "times as much as its errors" in warning
    table = sdcam.light_curve(frames, xy(PLACES[:3])).table()
    shares = (table["relative_error"] / table["relative"])[::3]
    assert shares == pytest.approx(0.03 * 1.5**0.5, rel=0.35)
