"""The public functions give the commands' numbers, and speak of Python's arguments."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import sdcam
from sdcam.sources.sim_weather import meteor_shower
from tests.analysis.skies import Sky
from tests.recording.samples import write


def assert_same_table(table, path):
    """To the digits that the CSV has."""
    rows = list(csv.DictReader(Path(path).read_text().splitlines()))
    assert rows and list(rows[0]) == list(table)
    for name, column in table.items():
        cells = [row[name] for row in rows]
        if column.dtype.kind in "bif":
            written = [float(cell or "nan") for cell in cells]
            np.testing.assert_allclose(column, written, rtol=1e-3, atol=1e-4, err_msg=name)
        elif column.dtype.kind == "M":
            written = np.array([cell.rstrip("Z") for cell in cells], "datetime64[us]")
            np.testing.assert_array_equal(column.astype(written.dtype), written)
        elif name != "matrix":
            assert column.tolist() == cells


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    return write(tmp_path_factory.mktemp("sky") / "sky.sdc", Sky().frames())


def test_a_calibrated_stack_is_the_commands_and_keeps_its_bound(record, run):
    lights, _ = record(scheme="temporal")
    darks, _ = record("dark.sdc", 4, scene=np.full((24, 32), 70.0), seed=1, scheme="temporal")
    said = run("stack night.sdc --frames 2: --dark dark.sdc --bin 2 -o out.npy").out
    night, dark = sdcam.open("night.sdc")[2:], sdcam.open("dark.sdc")
    for given in ("dark.sdc", dark, sdcam.make_stack(dark), sdcam.stack(dark)):
        made = sdcam.make_stack(night, dark=given, binning=2)
        np.testing.assert_allclose(made.image, np.load("out.npy"), atol=1e-4)
    made = sdcam.make_stack(night, dark=dark, binning=2)
    assert float(said.split("within ")[1].split()[0]) == pytest.approx(made.bound, rel=1e-3)
    whole = sdcam.make_stack(list(night), dark=sdcam.make_stack(dark))
    error = np.abs(whole.image - np.mean(lights[2:], axis=0) + np.mean(darks, axis=0)).max()
    assert whole.count == 8 and 0.3 * whole.bound < error <= whole.bound


def test_an_aligned_stack_and_its_table_are_the_commands(sky, run):
    run(f"stack {sky} --align --reject -o out.fits --table out.csv")
    made = sdcam.make_stack(sdcam.open(sky), align="stars", reject=True)
    made.save("own.fits")
    assert Path("own.fits").read_bytes() == Path("out.fits").read_bytes()
    assert made.bound == np.inf and made.withheld
    assert_same_table(made.table(), "out.csv")


def test_light_curves_are_the_commands(sky, record, run):
    run(f"photometry {sky} --star 120,90 --comparisons 2 --radius 4 -o stars.csv")
    curve = sdcam.light_curve(sdcam.open(sky), [(120, 90)], 4, comparisons=2)
    assert_same_table(curve.table(), "stars.csv")
    record()
    run("photometry night.sdc --aperture 4,4,6,6 --aperture 20,8,4,4 --ring 2 --every 3 -o box.csv")
    boxes = [(4, 4, 6, 6), (20, 8, 4, 4)]
    curve = sdcam.light_curve(sdcam.open("night.sdc"), apertures=boxes, ring=2, every=3)
    assert_same_table(curve.table(), "box.csv")


def test_events_are_the_commands(run):
    encoder, shots = (
        sdcam.Encoder(step="auto"),
        zip(range(200), meteor_shower((160, 120)), strict=False),
    )
    write("a.sdc", [encoder.encode(s.image, cfa=s.cfa, metadata=s.metadata) for _, s in shots])
    run("events a.sdc --sensitivity 6 -o events.csv")
    rows = list(csv.DictReader(Path("events.csv").read_text().splitlines()))
    events = sdcam.find_events(sdcam.open("a.sdc"), sensitivity=6)
    assert rows
    for event, row in zip(events, rows, strict=True):
        assert event.kind == row.pop("kind")
        for name, cell in row.items():
            if isinstance(value := getattr(event, name), datetime):
                assert abs(value - datetime.fromisoformat(cell)).total_seconds() < 0.002
            else:
                assert value == pytest.approx(float(cell), abs=0.051)


def test_a_result_keeps_its_own_warnings(sky, record, damage):
    _, frames = record()
    damage(frames[3])
    made = sdcam.make_stack(sdcam.open("night.sdc"))
    assert made.count == 9 and "1 of the 10 frames" in made.warnings[-1]
    (warning,) = sdcam.make_stack(sdcam.open(sky)).warnings
    assert "add `align='stars'`" in warning


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (sdcam.make_stack, {"binning": 0}, "`binning` = 0"),
        (sdcam.make_stack, {"align": "star"}, "did you mean stars"),
        (sdcam.make_stack, {"flat_black": 0}, "`flat_black` needs `flat`"),
        (sdcam.make_stack, {"dark": np.full((24, 32), 0.001)}, "`dark_scale=65535`"),
        (sdcam.make_stack, {"dark": np.zeros((5, 5))}, "is 5x5"),
        (sdcam.make_stack, {"threads": 0}, "`threads`"),
        (sdcam.light_curve, {}, "either `stars`"),
        (sdcam.light_curve, {"stars": [(1, 2, 3)]}, "column and row"),
        (sdcam.light_curve, {"apertures": [(0, 0, 4, 4)], "radius": 3}, "only with `stars`"),
        (sdcam.find_events, {"sensitivity": 12}, "`sensitivity` = 12"),
        (sdcam.find_events, {"sensitive": 2}, "choose from sensitivity"),
    ],
)
def test_errors_name_arguments_and_not_flags(record, function, options, cause):
    record(count=2)
    with pytest.raises(sdcam.Error, match=cause) as raised:
        function(sdcam.open("night.sdc"), **options)
    assert "--" not in str(raised.value)


def test_a_name_in_backticks_is_not_taken_for_an_argument(run):
    run("stack `id`.sdc -o out.npy", fails="`id`.sdc does not exist")


def test_night_passes_on_how_to_read_its_masters(record, run):
    record(count=4)
    np.save("dark.npy", np.full((24, 32), 70 / 1000, np.float32))
    run("night night.sdc -o morning --dark dark.npy --dark-scale 1000")
    (stack,) = sdcam.read_files("morning/stack.fits")
    assert stack.image.mean() == pytest.approx(150 - 70, abs=1)


def test_files_are_read_as_arrays():
    images = np.random.default_rng(0).integers(0, 1024, (2, 6, 8), np.uint16)
    images.tofile("dump.raw")
    shots = list(sdcam.read_files(["dump.raw"], size=(8, 6), format="SBGGR10", black_level=64))
    assert ([shot.image for shot in shots] == images).all()
    assert (shots[1].cfa, shots[1].metadata.black_levels) == ("BGGR", (64,) * 4)
    with pytest.raises(sdcam.Error, match="`size`"):
        list(sdcam.read_files("dump.raw"))


def test_frames_whose_times_are_floats_can_still_be_combined():
    images, metadata = np.full((3, 8, 8), 5, np.uint8), sdcam.Metadata(timestamp_ns=1.7e18)
    frames = (sdcam.encode(image, step=1, metadata=metadata) for image in images)
    assert (sdcam.stack(frames, reject=True) == 5).all()
