from tools.benchmark import best as benchmark_best


def test_the_benchmark_prints_its_tables(capsys):
    benchmark_best.main(["--side", "16", "--scheme", "column"])
    output = capsys.readouterr().out
    assert output.count("\n| --- |") == 2
    assert "| phantom |" in output
