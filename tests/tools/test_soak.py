import re

import numpy as np

import sdcam
from sdcam.codec.raw import unpack
from tools import soak


def test_its_dump_holds_the_frames():
    image = soak.sensor_frames((66, 48), None)[0]
    raw = sdcam.RawBuffer(soak.packed(image, 128), (66, 48), "SBGGR12_CSI2P", stride=128)
    assert np.array_equal(unpack(raw), image)


def test_a_short_run_is_measured(tmp_path, capsys):
    flags = ["--size", "64x48", "--seconds", "0.5", "--trial-seconds", "0"]
    soak.main([*flags, "--folder", str(tmp_path)])
    table = capsys.readouterr().out
    assert int(re.search(r"frames captured \| (\d+)", table)[1]) > 0
    assert 10 < int(re.search(r"peak \| (\d+) MB", table)[1]) < 1000
    assert not list(tmp_path.iterdir())
