import re

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.codec.step_notes import CoarseStepNote


def sky(noise, frames=1):
    return np.random.default_rng(0).normal(500, noise, (frames, 96, 128)).round().astype(np.uint16)


def test_encode_says_once_that_a_fixed_rate_is_coarse(caplog, monkeypatch):
    monkeypatch.setattr("sdcam.codec.encoder._coarse_step", CoarseStepNote())
    (image,) = sky(10)
    sdcam.encode(image, window="auto")
    sdcam.encode(image, step=500)
    sdcam.Encoder().encode(image)
    assert not caplog.text
    steps = [sdcam.encode(image).step for _ in range(3)]
    (record,) = caplog.records
    assert "spacetime" in record.message
    assert int(re.findall(r"(\d+) times", record.message)[0]) == pytest.approx(steps[0] / 10, 0.1)


@pytest.mark.parametrize(
    ("noise", "frames", "flags", "warnings"),
    [
        (0.5, 1, "--bits 3", 1),
        (0.5, 50, "--bits 3", 1),
        (10, 50, "--bits 3", 0),
        (0.5, 5, "--step 1 --scheme spacetime", 0),
        (10, 5, "--scheme spacetime", 0),
    ],
)
def test_a_recording_larger_than_a_lossless_one(tmp_path, caplog, noise, frames, flags, warnings):
    images = sky(noise, frames)
    images[0] = 500 if frames > 5 else images[0]
    np.save(tmp_path / "in.npy", images)
    encode = ["encode", str(tmp_path / "in.npy"), "-o"]
    assert main([*encode, str(tmp_path / "a.sdc"), *flags.split()]) == 0
    advice = re.findall(r"without any loss.* just (.*) and (.*)", caplog.text)
    assert len(advice) == warnings
    for flags in advice:
        assert main([*encode, str(tmp_path / "b.sdc"), *" ".join(flags).split()]) == 0
        assert (tmp_path / "b.sdc").stat().st_size < (tmp_path / "a.sdc").stat().st_size
        assert np.array_equal(np.asarray(sdcam.open(tmp_path / "b.sdc")), images)


def test_record_warns_too(tmp_path, caplog):
    with sdcam.record(tmp_path, scheme="2d", bits=4, window="auto") as recorder:
        for image in sky(0.5, 14):
            recorder.add(image)
    assert caplog.text.count("without any loss") == 1


@pytest.mark.parametrize(("texture", "dimming", "warnings"), [(100, 1, 1), (0, 1, 0), (0, 8, 0)])
def test_record_warns_of_a_misjudged_first_frame(tmp_path, caplog, texture, dimming, warnings):
    pattern = np.random.default_rng(1).normal(0, texture, (96, 128))
    with sdcam.record(tmp_path) as recorder:
        for number, image in enumerate(sky(10, 3)):
            recorder.add((image + pattern) / (dimming if number else 1))
    assert caplog.text.count("first frame's step") == warnings
