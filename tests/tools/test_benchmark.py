import numpy as np

from tools.benchmark import recording, solve
from tools.benchmark.__main__ import main
from tools.benchmark.frames import load_scene


def test_the_table_tells_lossless_codecs_from_quantizers(capsys):
    main(["--size", "160", "120", "--rounds", "1"])
    cells = [line.split(" | ") for line in capsys.readouterr().out.splitlines()]
    errors = {row[0][2:]: (float(row[4]), float(row[5])) for row in cells[4:16]}

    for name in ("zstd level 1", "Rice", "JPEG XL effort 1, lossless", "lossless JPEG"):
        assert errors[name] == (0, 0)
    assert errors["**ΣΔ `temporal`, 3 bits**"][1] < errors["dithered rounding, 3 bits"][1] / 3
    assert errors["dithered rounding, 3 bits"][1] < errors["rounding, 3 bits"][1]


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
