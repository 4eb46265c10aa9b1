import shutil

import cv2
import numpy as np
import pytest
import skimage.data

from tools import neon_cycles, tune_fast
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
            assert all(0 < float(cycles) < 10 * loop.passes for cycles in rows[loop.name][2:])


def test_tuning_mends_a_spoiled_schedule(monkeypatch):
    monkeypatch.setattr(tune_fast, "CROPS_A_SIDE", 3)
    kind, (stages, halo) = tune_fast.KINDS["quick_2d"], tune_fast.built_in("quick_2d")
    stages[:, tune_fast.PULLS] /= 4
    pictures = [skimage.data.camera() / 255]
    fitted = tune_fast.fit(kind, stages, halo, pictures, rounds=5)
    unseen = tune_fast.Batch(kind, pictures, np.random.default_rng(1))
    assert unseen.errors(fitted, halo).std() < 0.9 * unseen.errors(stages, halo).std()
    assert not fitted[:, tune_fast.PULLS][stages[:, tune_fast.PULLS] == 0].any()


def test_tuning_writes_only_its_own_schedule_as_the_library_reads_it():
    source = (neon_cycles.CSRC / "src/fast/schedules.c").read_text()
    stages, _ = tune_fast.built_in("quick_2d")
    assert tune_fast.rewritten(source, "quick_2d", stages) == source
    changed = tune_fast.rewritten(source, "quick_2d", 2 * stages).splitlines()
    assert len(set(changed) - set(source.splitlines())) == len(stages)
