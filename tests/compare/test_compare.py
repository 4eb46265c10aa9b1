import cv2
import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.compare.equal_rate import rounding_ladder
from sdcam.compare.report import report, step_verdicts, verdicts
from sdcam.compare.trials import Score, contenders, run_trial, take_sample
from sdcam.sources.base import Shot


def burst(count=32, shape=(48, 64), noise=2):
    ramp = np.broadcast_to(np.linspace(20, 380, shape[1]), (count, *shape))
    return np.random.default_rng(0).normal(ramp, noise).round().clip(0).astype(np.uint16)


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


def test_at_a_step_the_errors_and_rates_are_those_that_theory_gives():
    images = burst(16, (96, 128), noise=8)
    sample = take_sample(map(Shot, images), 64)
    scores = {each[1]: run_trial(sample, each).score for each in contenders([], ["auto"])}
    step = scores["temporal"].step
    assert step == pytest.approx(16, rel=0.15)
    assert scores["temporal"].stack == pytest.approx(step / 12**0.5 / 16, rel=0.05)
    assert scores["rounding"].stack == pytest.approx(step / 12**0.5 / 4, rel=0.05)
    sizes = [sdcam.encode(image, step=step).nbytes for image in images]
    assert scores["2d"].rate == pytest.approx(8 * sum(sizes) / images.size, rel=0.02)
    assert not sample.moves()
    assert take_sample([Shot(images[0]), Shot(images[1, :, ::-1])], 2).moves()


def test_spacetime_pays_for_its_references_as_its_recording_does(tmp_path):
    random = np.random.default_rng(0)
    images = random.normal(random.uniform(500, 4000, (192, 256)), 5, (16, 192, 256)).astype("u2")
    np.save(tmp_path / "in.npy", images)
    path = tmp_path / "a.sdc"
    assert main(["encode", str(tmp_path / "in.npy"), "-o", str(path), "--scheme", "spacetime"]) == 0
    score = run_trial(take_sample(map(Shot, images), 64), ("auto", "spacetime")).score
    assert score.rate == pytest.approx(8 * path.stat().st_size / images.size, rel=0.02)


@pytest.mark.parametrize("scale", [1, 16, 0.01])
def test_rounding_is_tried_on_both_sides_of_every_rate(scale):
    sample = take_sample(map(Shot, burst(2, (96, 128), noise=8) * scale), 64)
    scores = [run_trial(sample, each).score for each in contenders([], ["8sigma"])]
    rungs = [trial.score for trial in rounding_ladder(sample, scores)]
    assert scores[-1].rate < min(score.rate for score in scores[1:-1])
    assert sum(rung.rate >= max(score.rate for score in scores) for rung in rungs) == 2
    assert scale < 1 or all(rung.step % scale == 0 for rung in rungs)


@pytest.mark.parametrize(
    ("bits_of_2d", "outcome"),
    [
        (2.0, "2d wins: 3.00 against 4.00 for plain rounding, both at 2.00 bits"),
        (2.5, "2d and plain rounding tie"),
        (2.75, "plain rounding wins: 2.50 against 3.00 for 2d, both at 2.75 bits"),
    ],
)
def test_a_smaller_error_that_costs_more_bits_need_not_win(bits_of_2d, outcome):
    rows = [("rounding", "8", 4, 2), ("2d", "8", 3, bits_of_2d), ("rounding", "4", 2, 3)]
    scores = [Score(*row[:3], None, None, row[3] / 8, step=float(row[1])) for row in rows]
    assert outcome in step_verdicts(scores)[0]


def test_steps_and_their_cap_from_the_command_line(tmp_path, capsys):
    def compare(*flags, status=0):
        files = [tmp_path / "in.npy", "-o", tmp_path / "sheet.png", "--force"]
        assert main(["compare", *map(str, files), *flags]) == status
        text = "".join(capsys.readouterr())
        return text, [line.split() for line in text.splitlines()]

    np.save(tmp_path / "in.npy", burst(4, (96, 128), noise=8))
    fixed, _ = compare("--bits", "3", "--step", "none")
    both, _ = compare("--bits", "3")
    assert "--step" not in fixed and both.endswith(fixed.partition("\n\n")[2])
    assert "spacetime" in next(line for line in both.splitlines() if line.startswith("For "))
    assert "For the stack at step auto, temporal wins" in both

    text, rows = compare("--step", "2,40", "--max-bits", "3")
    capped = [row for row in rows if row[:1] == ["2"] and row[2].endswith("*")]
    assert [2.5 < float(row[3]) <= 3 for row in capped] == [True] * 5
    assert "dithered" not in text and ["40", "2d", "40"] in [row[:3] for row in rows]

    assert "No 2d at step auto" in compare("--step", "auto", "--curve", "sqrt")[0]
    assert "cannot be met" in compare("--step", "auto", "--max-bits", "0.7", status=1)[0]
    assert "above 0" in compare("--step", "auto,0", status=1)[0]
    assert "--window" in compare("--step", "4", "--window", "full", status=1)[0]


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
