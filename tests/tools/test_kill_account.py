from tools import kill_account


def test_frames_left_out_are_still_counted_on_the_host_after_kills(capsys):
    assert kill_account.main(["--kills", "2", "--seed", "1"]) == 0
    assert "'left out'" in capsys.readouterr().out
