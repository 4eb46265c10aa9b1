import cv2
import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.compare.report import report, verdicts
from sdcam.compare.trials import Score, contenders, run_trial, take_sample
from sdcam.sources.base import Shot


def burst(count=32, shape=(48, 64), noise=2):
    ramp = np.broadcast_to(np.linspace(20, 380, shape[1]), (count, *shape))
    return np.random.default_rng(0).normal(ramp, noise).round().astype(np.uint16)


def test_the_errors_are_those_that_theory_gives():
    images = burst()
    sample = take_sample(map(Shot, images), 64)
    scores = {each[1]: run_trial(sample, each, (0, 400)).score for each in contenders([2])}
    step = 400 / 3
    assert scores["dithered"].frame == pytest.approx(step / 6**0.5, rel=0.1)
    assert scores["dithered"].stack == pytest.approx(step / 6**0.5 / 32**0.5, rel=0.1)
    assert scores["temporal"].stack == pytest.approx(step / 12**0.5 / 32, rel=0.1)
    rounded = (images // 100 * 100 + 50).mean(axis=0)
    assert scores["rounding"].stack == pytest.approx(
        (rounded - images.mean(axis=0)).std(), rel=0.02
    )
    assert {score.bytes_a_sample for score in scores.values()} == {0.25}
    assert sample.noise() == pytest.approx(2, rel=0.05)
    text = report(sample, list(scores.values()), fps=1000)
    assert "For the stack at 2 bits, temporal wins" in text
    assert "0.768" in text  # 48 * 64 * 1000 / 4 bytes a second


@pytest.mark.parametrize(
    ("rounding", "dithered", "outcome"),
    [
        (0.5, 2, "plain rounding wins: 0.500 against 1.00 for 2d"),
        (2, 0.5, "dithered rounding wins"),
        (1.01, 2, "2d and plain rounding tie"),
        (3, 2, "2d wins: 1.00 against 2.00 for dithered rounding"),
    ],
)
def test_the_verdict_names_the_winner(rounding, dithered, outcome):
    errors = {"rounding": rounding, "dithered": dithered, "2d": 1, "column": 4}
    (line,) = verdicts([Score(name, 4, error, None, None, 0.5) for name, error in errors.items()])
    assert outcome in line


def test_rounding_wins_on_a_frame_of_noise(tmp_path, capsys):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8))
    sheet = tmp_path / "sheet.png"
    command = ["compare", str(tmp_path / "noise.npy"), "--bits", "3", "-o", str(sheet)]
    assert main(command) == 0
    assert "For one frame at 3 bits, plain rounding wins" in capsys.readouterr().out
    assert cv2.imread(str(sheet)).std() > 10
    assert main(command) == 1
    assert "--force" in capsys.readouterr().err


@pytest.mark.parametrize("shape", [(2, 1, 1, 1), (3, 5, 7), (2, 17, 9, 3)])
def test_tiny_and_odd_frames_get_a_sheet(tmp_path, shape):
    np.save(tmp_path / "in.npy", np.random.default_rng(0).random(shape))
    arguments = [tmp_path / "in.npy", "--bits", "1,2", "-o", tmp_path / "sheet.jpg"]
    assert main(["compare", *map(str, arguments), "--curve", "sqrt"]) == 0
    assert (tmp_path / "sheet.jpg").exists()


def test_large_frames_are_cropped_on_the_mosaic_and_mixed_ones_refused():
    image = np.tile(np.array([[1, 2], [3, 4]], np.uint8), (4, 1001))
    sample = take_sample([Shot(image, "RGGB")], 1)
    assert sample.images[0].shape == (8, 1536)
    assert sample.images[0][:2, :2].tolist() == [[1, 2], [3, 4]]
    with pytest.raises(sdcam.Error, match="different kinds"):
        take_sample([Shot(image), Shot(image.T)], 2)
