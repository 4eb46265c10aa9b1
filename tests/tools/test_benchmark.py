from tools.benchmark.__main__ import main


def test_the_table_tells_lossless_codecs_from_quantizers(capsys):
    main(["--size", "160", "120", "--rounds", "1"])
    cells = [line.split(" | ") for line in capsys.readouterr().out.splitlines()]
    errors = {row[0][2:]: (float(row[4]), float(row[5])) for row in cells[4:16]}

    for name in ("zstd level 1", "Rice", "JPEG XL effort 1, lossless", "lossless JPEG"):
        assert errors[name] == (0, 0)
    assert errors["**ΣΔ `temporal`, 3 bits**"][1] < errors["dithered rounding, 3 bits"][1] / 3
    assert errors["dithered rounding, 3 bits"][1] < errors["rounding, 3 bits"][1]
