import shutil

import cv2
import numpy as np
import pytest

import sdcam
from tools import neon_cycles
from tools.benchmark import fast


def table_rows(text):
    rows = [line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("| ")]
    return {row[0]: row[1:] for row in rows}


def test_the_benchmark_scores_decoding_above_the_values(tmp_path, capsys):
    y, x = np.mgrid[:32, :40]
    for folder, peak in (("photo", 200), ("lowlight", 40)):
        (tmp_path / folder).mkdir()
        image = peak * (0.6 + 0.4 * np.sin(x / 5) * np.cos(y / 7))
        cv2.imwrite(str(tmp_path / folder / f"{folder}.png"), image.astype(np.uint8))
    fast.main(["--data", str(tmp_path), "--rounds", "1", "--size", "64", "48"])
    rows = table_rows(capsys.readouterr().out)
    for name in fast.KINDS:
        assert float(rows[name][1]) > float(rows[name][0])
    assert {"photo", "lowlight", "64×48"} <= rows.keys()


@pytest.mark.skipif(
    not (shutil.which("llvm-mca") and shutil.which(neon_cycles.COMPILER)),
    reason="needs llvm-mca and a cross compiler",
)
def test_every_neon_loop_is_found_and_estimated(capsys):
    neon_cycles.main([])
    output = capsys.readouterr().out
    assert output.startswith("Estimated")
    rows = table_rows(output)
    for source in neon_cycles.SOURCES:
        for loop in source.loops:
            assert all(0 < float(cycles) < 10 for cycles in rows[loop.name][2:])


def test_the_committed_schedules_do_in_c_what_they_do_in_floating_point():
    torch = pytest.importorskip("torch")
    from tools import tune_fast

    source = (neon_cycles.CSRC / "src/fast/schedules.c").read_text()
    body = source.split("first_2d[] = {")[1].split("};")[0]
    numbers = np.array(body.translate(str.maketrans("{},", "   ")).split(), np.float32)
    stages = torch.from_numpy(numbers).reshape(-1, 14)
    schedule = tune_fast.Schedule(tune_fast.KINDS[0])
    schedule.stage = lambda index: stages[index].split([1, 1, 4, 4, 4])

    y, x = np.mgrid[:80, :80]
    image = np.random.default_rng(0).normal(2.5 + np.sin(x / 5) + (y > 40), 0.05)
    frame = sdcam.encode(image, window=(0, 5))
    expected = schedule.decode(torch.from_numpy(frame.values())[None].float())[0].numpy()
    assert np.abs(sdcam.decode(frame) - expected)[20:-20, 20:-20].mean() < 0.004


def test_tuning_writes_a_schedule_that_it_has_changed():
    pytest.importorskip("torch")
    from tools import tune_fast

    kind = tune_fast.Kind("short", (1, 1), 2)
    pictures = [np.add.outer(np.linspace(0, 0.5, 200), np.linspace(0, 0.5, 200))]
    fitted = tune_fast.c_definition(tune_fast.fit(kind, pictures, rounds=3))
    assert "sdc_short_schedule = {short, 2}" in fitted
    assert fitted != tune_fast.c_definition(tune_fast.Schedule(kind))
