import shutil

import numpy as np
import pytest

from tools import neon_cycles
from tools.benchmark import frames, recording, rivals, round_trips, solve
from tools.benchmark.__main__ import main
from tools.benchmark.codecs import DitheredRice, JpegLs, Ours, rate_of
from tools.benchmark.frames import load_scene


def test_every_part_prints_its_targets(capsys):
    main(
        ["--size", "64", "64", "--rounds", "1", "--only", "burst", "sky", "lab", "coder", "encoder"]
    )
    report = capsys.readouterr().out
    assert report.count("| target |") == 5
    rows = [line.split(" | ") for line in report.splitlines() if "lossless |" in line]
    errors = [row[2:6] for row in rows if len(row) == 7 and row[0].endswith("lossless")]
    assert errors == [["0.00"] * 4] * 9


def test_jpeg_ls_stands_beside_the_photographs(capsys):
    main(["--only", "photographs"])
    ours, *others = [line.split(" | ") for line in capsys.readouterr().out.splitlines()[6:]]
    assert float(ours[1]) == 3
    assert min(float(row[2][:-2]) for row in others) > float(ours[2][:-2]) > 25


@pytest.mark.parametrize(
    ("codec", "stack_db", "star_db"),
    [
        # A step of 2σ adds a third of the noise's power: as white noise,
        (lambda: DitheredRice(20), 1.25, 1.25),
        # or twice over, but cancelling in time,
        (lambda: Ours(step=20, scheme="temporal"), 0.09, 2.18),
        # or four times over, but at frequencies that a star lacks.
        (lambda: Ours(step=20), 3.68, 0.07),
    ],
)
def test_the_losses_are_those_of_theory(codec, stack_db, star_db):
    truth = np.full((128, 128), 640, np.float32)
    random = np.random.default_rng(0)
    images = [random.normal(truth, 10).round().astype(np.uint16) for _ in range(16)]
    burst = frames.Burst("flat", images, None, truth)
    noises = [frames.Burst("", images, None).noise(image) for image in images]
    assert np.mean(noises) == pytest.approx(10, rel=0.02)
    score = rivals.score(round_trips.by_frame(burst, codec()), burst, noises)
    assert (score.stack, score.star_db) == pytest.approx((stack_db, star_db), rel=0.08, abs=0.04)


@pytest.mark.parametrize("rival", [round_trips.sz3, round_trips.sperr])
def test_whole_stacks_meet_the_rate_and_come_back_in_order(rival):
    burst = frames.town((96, 64), 16)
    trip = rival(burst, 3)
    assert trip.bits == pytest.approx(3, abs=0.05)
    assert np.std(np.subtract(list(trip.pictures), burst.images) / burst.noise(burst.truth)) < 1.1


def test_our_rate_includes_references():
    (burst,) = frames.laboratory(None, (96, 64))
    bits, recorded, _ = round_trips.record(burst, scheme="spacetime")
    references = {frame.reference for frame in recorded} - {None}
    least = sum(frame.nbytes for frame in recorded) + sum(len(each.data) for each in references)
    assert references and bits > 8 * least / np.size(burst.images)


def test_the_nearest_settings_lie_on_each_side_of_the_rate():
    burst = frames.town((96, 64), 1)
    nears = sorted(rivals.nearest(range(1, 128), JpegLs, burst, 3.5))
    more, fewer = (rate_of(JpegLs(near), burst.images[0], burst.cfa) for near in nears)
    assert nears[1] == nears[0] + 1
    assert more >= 3.5 >= fewer


@pytest.mark.skipif(not shutil.which(neon_cycles.COMPILER), reason="needs the cross compiler")
@pytest.mark.parametrize("source", neon_cycles.SOURCES, ids=lambda source: source.path)
def test_the_estimated_loops_still_exist(source):
    neon_cycles.compile_probes(source, "-fsyntax-only", "-Werror=implicit-function-declaration")


def test_a_folder_of_ones_own_frames_fills_the_scene(tmp_path):
    image = np.random.default_rng(0).integers(0, 2**14, (31, 45), np.uint16)
    np.save(tmp_path / "frame.npy", image)
    scene = load_scene(tmp_path, (100, 70))
    assert (scene.mosaic.shape, scene.depth) == ((70, 100), 12)
    assert np.array_equal(scene.mosaic[30:60, :44], image[:30, :44] >> 2)


def test_the_recordings_benchmark_reports_each_figure(capsys):
    recording.main(["--frames", "20", "--rounds", "1"])
    report = capsys.readouterr().out
    assert all(part in report for part in ("| sdcam info |", "[-1] |", "bytes", "GB/s"))


def test_every_solve_is_timed_and_its_gap_covers_the_true_one(capsys):
    solve.main(["--quick", "--rounds", "1"])
    _, _, beside_highs, _, alone, sensor = capsys.readouterr().out.split("\n\n")

    rows = [line.split(" | ") for line in beside_highs.splitlines()[2:]]
    assert len(rows) == 4
    assert all(float(row[3]) <= float(row[2]) <= 1e-3 for row in rows)
    assert "class 3" in alone
    assert "mosaic" in sensor
