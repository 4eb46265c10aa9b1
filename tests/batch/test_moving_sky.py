"""`stack --align`, `photometry --star` and `stars`, as commands."""

import csv
import re
import tracemalloc
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time

import sdcam
from sdcam.cli.curve_plot import plot_stars
from sdcam.export import PICTURE_SUFFIXES
from sdcam.sources.star_field import TRANSIT_DEPTH, StarField
from tests.analysis.skies import CODEC, DRIFT, SKY, Sky, rigid

START_NS = 1_755_036_000 * 10**9


def save(frames, name="night.sdc"):
    """At a frame a minute."""
    with sdcam.create(name, overwrite=True) as writer:
        for number, frame in enumerate(frames):
            times = {"timestamp_ns": START_NS + number * 60 * 10**9, "sensor_timestamp_ns": None}
            writer.write(replace(frame, metadata=replace(frame.metadata, exposure_s=50, **times)))


def rows(name="out.csv", aperture=None):
    with Path(name).open(newline="") as file:
        return [row for row in csv.DictReader(file) if aperture in (None, row.get("aperture"))]


def column(table, name):
    return np.array([float(row[name] or "nan") for row in table])


def star(place):
    return f"--star {place.real:.0f},{place.imag:.0f}"


def test_the_table_gives_each_frames_motion(run, damage):
    frames = Sky(change=lambda number, light: light * (number != 3)).frames()
    save(frames)
    damage(frames[1])
    result = run("stack night.sdc -o out.npy --align --table out.csv")
    assert "Stacked 3 frames" in result.out
    assert "No guaranteed" in result.out
    assert "could not be matched to the others, and were left out: 3" in result.log
    assert "1 of the 5 frames in night.sdc could not be read" in result.log
    table = rows()
    assert [row["state"] for row in table] == ["used", "damaged", "used", "unmatched", "used"]
    measured = [float(table[4][name]) for name in ("shift_x", "shift_y", "angle", "star_width")]
    assert measured == pytest.approx([13.2, -8.4, 1.2, 3.08], abs=0.06)


def test_a_reference_gives_the_stack_its_place(run):
    sky = Sky()
    save(sky.frames())
    run("stack night.sdc -o out.npy --align --reference -1 --frames :3")
    expected = Sky(DRIFT[-1:]).truth()
    assert np.abs(np.load("out.npy") - expected)[:160, 30:].max() < 0.03 * expected.max()
    run("stack night.sdc -o b.npy --align --reference 5", fails="numbered 0 to 4")
    run("stack night.sdc -o b.npy --reference 1", fails="needs --align")
    run("stack night.sdc -o b.npy --reject --max", fails="choose one")


def test_masters_bins_and_time_lapses_go_with_alignment(run):
    flat = np.linspace(0.5, 1.5, 240) * np.ones((180, 1))
    sky = Sky([*DRIFT, rigid(2, 20)], change=lambda _, light: (light / 2 + 60) * flat - 60)
    save(sky.frames())
    np.save("dark.npy", sky.field.dark)
    np.save("flat.npy", flat)
    flags = "--align --reject --dark dark.npy --flat flat.npy --bin 2 --every 3"
    run(f"stack night.sdc -o out.npy {flags}")
    truth = ((sky.truth() - SKY) / 2 + 60).reshape(90, 2, 120, 2).mean(axis=(1, 3))
    for stack in np.load("out.npy"):
        np.testing.assert_allclose(stack[12:-8, 4:-15], truth[12:-8, 4:-15], atol=14, rtol=0.04)
    run(f"stack night.sdc -o one.npy {flags} --threads 1")
    np.testing.assert_array_equal(np.load("one.npy"), np.load("out.npy"))


def test_every_format_takes_an_aligned_mosaic(run):
    save(Sky(DRIFT[:2], cfa="RGGB").frames())
    for suffix in PICTURE_SUFFIXES:
        run(f"stack night.sdc -o out{suffix} --align")
    data, header = fits.getdata("out.fits", header=True)
    assert data.shape == (3, 180, 240)
    assert "BAYERPAT" not in header


def test_an_aligned_maximum_keeps_a_meteor_among_round_stars(run):
    def meteor(number, light):
        light[40, 50:150] += 1000 * (number == 0)
        return light

    sky = Sky(change=meteor)
    save(sky.frames())
    run("stack night.sdc -o out.npy --align --max")
    difference = np.load("out.npy") - sky.truth()
    assert np.median(difference[40, 50:150]) > 900
    assert np.delete(difference, 40, axis=0).max() < 250


def test_memory_does_not_grow_with_aligned_frames(run, monkeypatch):
    monkeypatch.setattr("sdcam.analysis.sky.frames._MOST_A_JOB", 2)
    frames, peaks = Sky(DRIFT[:3]).frames(), []
    for copies in (1, 2, 8):
        save(frames * copies)
        tracemalloc.start()
        run("stack night.sdc -o out.npy --align --reject --threads 1 --force")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_a_drifting_field_is_noticed_and_the_flag_named(run):
    save(Sky().frames())
    assert "add --align stars" in run("stack night.sdc -o a.npy").log
    assert "--align" not in run("stack night.sdc -o b.npy --max").log
    result = run("photometry night.sdc --aperture 114,84,12,12 -o out.csv")
    assert "with --star" in result.log
    assert "Guaranteed" not in result.out
    save(Sky().frames(scheme="temporal", **CODEC))
    assert "spacetime suits a moving sky" in run("stack night.sdc -o c.npy --align").log


def test_a_transit_has_its_depth_and_errors_that_match_its_scatter(run):
    field = StarField((200, 150), frames=60, turn=0.2)
    save(sdcam.encode(shot.image, metadata=shot.metadata, **CODEC) for shot in field)
    np.save("dark.npy", field.dark)
    flags = "--star 101,74 --comparisons 3 --dark dark.npy --radius 6"
    run(f"photometry night.sdc {flags} -o out.csv --plot out.png")
    target = rows(aperture="1")
    places = [field.places_in(number)[0] for number in range(60)]
    assert np.abs(column(target, "x") + 1j * column(target, "y") - places).max() < 0.1
    transit = np.array([field.transit(number) for number in range(60)])
    assert np.median(column(target, "flux") / transit) == pytest.approx(field.fluxes[0], rel=0.004)

    relative, errors = column(target, "relative"), column(target, "relative_error")
    others = sum(column(rows(aperture=name), "flux") for name in "234")
    np.testing.assert_allclose(relative, column(target, "flux") / others)
    depth = 1 - np.median(relative[transit == transit.min()]) / np.median(relative[transit == 1])
    assert depth == pytest.approx(TRANSIT_DEPTH, abs=0.005)
    deviations = (relative - np.median(relative / transit) * transit) / errors
    assert 0.65 < 1.48 * np.median(np.abs(deviations)) < 1.5
    middle = Time("2025-08-12T22:01:25", scale="utc").jd
    assert float(target[1]["jd_utc"]) == pytest.approx(middle, abs=1e-7)
    assert cv2.imread("out.png").std() > 10


def test_points_can_be_means_of_frames(run):
    sky = Sky(cfa="RGGB", change=lambda number, light: light * (number != 2))
    save(sky.frames())
    result = run("photometry night.sdc --star 120,90 --egain 4 -o each.csv")
    assert re.search(r"--comparisons 4, or these: --star \d", result.out)
    run("photometry night.sdc --star 120,90 --egain 4 --every 4 -o out.csv")
    each, (mean, last) = rows("each.csv"), rows()
    assert (each[2]["flag"], each[2]["flux"]) == ("lost", "")
    assert (mean["frames"], last["frames"]) == ("3", "1")
    assert float(mean["flux"]) == pytest.approx(np.nanmean(column(each, "flux")[:4]))
    assert float(mean["error"]) == pytest.approx(float(each[0]["error"]) / 3**0.5, rel=0.1)


def test_a_plots_means_do_not_span_a_gap(monkeypatch):
    figures = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda self, _: figures.append(self))
    hours, ones = np.r_[0:46, 500:546].astype(float), np.ones(92)
    plot_stars(Path("out.png"), (hours, "hours"), ["1,1"], ones[:, None], (ones, ones), ones < 0)
    (means,) = (line for line in figures[0].axes[0].lines if line.get_label() == "means of 3")
    assert list(means.get_xdata()) == [*range(1, 45, 3), *range(501, 545, 3)]


def test_a_short_curves_errors_follow_the_frames_units(run):
    sky, shares = Sky(), []
    for scale in (1, 1 / 4095):
        save(sdcam.encode((image - 256.0) * scale, **CODEC) for image in sky.images)
        run("photometry night.sdc --star 120,90 -o out.csv --force")
        shares.append(np.median(column(rows(), "error") / column(rows(), "flux")))
    photons = np.sqrt(0.25 / sky.fluxes[0])
    assert shares == pytest.approx([1.4 * photons] * 2, rel=0.3)


def test_a_star_that_leaves_the_frame_has_no_flux_there(run):
    sky = Sky([rigid(0, 33 * step) for step in range(5)], stars=200)
    save(sky.frames())
    found = run("stars night.sdc -o chart.png --count 99").out.splitlines()[1:-1]
    places = [complex(*map(float, line.split()[1].split(","))) for line in found]
    assert np.median([np.abs(sky.places - place).min() for place in places]) < 0.1
    stays, leaves = (
        next(at for at in places if low < at.real < low + 40 and 20 < at.imag < 160)
        for low in (30, 145)
    )
    result = run(f"photometry night.sdc {star(stays)} {star(leaves)} -o out.csv --plot out.svg")
    assert "is not wholly in the frame" in result.log
    assert "no relative flux" in result.log
    target, other = rows(aperture="1"), rows(aperture="2")
    assert (other[4]["flag"], other[4]["flux"]) == ("outside", "")
    assert (target[4]["flag"], target[4]["relative"]) == ("comparison", "")
    assert target[0]["relative"]


@pytest.mark.parametrize("white", [4095, None])
def test_a_saturated_star_is_flagged_even_without_a_white_level(run, white):
    sky = Sky(change=lambda _, light: 8 * light)
    save(replace(frame, metadata=sdcam.Metadata(white_level=white)) for frame in sky.frames())
    assert "is saturated" in run("photometry night.sdc --star 120,90 -o out.csv").log
    assert {row["flag"] for row in rows()} == {"saturated"}


def test_what_cannot_be_measured_is_refused_and_leaves_nothing(run):
    save(Sky(stars=5).frames())
    save(Sky(change=lambda _, light: 0 * light).frames(), "empty.sdc")
    first = star(Sky(DRIFT[:1], stars=5).places[0])
    for line, cause in [
        ("night.sdc --star 10,10", "no star at 10,10"),
        ("night.sdc --star 300,10", "not inside the 240x180"),
        (f"night.sdc {first} {first}", "given already"),
        (f"night.sdc {first} --radius 80", "no room for the sky"),
        (f"night.sdc {first} --background 0,0,4,4", "only with --aperture"),
        ("night.sdc --aperture 0,0,4,4 --dark empty.sdc", "only with --star"),
        ("empty.sdc --star 120,90", "no stars"),
    ]:
        run(f"photometry {line} -o out.csv", fails=cause)
    run("stack empty.sdc -o out.npy --align", fails="--align image")
    assert sorted(path.name for path in Path().iterdir()) == ["empty.sdc", "night.sdc"]


@pytest.mark.parametrize("flags", ["--aperture 0,0,4,4", "--star 120,90"])
def test_seconds_are_elapsed_time_when_the_clock_jumps(run, flags):
    with sdcam.create("night.sdc") as writer:
        for number, frame in enumerate(Sky().frames()):
            wall = START_NS + (2 * number - 3600 * (number > 2)) * 10**9
            times = sdcam.Metadata(timestamp_ns=wall, sensor_timestamp_ns=2 * number * 10**9)
            writer.write(replace(frame, metadata=times))
    run(f"photometry night.sdc {flags} -o out.csv")
    assert list(column(rows(), "seconds")) == [0, 2, 4, 6, 8]
