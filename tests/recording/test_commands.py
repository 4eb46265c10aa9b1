"""info, verify and repair."""

import json
import math
import sys
from dataclasses import replace

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from tests.recording.samples import as_bytes, flip, frame, frame_entries, overwrite, write

EVENING = 1_772_400_600 * 10**9


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sdcam.recording.summary.CHUNK_FRAMES", 4)

    def run(*arguments, status=0):
        assert main(list(arguments)) == status
        output = capsys.readouterr()
        assert len(output.err.splitlines()) == status
        return output.out + output.err

    return run


@pytest.fixture
def night(tmp_path):
    """Ten frames at 2 a second. The clock jumps an hour at the 4th, and the camera restarts."""
    items = []
    for number in range(10):
        since_boot = number % 7 * 500_000_000
        wall = EVENING + 1 + number * 500_000_000 + (number >= 3) * 3600 * 10**9
        times = {"timestamp_ns": wall, "sensor_timestamp_ns": since_boot}
        made = frame(number, sequence=number % 7, exposure_s=0.01 * (number + 1), **times)
        items.append(replace(made, clipped=6 * (number in (2, 8))))
    items[4:4] = [sdcam.Drop(3, "queue full"), sdcam.Drop(2, "sensor")]
    return write(tmp_path / "night.sdc", [*items, sdcam.Drop(1, "sensor")])


def test_info_shows_a_night_at_a_glance(run, night):
    found = json.loads(run("info", "night.sdc", "--json"))
    expected = {
        "frames": 10,
        "dropped": 6,
        "dropped_by_cause": {"queue full": 3, "sensor": 3},
        "bytes": night.stat().st_size,
        "first_timestamp_ns": EVENING + 1,
        "last_timestamp_ns": EVENING + 1 + 3_604_500_000_000,
        "duration_s": 4.0,
        "fps": 2.0,
        "restarts": 1,
        "clock_jumps": 1,
        "exposure_s": [0.01, 0.1],
        "gain": None,
        "clipped": 12,
        "clipped_frames": 2,
        "gaps": [],
    }
    assert {name: found[name] for name in expected} == expected
    text = run("info", "night.sdc")
    for part in ("7x6 grey uint8, 2d at 3 bits", "2026-03-01 21:30:00", "12 samples in 2 frames"):
        assert part in text


def test_info_counts_formats_and_unbroken_runs(run, tmp_path):
    encoder = sdcam.Encoder(scheme="temporal")
    frames = [encoder.encode(np.zeros((4, 4), np.uint8)) for _ in range(9)]
    frames += [encoder.encode(np.zeros((4, 6), np.uint8)) for _ in range(2)]
    del frames[6]
    write(tmp_path / "a.sdc", frames)
    found = json.loads(run("info", "a.sdc", "--json"))
    assert found["runs"] == 3
    assert [(each["shape"], each["frames"]) for each in found["formats"]] == [
        ([4, 4], 8),
        ([4, 6], 2),
    ]


def test_info_keeps_odd_values_out_of_json_and_terminals(run, tmp_path):
    write(tmp_path / "a.sdc", [frame(0, gain=math.nan, exposure_s=math.inf, camera="\x1b[2J\nx")])
    write(tmp_path / "empty.sdc", [])
    assert "from ?[2J?x" in run("info", "a.sdc")
    assert json.loads(run("info", "a.sdc", "--json"), parse_constant=pytest.fail)["gain"] is None
    assert json.loads(run("info", "empty.sdc", "--json"))["frames"] == 0
    assert "frames    0" in run("info", "empty.sdc")


def test_info_plots_on_request(run, night, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib.figure", None)
        assert "pip install" in run("info", "night.sdc", "--plot", "n.svg", status=1)
    pytest.importorskip("matplotlib")
    run("info", "night.sdc", "--plot", "n.svg")
    drawing = (night.parent / "n.svg").read_text()
    assert "exposure (s)" in drawing and "dropped so far" in drawing and "gain" not in drawing
    assert "--force" in run("info", "night.sdc", "--plot", "n.svg", status=1)
    assert ".png" in run("info", "night.sdc", "--plot", "n.txt", status=1)


def test_repair_keeps_what_is_sound_and_counts_the_rest(run, night):
    assert "whole: 10 frames, 6 dropped" in run("verify", "night.sdc")
    originals, entries = list(map(as_bytes, sdcam.open(night))), frame_entries(night)
    flip(night, entries[1].end - 1)
    flip(night, entries[2].offset)
    overwrite(night, entries[7].offset, bytes(50))
    damaged = night.read_bytes()
    assert "damaged in 3 places" in run("verify", "night.sdc", status=1)
    assert run("repair", "night.sdc", "-o", "b.sdc").endswith("kept 8 frames in b.sdc; lost 2\n")
    assert "whole: 8 frames, 8 dropped" in run("verify", "b.sdc")
    del originals[7], originals[1]
    assert list(map(as_bytes, sdcam.open("b.sdc"))) == originals
    assert night.read_bytes() == damaged


def test_repair_never_touches_its_input(run, night, tmp_path):
    before = night.read_bytes()
    (tmp_path / "alias.sdc").symlink_to(night)
    for source, output in [("night.sdc",) * 2, ("alias.sdc", "night.sdc"), (".", "new.sdc")]:
        assert "elsewhere" in run("repair", source, "-o", output, "--force", status=1)
    write(tmp_path / "other.sdc", [])
    assert "--force" in run("repair", "night.sdc", "-o", "other.sdc", status=1)
    assert night.read_bytes() == before


def test_repair_writes_nothing_if_nothing_is_left(run, night):
    night.write_bytes(night.read_bytes()[:60])
    assert "no frame" in run("repair", "night.sdc", "-o", "b.sdc", status=1)
    assert list(night.parent.iterdir()) == [night]
