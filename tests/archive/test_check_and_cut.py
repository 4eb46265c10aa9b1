import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import sdcam


@pytest.fixture
def lights(run, sky):
    Path("lights").mkdir()
    for number in range(4):
        header = fits.Header({"OBJECT": "M 27", "SEQNUM": number})
        fits.writeto(f"lights/{number}.fits", sky(64, 64), header)
    run("encode", "lights", "-o", "a.sdc", "--step", 12, "--scheme", "msq")


def test_each_files_error_stands_beside_its_noise(run, lights):
    *_, line, verdict = run("verify", "a.sdc", "--against", "lights").splitlines()
    error, noise = map(float, line.split()[:2])
    true = sdcam.open("a.sdc")[3].values() - fits.getdata("lights/3.fits")
    assert error == pytest.approx(np.sqrt(np.mean(true**2)), rel=1e-3)
    assert noise == pytest.approx(10, rel=0.15)
    assert "holds each of the 4 files" in verdict
    assert "holds the file, with" in run("verify", "a.sdc", "--against", "lights/3.fits")


@pytest.mark.parametrize(
    ("flags", "pattern", "least", "most"),
    [("", 0, 0.5, 0.8), ("", 200, 0.5, 1), ("--step 300", 0, 2, 20)],
)
def test_the_error_is_judged_by_the_noise_at_its_brightness(run, flags, pattern, least, most):
    random = np.random.default_rng(0)
    light = np.geomspace(20, 50_000, 160) if not pattern else np.full(160, 100)
    still = random.normal(1000, pattern, (160, 160))
    np.save("in.npy", (random.poisson(light, (6, 160, 160)) + still).astype(np.uint16))
    run("encode", "in.npy", "-o", "a.sdc", "--scheme", "spacetime", *flags.split())
    lines = run("verify", "a.sdc", "--against", "in.npy").splitlines()
    assert least < float(lines[2].split()[2]) < most


def test_files_that_the_recording_does_not_hold_are_named(run, lights):
    with fits.open("lights/0.fits", "update") as (hdu,):
        hdu.data[5, 7] += 1
    fits.setval("lights/1.fits", "OBJECT", value="M 57")
    with fits.open("lights/2.fits", "append") as file:
        file.append(fits.BinTableHDU(Table({"x": [1]})))
    Path("lights/darks").mkdir()
    Path("lights/darks/log.txt").write_text("cloud")
    said = run("verify", "a.sdc", "--against", "lights", fails=True)
    for remark in ("0.fits: its pixels", "1.fits: its header", "2.fits: its", "log.txt: it is not"):
        assert remark in said
    assert "keep the 4 files" in said


def test_a_table_is_named_by_every_command(run, sky):
    table = fits.BinTableHDU(Table({"x": [1]}), name="STARS")
    fits.HDUList([fits.PrimaryHDU(sky(8, 8)), table]).writeto("a.fits")
    assert "table STARS" in run("encode", "a.fits", "-o", "a.sdc", "--step", 1)
    assert "table STARS" in run("info", "a.sdc")
    assert "table STARS" in run("restore", "a.sdc", "-o", "back")
    assert "table STARS" in run("verify", "a.sdc", "--against", "a.fits", fails=True)


@pytest.mark.parametrize("flags", [["--coadd", 2], ["--roi", "0,0,32,32"]])
def test_means_and_regions_do_not_pass_for_the_files(run, lights, flags):
    run("capture", "--source", "lights", "-o", "night", "--step", 1, *flags)
    assert "decode --method values" in run("restore", "night", "-o", "back", fails=True)


def test_info_shows_headers_after_repair_and_cut(run, lights):
    run("repair", "a.sdc", "-o", "b.sdc")
    run("cut", "b.sdc", "-o", "c.sdc", "--frames", "2:")
    assert "2.fits to 3.fits" in run("info", "c.sdc")
    assert "SEQNUM  =                    3" in run("info", "c.sdc", "--header", 1)
    assert json.loads(run("info", "c.sdc", "--json"))["original"]["files"] == 2


@pytest.fixture
def night(run, sky):
    encoder = sdcam.Encoder(step="auto", scheme="spacetime")
    with sdcam.create("a.sdc") as writer:
        for number, image in enumerate(sky(8, 32, 32)):
            metadata = sdcam.Metadata(extra={"stage_um": number / 2, "note": "\x1b[2J"})
            writer.write(sdcam.Drop(number + 1, "late"))
            writer.write(encoder.encode(image, metadata=metadata))
    return sdcam.open("a.sdc")


def test_a_cut_has_the_same_codes_and_the_drops_within_it(run, night):
    run("cut", "a.sdc", "-o", "b.sdc", "--frames", "3:6")
    part = sdcam.open("b.sdc")
    np.testing.assert_array_equal(part.array, night[3:6].array)
    assert [drop.count for drop in part.drops] == [5, 6]
    said = run("info", "b.sdc")
    assert "stage_um: 1.5 to 2.5" in said and "\x1b" not in said
    assert "itself" in run("cut", "a.sdc", "-o", "a.sdc", "--force", fails=True)
    assert "keeps no file" in run("restore", "b.sdc", "-o", "back", fails=True)


@pytest.mark.parametrize("before_codes", [0, 1])
def test_a_damaged_frame_is_counted_in_a_cut(run, night, before_codes):
    data = bytearray(Path("a.sdc").read_bytes())
    data[data.index(night[4].packed_codes.tobytes()) - before_codes] ^= 1
    Path("a.sdc").write_bytes(data)
    assert "lost 1" in run("cut", "a.sdc", "-o", "b.sdc", "--frames", "3:6")
    assert list(sdcam.open("b.sdc").table()["stage_um"]) == [1.5, 2.5]
