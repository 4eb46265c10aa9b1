"""Solving a field, barycentric time, airmass and the site."""

import math
import socket
from datetime import UTC, datetime

import ephem
import numpy as np
import pytest
from astropy.io import fits

import sdcam
from sdcam.analysis.sky.ephemeris import airmasses, bjd_tdb
from sdcam.analysis.sky.site import checked_site, stated_site
from sdcam.analysis.sky.solving import UnsolvedError, solve
from sdcam.analysis.sky.stars import inside
from sdcam.common.angles import Position, Site, read_position
from sdcam.errors import InputError
from tests.analysis.catalogues import install_solver, true_wcs

TRES_1, MARYLAND = Position(286.04102, 36.63263), Site(39.0, -76.96)
NIGHT = datetime(2012, 6, 17, 2, 30, tzinfo=UTC).timestamp()
SUNS_OVER_PLANET = {ephem.Jupiter: 1047.35, ephem.Saturn: 3497.9, ephem.Uranus: 22903}
SUNS_OVER_PLANET |= {ephem.Neptune: 19412}


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    def refuse(*_):
        pytest.fail("the network was used")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)


def ephem_date(unix_s):
    return ephem.Date(25567.5 + unix_s / 86400)


def ephem_bjd(unix_s, target, leap_seconds):
    """From VSOP87, which shares nothing with astropy. The giant planets place the barycentre."""
    date = ephem_date(unix_s)
    star = ephem.Ecliptic(ephem.Equatorial(*map(math.radians, target)), epoch=date)

    def towards_star(body, distance):
        across = math.cos(body.hlat) * math.cos(star.lat) * math.cos(body.hlon - star.lon)
        return distance * (across + math.sin(body.hlat) * math.sin(star.lat))

    sun = ephem.Sun(date)  # Its heliocentric angles are the Earth's.
    au = towards_star(sun, sun.earth_distance)
    for planet, ratio in SUNS_OVER_PLANET.items():
        au -= towards_star(planet(date), planet(date).sun_distance) / ratio
    return 2440587.5 + (unix_s + leap_seconds + 32.184 + 499.004784 * au) / 86400


def ephem_altitude(unix_s, target, site):
    observer, star = ephem.Observer(), ephem.FixedBody()
    observer.lat, observer.lon = map(math.radians, site)
    observer.date, observer.pressure = ephem_date(unix_s), 0
    star._ra, star._dec = map(math.radians, target)
    star.compute(observer)
    return math.degrees(star.alt)


def frame(unix_s=NIGHT, **cards):
    header = fits.Header({key.replace("__", "-"): value for key, value in cards.items()})
    original = {"cards": [card.image for card in header.cards]}
    return sdcam.Metadata(timestamp_ns=round(unix_s * 1e9), original=original)


@pytest.mark.parametrize(
    ("when", "leap_seconds", "target", "site"),
    [
        ("2012-06-17T01:56:05", 34, TRES_1, MARYLAND),
        ("2016-12-31T23:30:00", 36, Position(97.6, 29.7), Site(48, 11)),  # Before a leap second.
        ("2041-03-01T12:00:00", 37, Position(170.0, -20.0), None),
    ],
)
def test_barycentric_time_agrees_with_another_theory(when, leap_seconds, target, site):
    unix_s = datetime.fromisoformat(when + "Z").timestamp()
    found, unknown = bjd_tdb(np.array([unix_s, np.nan]), target, site)
    assert abs(found - ephem_bjd(unix_s, target, leap_seconds)) * 86400 < 0.05
    assert math.isnan(unknown)


def test_airmass_is_the_secant_and_none_below_the_horizon():
    found, below = airmasses(np.array([NIGHT, NIGHT - 8 * 3600]), TRES_1, MARYLAND)
    altitude = ephem_altitude(NIGHT, TRES_1, MARYLAND)
    assert found == pytest.approx(1 / math.sin(math.radians(altitude)), rel=1e-3)
    assert math.isnan(below)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("286.04102,36.63263", TRES_1),
        ("19:04:09.8,+36:37:57", (286.04083, 36.6325)),
        ("19h04m09.8s, 36d37m57s", (286.04083, 36.6325)),
        ("00 30 00,-00 30 00", (7.5, -0.5)),
        ("10°30',−5°15'", (10.5, -5.25)),
        ((12.5, -3e-5), (12.5, -3e-5)),
    ],
)
def test_coordinates_are_read_as_people_write_them(text, expected):
    assert read_position(text) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("text", ["286", "25:00:00,10", "10,91", "-3,4", "1:70:00,3", "TrES-1,b"])
def test_other_coordinates_are_refused(text):
    with pytest.raises(InputError):
        read_position(text)


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"SITELAT": "+39 00 00", "SITELONG": "-76 57 36"}, MARYLAND),
        ({"LAT__OBS": "39:00:00 N", "LONG__OBS": "76:57:36 W"}, MARYLAND),
        ({"OBSGEO__B": 39, "OBSGEO__L": 283.04}, MARYLAND),
        ({"OBSGEO__X": 1119900.0, "OBSGEO__Y": -4835300.0, "OBSGEO__Z": 3992300.0}, MARYLAND),
        ({"SITELAT": 0.0, "SITELONG": 0.0}, None),
    ],
)
def test_a_headers_site_is_read(cards, expected):
    assert stated_site(frame(**cards)) == (expected and pytest.approx(expected, abs=0.01))


@pytest.mark.parametrize("card", ["OBJCTALT", "AIRMASS"])
def test_a_site_is_held_to_the_headers_altitude_or_airmass(card):
    def night(**site):
        times = NIGHT + 3600 * np.arange(3)
        heights = np.array([ephem_altitude(time, TRES_1, MARYLAND) for time in times])
        said = heights if card == "OBJCTALT" else 1 / np.sin(np.radians(heights))
        return [frame(t, **{card: round(x, 2)}, **site) for t, x in zip(times, said, strict=True)]

    def checked(given, **site):
        return checked_site(given, night(**site), TRES_1, 0.4)

    assert checked(MARYLAND) == checked(None, SITELAT=39, SITELONG=-76.96) == (MARYLAND, None)
    site, warning = checked(None, LATITUDE=39, LONGITUD=76.96)
    assert site == pytest.approx(MARYLAND)
    assert "westwards" in warning
    site, warning = checked(None, LATITUDE=39, LONGITUD=-70)
    assert site is None
    assert "the header says" in warning
    site, warning = checked(Site(39, 76.96))
    assert site == (39, 76.96)
    assert "39,-76.96 would fit" in warning


def test_a_site_in_daylight_is_noticed_without_such_cards():
    assert "the sun is up" in checked_site(Site(39, -150), [frame()], Position(200, 50), 1)[1]


@pytest.mark.parametrize(("ra", "dec", "mirrored"), [(0.05, 20, False), (200, -88, True)])
def test_a_field_is_solved(tmp_path, monkeypatch, ra, dec, mirrored):
    random, wcs = np.random.default_rng(0), true_wcs(ra, dec, mirrored=mirrored)
    places = random.uniform(0, 240, 40) + 1j * random.uniform(0, 180, 40)
    solver = install_solver(tmp_path, monkeypatch, wcs, places, np.arange(40, 0, -1))
    solution = solve(places + random.normal(0, 0.05, 40), (180, 240))
    assert solution.place_of(Position(ra, dec)) == pytest.approx(100 + 80j, abs=0.1)
    assert solution.place_of(Position((ra + 180) % 360, -dec)) is None
    assert solution.scale == pytest.approx(10, rel=0.002)
    middle = wcs.pixel_to_world(119.5, 89.5)
    for step, bearing in zip(solution.compass, (0, 90), strict=True):
        there = wcs.pixel_to_world(119.5 + step.real, 89.5 + step.imag)
        assert (middle.position_angle(there).deg + 10) % 360 == pytest.approx(bearing + 10, abs=0.2)
    with pytest.raises(UnsolvedError, match="did not recognise"):
        solve(random.permutation(places.real) + 1j * places.imag, (180, 240))
    (solver / "config").write_text("")
    with pytest.raises(UnsolvedError, match="no index files"):
        solve(places, (180, 240))


@pytest.mark.parametrize("barrel", [0, 0.05, 0.12])
def test_a_wide_field_is_right_to_its_corners_or_refused(tmp_path, monkeypatch, barrel):
    random, wcs, middle = np.random.default_rng(0), true_wcs(100, 30, scale=120), 799.5 + 599.5j
    wcs.wcs.crpix = [800, 600]
    true = random.uniform(-100, 1700, 400) + 1j * random.uniform(-100, 1300, 400)
    install_solver(tmp_path, monkeypatch, wcs, true, np.arange(400, 0, -1), size=17)
    seen = middle + (true - middle) / (1 + barrel * np.abs(true - middle) ** 2 / 1e6)
    shown = inside(seen, (1200, 1600), 2)
    if barrel > 0.1:
        with pytest.raises(UnsolvedError, match="distorts"):
            solve(seen[shown], (1200, 1600))
        return
    solution = solve(seen[shown], (1200, 1600))
    positions = map(Position, *wcs.all_pix2world(true.real[shown], true.imag[shown], 0))
    assert list(map(solution.place_of, positions)) == pytest.approx(list(seen[shown]), abs=1)


def test_without_the_solver_its_package_is_named(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(UnsolvedError, match=r"apt install astrometry\.net"):
        solve(np.arange(20) * (1 + 1j), (30, 30))
