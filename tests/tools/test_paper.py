import cv2
import numpy as np
import pytest

from tools.paper.__main__ import main
from tools.paper.pictures import load_pictures


def test_one_command_writes_every_figure_and_the_papers_claims_hold(tmp_path, monkeypatch):
    monkeypatch.setattr("tools.paper.figures.DOTS_PER_INCH", 32)
    main(["-o", str(tmp_path), "--seeds", "3", "--side", "24"])

    figures = "colour dark grey medical noise_shaping patches patches_spectra separated_signals"
    assert {path.stem for path in tmp_path.iterdir()} == {*figures.split(), "signals", "tables"}
    assert all(cv2.imread(str(path)).std() > 10 for path in tmp_path.glob("*.png"))
    table = (tmp_path / "tables.md").read_text(encoding="utf-8").split("\n\n")[1]
    rows = [line.split(" | ") for line in table.splitlines()[2:]]
    paper = [row[4] for row in rows if row[4]]
    assert paper == ["37.00", "37.30", "33.40", "43.90", "56.36", "31.95", "48.83"]
    assert all(float(row[2]) > float(row[5]) for row in rows)
    for first in (3, 6):
        lowest, second, third = (float(row[2]) for row in rows[first : first + 3])
        assert lowest < second < third


def test_an_earlier_run_is_kept(tmp_path):
    (tmp_path / "tables.md").write_text("mine")
    with pytest.raises(SystemExit, match="--force"):
        main(["-o", str(tmp_path)])
    assert (tmp_path / "tables.md").read_text() == "mine"


def test_a_missing_folder_of_pictures_leaves_no_output(tmp_path):
    with pytest.raises(SystemExit, match="does not exist"):
        main(["-o", str(tmp_path / "out"), "--data", str(tmp_path / "nowhere")])
    assert not list(tmp_path.iterdir())


def test_pictures_come_by_name_or_subfolder_or_in_turn(tmp_path):
    (tmp_path / "medical").mkdir()
    ramp = np.arange(30 * 40).reshape(30, 40)
    cv2.imwrite(str(tmp_path / "medical" / "slice.png"), ramp.astype(np.uint16))
    cv2.imwrite(str(tmp_path / "dark.png"), np.full((30, 40, 3), 51, np.uint8))
    cv2.imwrite(str(tmp_path / "cat.png"), np.full((30, 40, 3), 255, np.uint8))

    pictures = load_pictures(tmp_path, 64)
    assert pictures["medical"].image == pytest.approx(ramp / ramp.max())
    assert pictures["dark"].image == pytest.approx(np.full((30, 40, 3), 0.2))
    assert (pictures["grey"].name, pictures["grey"].image.shape) == ("cat.png", (30, 40))
