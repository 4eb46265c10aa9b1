import re

import numpy as np
import pytest
from PIL import Image

import sdcam
from sdcam.cli.main import main
from sdcam.export.sheet import Panel, Row


def scores(text):
    return [float(score) for score in re.findall(r"([\d.]+) dB", text)]


@pytest.fixture
def photo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y, x = np.mgrid[:90, :120]
    image = np.dstack([2 * x, 2 * y + 40, x + y]).astype(np.uint8)
    Image.fromarray(image).save("été.png")
    return image


def test_the_demo_needs_nothing(tmp_path, cli):
    printed = cli("demo").stdout
    rounded_stack, shaped_stack, rounded_star, shaped_star = scores(printed)
    assert shaped_stack < 0.2 < 1 < rounded_stack
    assert shaped_star < 0.25 < 1 < rounded_star
    rounded_rate, rate = map(float, re.findall(r": ([\d.]+) bits  ", printed))
    assert rate <= rounded_rate < rate + 0.1 < 2.3
    path = tmp_path / "sdcam-demo/demo.sdc"
    with sdcam.open(path) as recording:
        assert recording[0].codec.scheme == "spacetime"
        assert 8 * path.stat().st_size / recording.array.size == pytest.approx(rate, abs=0.006)
    assert sorted(path.name for path in (tmp_path / "sdcam-demo").iterdir()) == [
        "demo.png",
        "demo.sdc",
    ]
    assert np.array(Image.open(tmp_path / "sdcam-demo/demo.png")).std() > 20


def test_bits_ask_for_the_fixed_rate(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sdcam.demo.run.sky_row", lambda: Row([Panel(np.zeros((1, 1)))]))
    assert main(["demo", "--bits", "3", "-o", str(tmp_path)]) == 0
    rounded, shaped, rounded_stack, shaped_stack = scores(capsys.readouterr().out)
    assert shaped > rounded + 5
    assert shaped_stack > rounded_stack + 15


def test_the_stated_figures_are_those_of_the_recording(photo, tmp_path, capsys):
    assert main(["demo", "été.png", "-o", "a/b", "--bits", "4"]) == 0
    printed = capsys.readouterr().out
    with sdcam.open("a/b/demo.sdc") as recording:
        error = np.mean((sdcam.decode(recording[0]) - photo) ** 2)
    assert scores(printed)[1] == pytest.approx(10 * np.log10(255**2 / error), abs=0.06)
    assert f"{8 * (tmp_path / 'a/b/demo.sdc').stat().st_size / photo.size:.2f} bits" in printed


def test_a_second_run_overwrites_nothing_unasked(photo, tmp_path):
    mine = tmp_path / "demo.png"
    mine.write_text("mine")
    for _ in range(2):
        assert main(["demo", "été.png", "-o", "."]) == 0
    assert mine.read_text() == "mine"
    assert (tmp_path / "demo-2.png").exists()
    assert (tmp_path / "demo-3.png").exists()
    assert main(["demo", "été.png", "-o", ".", "--force"]) == 0
    assert Image.open(mine).width > 1000


@pytest.mark.parametrize("shape", [(1, 1), (2, 900), (900, 2)])
def test_a_flat_picture_of_any_shape(photo, shape):
    np.save("flat.npy", np.zeros(shape, np.uint16))
    assert main(["demo", "flat.npy"]) == 0


def test_a_bad_picture_leaves_no_folder(photo, tmp_path):
    np.save("nan.npy", np.full((4, 4), np.nan))
    assert main(["demo", "nan.npy"]) == main(["demo", "missing.png"]) == 1
    assert not (tmp_path / "sdcam-demo").exists()
