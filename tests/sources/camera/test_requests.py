"""A script's own picamera2, recorded with `sdcam.record`."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sdcam
from sdcam.recording.summary import summarise
from tests import fake_pi
from tests.test_docs import examples

GUIDE = Path(__file__).parents[3] / "docs/laboratory.md"


@pytest.mark.parametrize("model", ["pi4", "pi5"])
def test_the_guide_measures_the_sensors_gain(model, tmp_path, monkeypatch):
    fake_pi.plug_in(monkeypatch, model=model, light=12.0, electrons_per_count=2.5)
    script = "\n".join(text for _, text in examples(GUIDE, "py"))
    script = script.replace('follow("sweep")', 'follow("sweep", patience_s=0)')
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert float(re.match(r"gain: (\S+)", done.stdout)[1]) == pytest.approx(2.5, rel=0.02)
    _, exposure_s, trace = np.loadtxt(tmp_path / "trace.csv", delimiter=",").T
    assert trace == pytest.approx(exposure_s * trace.sum() / exposure_s.sum(), rel=0.03, abs=8)
    followed = np.loadtxt(done.stdout.splitlines()[1:])[:, 1]
    assert np.ptp(followed - trace) < 1e-6


@pytest.fixture
def script(pi, picamera2):
    """Starts a camera as a script would, and gives a function that takes the next request."""
    cameras = []

    def start(**configuration):
        cameras.append(camera := picamera2.Picamera2())
        controls = {"ExposureTime": 10_000, "AnalogueGain": 2.0, "ColourGains": (1.5, 2.0)}
        camera.start(camera.create_video_configuration(controls=controls, **configuration))
        return lambda: camera.wait(camera.capture_request(wait=False), timeout=5)

    yield start
    for camera in cameras:
        camera.close()


@pytest.mark.parametrize(
    ("model", "name"), [("pi4", "SGRBG12_CSI2P"), ("pi4", "SGRBG12"), ("pi5", "SGRBG12")]
)
def test_a_request_is_taken_as_it_is(pi, script, tmp_path, model, name):
    pi.plug(model=model)
    take = script(raw={"format": name})
    with sdcam.record(tmp_path, step=1, min_free=0) as recorder:
        for number in range(6):
            request = take()
            if number not in (2, 3):
                recorder.add(
                    request, metadata=sdcam.Metadata(temperature_c=0.0, extra={"n": number})
                )
            request.release()
        with pytest.raises(sdcam.Error, match="released"):
            recorder.add(request)

    recording = sdcam.open(tmp_path)
    table = recording.table()
    assert list(table["sequence"]) == list(table["n"]) == [0, 1, 4, 5]
    assert summarise(recording).left_out == {"not added by the script": 2}
    frame = recording[0]
    np.testing.assert_array_equal(frame.values()[1:], pi.camera.stream.image[1:])
    known = frame.metadata
    assert (frame.cfa, known.camera, known.gain, known.temperature_c) == ("GRBG", "tiny", 2, 0)
    assert (known.black_levels, known.white_level) == ((257, 256, 259, 258), 4095)
    assert known.exposure_s == pytest.approx(0.01, abs=2e-5)


def test_a_pi_5s_default_format_is_taken_with_a_warning(pi, script, tmp_path, caplog):
    pi.plug("imx477", model="pi5")
    request = script(raw={"size": (2028, 1080)})()
    with sdcam.record(tmp_path, step=1, min_free=0) as recorder:
        frame = recorder.add(request)
    request.release()
    assert frame.shape[0] == 1080 and frame.metadata.white_level == 4095
    assert re.search(r"PISP_COMP1, which has already lost detail.*SBGGR12", caplog.text)


def test_a_request_needs_a_raw_stream(script, tmp_path):
    request = script()()
    request.config["raw"] = None  # The simulated camera cannot do without one.
    with sdcam.record(tmp_path) as recorder, pytest.raises(sdcam.Error, match="no raw stream"):
        recorder.add(request)
    request.release()
