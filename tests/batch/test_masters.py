"""Darks and flats as other programs save them."""

import re

import numpy as np
import pytest
import tifffile
from astropy.io import fits

import sdcam

ROWS, COLUMNS = np.mgrid[:24, :32]
RAMP = 100 + 5 * ROWS + 3 * COLUMNS


def save(name, image, black=None, count=4, **codec):
    metadata = sdcam.Metadata(black_levels=black and (black,) * 4)
    encoder = sdcam.Encoder(**{"bits": 8, "scheme": "temporal", "window": "auto", **codec})
    with sdcam.create(name) as writer:
        for _ in range(count):
            writer.write(encoder.encode(image, metadata=metadata))


def stated(result):
    return float(re.search(r"within (\S+) of", result.out)[1])


@pytest.mark.parametrize(
    ("header", "dtype", "top"),
    [({"PROGRAM": "Siril 1.2.6"}, np.uint16, 65535), ({"DATAMAX": 1.0}, np.uint8, 255)],
)
def test_a_dark_whose_header_says_0_to_1_is_scaled_to_counts(run, header, dtype, top):
    dark = np.where((ROWS == 5) & (COLUMNS == 7), top // 7, top // 60)
    save("night.sdc", (RAMP // 4 + dark).astype(dtype))
    fits.writeto("dark.fits", np.float32(dark / top), fits.Header(header))
    result = run("stack night.sdc -o out.npy --dark dark.fits")
    np.testing.assert_allclose(np.load("out.npy"), RAMP // 4, atol=stated(result) + 1e-3)


@pytest.mark.parametrize("name", ["dark.tif", "dark.npy", "dark.sdc"])
def test_a_dark_from_0_to_1_without_a_header_needs_its_scale(run, name):
    dark = 250 + COLUMNS
    save("night.sdc", (RAMP + dark).astype(np.uint16))
    write = {"tif": tifffile.imwrite, "npy": np.save, "sdc": save}[name[-3:]]
    write(name, np.float32(dark / 4095))
    run(f"stack night.sdc -o out.npy --dark {name}", fails="--dark-scale 65535")
    result = run(f"stack night.sdc -o out.npy --dark {name} --dark-scale 4095")
    np.testing.assert_allclose(np.load("out.npy"), RAMP, atol=stated(result) + 1e-3)


def test_frames_from_0_to_1_take_such_a_dark_as_it_is(run):
    save("night.sdc", RAMP / 4095 + 0.05)
    fits.writeto("dark.fits", np.full(RAMP.shape, 0.05), fits.Header({"PROGRAM": "Siril 1.2.6"}))
    run("stack night.sdc -o out.npy --dark dark.fits")
    np.testing.assert_allclose(np.load("out.npy"), RAMP / 4095, atol=1e-3)


@pytest.mark.parametrize(
    ("mean", "header", "flags"),
    [
        (1, {}, ""),
        (1, {"BLKLEVEL": 1000}, ""),
        (0.4, {"PROGRAM": "Siril 1.2.6"}, ""),
        (20000, {}, "--flat-black 0"),
    ],
)
def test_the_frames_black_level_is_not_taken_from_a_flat_without_one(run, mean, header, flags):
    response = RAMP / RAMP.mean()
    save("night.sdc", 1000 + 2000 * response, black=1000)
    fits.writeto("flat.fits", np.float32(mean * response), fits.Header(header))
    result = run(f"stack night.sdc -o out.npy --flat flat.fits {flags}")
    np.testing.assert_allclose(np.load("out.npy"), 3000, atol=stated(result) + 1e-2)


def test_a_flat_below_the_frames_black_level_names_the_flag(run):
    save("night.sdc", RAMP + 1000.0, black=1000)
    np.save("flat.npy", RAMP)
    run("stack night.sdc -o out.npy --flat flat.npy", fails="--flat-black 0")
    run("stack night.sdc -o out.npy --flat-black 0", fails="needs --flat")


@pytest.mark.parametrize("power", [2, 3])
def test_the_bound_holds_where_vignetting_crosses_the_cut(run, power):
    shade = 1 - (np.hypot(ROWS - 11.5, COLUMNS - 15.5) / 18) ** power
    flat, light = (np.rint(256 + level * shade.clip(0)).astype(np.uint16) for level in (2000, 150))
    save("night.sdc", light, black=256, bits=3)
    save("flat.sdc", flat, black=256, bits=3)
    bound = stated(run("stack night.sdc -o out.npy --flat flat.sdc"))
    share = (flat - 256.0) / (flat - 256.0).mean()
    exact = 256 + (light - 256.0) / np.where(share > 0.02, share, 1)
    assert 50 < np.abs(np.load("out.npy") - exact).max() <= bound
