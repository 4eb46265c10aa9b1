from tools.benchmark_solve import main


def test_every_solve_is_timed_and_its_gap_covers_the_true_one(capsys):
    main(["--quick", "--rounds", "1"])
    _, _, beside_highs, _, alone, sensor = capsys.readouterr().out.split("\n\n")

    rows = [line.split(" | ") for line in beside_highs.splitlines()[2:]]
    assert len(rows) == 4
    assert all(float(row[3]) <= float(row[2]) <= 1e-3 for row in rows)
    assert "class 3" in alone
    assert "mosaic" in sensor
