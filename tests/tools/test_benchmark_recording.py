from tools import benchmark_recording


def test_it_reports_each_figure(capsys):
    benchmark_recording.main(["--frames", "20", "--rounds", "1"])
    report = capsys.readouterr().out
    assert all(part in report for part in ("| sdcam info |", "[-1] |", "bytes", "GB/s"))
