import csv
import re
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from astropy.io import fits

import sdcam
from sdcam.export import PICTURE_SUFFIXES


def stated_bound(result):
    return float(re.search(r"within (\S+) of", result.out)[1])


def test_a_stack_is_within_the_bound_that_it_states(record, run, damage):
    images, frames = record(count=40, scheme="temporal", bits=2)
    whole = run("stack night.sdc -o out.npy")
    assert stated_bound(whole) == pytest.approx(frames[0].step / 80, rel=2e-3)
    assert np.abs(np.load("out.npy") - np.mean(images, axis=0)).max() <= stated_bound(whole)

    damage(frames[20])
    broken = run("stack night.sdc -o out.npy --force")
    assert "39 frames" in broken.out
    assert "2 temporal runs" in broken.out
    worst = np.abs(np.load("out.npy") - np.delete(images, 20, axis=0).mean(axis=0)).max()
    assert stated_bound(whole) < worst <= stated_bound(broken)


def test_a_time_lapse_keeps_its_groups_across_jobs_and_damage(record, run, damage):
    _, frames = record(count=600, scheme="temporal")
    damage(frames[130], header=True)
    run("stack night.sdc -o out.npy --every 250 --frames 10:")
    groups = [frames[10:130] + frames[131:260], frames[260:510], frames[510:]]
    np.testing.assert_allclose(np.load("out.npy"), list(map(sdcam.stack, groups)), rtol=1e-7)
    run("stack night.sdc -o s.jpg --every 250 --frames 10:")
    assert sorted(map(str, Path().glob("s*"))) == ["s_000010.jpg", "s_000260.jpg", "s_000510.jpg"]


def test_binning_keeps_the_colours_apart(record, run):
    cell = np.array([[100.0, 200], [300, 400]])
    record(scene=np.tile(cell, (13, 17)), count=4)
    run("stack night.sdc -o out.fits --bin 4")
    data, header = fits.getdata("out.fits", header=True)
    assert (header["BAYERPAT"], header["NCOMBINE"]) == ("BGGR", 4)
    np.testing.assert_allclose(data, np.tile(cell, (3, 4)), atol=2)
    run("stack night.sdc -o big.fits --bin 14", fails="at most 13")


def test_a_maximum_draws_a_star_trail(record, run):
    def star(number, image, metadata):
        image[10, 5 + number] = 900
        return image, metadata

    record(scene=np.full((24, 32), 100.0), change=star, cfa=None)
    assert "No guaranteed" in run("stack night.sdc -o out.npy --max").out
    trail = np.zeros((24, 32), bool)
    trail[10, 5:15] = True
    np.testing.assert_allclose(np.load("out.npy"), np.where(trail, 900, 100), atol=15)


def test_frames_can_be_decoded_before_they_are_averaged(record, run):
    _, frames = record()
    assert "--bin" in run("stack night.sdc -o plain.npy").out
    assert "No guaranteed" in run("stack night.sdc -o out.npy --method fast").out
    expected = np.mean(list(map(sdcam.decode, frames)), axis=0, dtype=float)
    np.testing.assert_allclose(np.load("out.npy"), expected)


@pytest.mark.parametrize("suffix", PICTURE_SUFFIXES)
def test_every_format_takes_a_stack(record, run, suffix):
    record(count=3)
    run(f"stack night.sdc -o out{suffix}")
    assert Path(f"out{suffix}").stat().st_size > 100


@pytest.mark.parametrize(
    ("suffix", "flags", "binning"),
    [
        (".sdc", "", ""),
        (".sdc", "", "--bin 2"),
        (".npy", "", "--bin 2"),
        (".fits", "--bin 2", "--bin 2"),
        (".dng", "", ""),
        (".tiff", "--look raw", ""),
    ],
)
def test_a_dark_and_a_flat_level_the_field(record, run, suffix, flags, binning):
    pattern = 64 + np.random.default_rng(0).uniform(0, 30, (24, 32))
    response = np.linspace(0.5, 1.5, 32) + np.zeros((24, 1))
    scenes = {"night": pattern + 100 * response, "dark": pattern, "flat": 64 + 500 * response}
    for seed, (name, scene) in enumerate(scenes.items()):
        record(f"{name}.sdc", 100, scene=scene, seed=seed, scheme="temporal")
        if suffix != ".sdc":
            run(f"stack {name}.sdc -o {name}{suffix} {flags}")
    result = run(f"stack night.sdc -o out.npy --dark dark{suffix} --flat flat{suffix} {binning}")
    assert not result.log
    assert stated_bound(result) < 1
    np.testing.assert_allclose(np.load("out.npy"), 100, atol=4.5)


def test_unsuitable_darks_are_named(record, run):
    record(cfa=None)
    record("small.sdc", scene=np.full((8, 8), 64.0), cfa=None)
    record("dark.sdc", scene=np.full((24, 32), 64.0), cfa=None)
    run("stack dark.sdc -o scaled.png --look raw")
    np.save("nan.npy", np.full((24, 32), np.nan))
    for name, cause in [
        ("small.sdc", "is 8x8 grey"),
        ("scaled.png", "developed or rescaled"),
        ("nan.npy", "NaN"),
        ("missing.fits", "does not exist"),
    ]:
        run(f"stack night.sdc -o out.npy --dark {name}", fails=cause)
    assert not Path("out.npy").exists()


def test_changing_exposure_and_a_mismatched_dark_are_warned_of(record, run):
    def longer(number, image, metadata):
        return image, replace(metadata, exposure_s=1.0 + (number >= 5))

    record(change=longer)
    record("dark.sdc", scene=np.full((24, 32), 64.0))
    assert "exposure changes between 1 and 2 s" in run("stack night.sdc -o a.npy").log
    assert not run("stack night.sdc -o b.npy --every 5").log
    assert "dark's exposure is 0.5" in run("stack night.sdc -o c.npy --dark dark.sdc").log


def test_sqrt_gets_no_bound(record, run):
    record(curve="sqrt")
    assert "not under sqrt" in run("stack night.sdc -o out.npy").out
    assert "not under sqrt" in run("photometry night.sdc --aperture 0,0,4,4 -o out.csv").out
    assert {row["bound"] for row in rows("out.csv")} == {"inf"}


def test_memory_does_not_grow_with_the_recording(record, run):
    record("part.sdc", 256, scene=np.full((8, 8), 100.0), scheme="temporal")
    peaks = []
    for copies in (1, 4, 20):
        Path("night.sdc").write_bytes(Path("part.sdc").read_bytes() * copies)
        tracemalloc.start()
        assert f"{256 * copies:,}" in run("stack night.sdc -o out.npy --force --threads 1").out
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Over so many frames, the collector's timing cannot pass for growth.
    assert (peaks[2] - peaks[1]) / (16 * 256) < 100


def rows(name):
    with Path(name).open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_light_curve_is_within_its_bounds(record, run):
    def variable(number, image, metadata):
        image[10:12, 10:12] += 100 * (number + 1)
        return image, metadata

    images, _ = record(change=variable, count=7)
    flags = "--aperture 8,8,6,6 --aperture 20,2,4,4 --every 2 -o out.csv --plot out.png"
    run(f"photometry night.sdc {flags}")
    table = rows("out.csv")
    assert [(row["frame"], row["frames"]) for row in table[::2]] == [
        *((first, "2") for first in "024"),
        ("6", "1"),
    ]
    assert table[2]["time_utc"] == "2025-08-12T22:02:00.000000Z"
    assert float(table[2]["seconds"]) == 120
    places = {"1": np.s_[8:14, 8:14], "2": np.s_[2:6, 20:24]}
    for row in table:
        mean = np.mean(images[int(row["frame"]) :][:2], axis=0)
        assert abs(float(row["flux"]) - mean[places[row["aperture"]]].sum()) <= float(row["bound"])
    assert cv2.imread("out.png").std() > 10


@pytest.mark.parametrize(
    ("flags", "sky"), [("--ring 3", 3), ("--background 0,0,6,8", (0, 0, 6, 8))]
)
def test_the_command_subtracts_the_background_as_the_function_does(record, run, flags, sky):
    _, frames = record(count=1)
    run(f"photometry night.sdc --aperture 8,8,6,6 {flags} -o out.csv --plot out.svg")
    assert float(rows("out.csv")[0]["flux"]) == sdcam.photometry(frames[0], (8, 8, 6, 6), sky).flux


def test_a_failed_light_curve_leaves_nothing(record, run, monkeypatch):
    record()
    run("photometry night.sdc -o out.csv --aperture 30,0,4,4", fails="not inside the 32x24")
    run("photometry night.sdc -o out.csv --aperture 3,4", fails="X,Y,WIDTH,HEIGHT")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    run("photometry night.sdc -o out.csv --aperture 0,0,4,4 --plot out.png", fails="pip install")
    assert [path.name for path in Path().iterdir()] == ["night.sdc"]


def test_a_dump_as_a_dark_gets_advice_that_works(record, run):
    record()
    np.full((24, 32), 64, "<u2").tofile("dark.raw")
    run("stack night.sdc -o out.npy --dark dark.raw", fails="sdcam encode --bits 8")
    run("encode dark.raw -o dark.sdc --bits 8 --size 32x24 --format SBGGR10")
    run("stack night.sdc -o out.npy --dark dark.sdc")
