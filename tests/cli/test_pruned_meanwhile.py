"""A camera deletes its old segments while a command reads them."""

import os
import shutil

import numpy as np
import pytest

from sdcam.cli.main import main
from sdcam.recording.walk import RecordFile
from tests.daemon.test_deep_and_trigger import SHAPE, record, shot


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder, (y, x) = tmp_path_factory.mktemp("night"), np.indices(SHAPE)
    places = [(15, 10), (50, 12), (80, 9), (30, 38), (70, 40), (12, 30)]
    stars = sum(900 * np.exp(-((x - u) ** 2 + (y - v) ** 2) / 3) for u, v in places)
    shots = [shot(number, (20,)) for number in range(40)]
    for each in shots:
        each.image[:] += stars.astype(np.uint16)
    record(folder, shots, step="auto", segment_size="15kB")
    return folder


@pytest.mark.parametrize(
    "command",
    [
        "photometry night --star 15,10 -o out/a.csv",
        "events night -o out/a.csv --pictures out/pictures",
        "decode night -o out/%04d.npy",
    ],
)
def test_it_ends_with_a_warning_or_one_line(night, tmp_path, monkeypatch, capsys, command):
    opened, moment, start = [], 0, RecordFile.__init__

    def open_after_pruning(self, path, *arguments):
        opened.append(path)
        if len(opened) == moment:
            for old in sorted(tmp_path.glob("night/*.sdc"))[:-1]:
                old.unlink()
        start(self, path, *arguments)

    def run():
        for folder in tmp_path.iterdir():
            shutil.rmtree(folder)
        shutil.copytree(night, "night", copy_function=os.link)
        (tmp_path / "out").mkdir()
        opened.clear()
        return main(command.split())

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(RecordFile, "__init__", open_after_pruning)
    assert run() == 0
    for moment in np.linspace(1, len(opened), 6, dtype=int):  # noqa: B007
        assert run() in (0, 1)
        assert "No such file" not in capsys.readouterr().err
