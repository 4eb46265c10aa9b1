import sdcam
from sdcam.sources.sim import SimSource
from tools import kill_test
from tools.kill_test import SIZE, WINDOW, Run, faults


def test_synced_frames_survive_a_few_kills(tmp_path, capsys):
    assert kill_test.main(["--kills", "6", "--seed", "1", "--folder", str(tmp_path)]) == 0
    assert "the daemon 3 times and the receiver 3 times" in capsys.readouterr().out


def test_it_notices_each_kind_of_fault():
    frames = [sdcam.encode(s.image, window=WINDOW, cfa=s.cfa) for s in SimSource(SIZE, frames=3)]
    a, b, c = held = [((0, number), frame) for number, frame in enumerate(frames)]
    runs = [Run(0, synced=2)]
    assert faults(held, runs, {(0, 2)}) == []
    assert faults([a, c], runs, set()) == ["run 0 synced 2 frames, and 1 are left"]
    assert faults([a, b, b], runs, set()) == ["(0, 1) follows (0, 1)"]
    assert faults([b, a], runs, set()) == ["(0, 0) follows (0, 1)"]
    assert faults([a, ((0, 1), frames[2])], runs, set()) == ["(0, 1) differs"]
    assert faults([a, b], runs, {(0, 2)}) == ["(0, 2) was spooled, and is missing"]
