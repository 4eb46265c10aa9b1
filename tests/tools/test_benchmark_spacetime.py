from tools.benchmark import spacetime


def test_the_benchmark_times_each_job_and_judges_each_target(capsys):
    spacetime.main(["--size", "64", "64", "--rounds", "1"])
    report = capsys.readouterr().out
    assert "| encode from CSI2P |" in report
    assert report.count("| met |") + report.count("| MISSED |") == 6
