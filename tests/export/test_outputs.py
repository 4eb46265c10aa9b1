import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from sdcam import Error
from sdcam.export import PICTURE_SUFFIXES, SEQUENCE_SUFFIXES, Picture, open_sequence, write_picture
from sdcam.export.sheet import Panel, Row, compose


@pytest.mark.parametrize("suffix", PICTURE_SUFFIXES)
def test_awkward_names_and_existing_files(tmp_path, night, suffix):
    folder = tmp_path / "été: 100%d 星"
    folder.mkdir()
    path = folder / f"nuit étoilée{suffix.upper()}"
    path.write_text("mine")
    with pytest.raises(Error, match="already exists"):
        write_picture(path, night())
    assert path.read_text() == "mine"
    write_picture(path, night(camera="caméra"), overwrite=True)
    assert list(folder.iterdir()) == [path]
    assert path.stat().st_size > 500


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", PICTURE_SUFFIXES)
@pytest.mark.parametrize(
    "image", [np.zeros((1, 1), np.uint8), np.int16([[-32768, 32767]]), np.array([[np.nan, 1e9]])]
)
def test_every_format_takes_odd_pictures(tmp_path, suffix, image):
    write_picture(tmp_path / f"a{suffix}", Picture(image))
    assert (tmp_path / f"a{suffix}").stat().st_size > 0


@pytest.mark.parametrize("suffix", SEQUENCE_SUFFIXES)
@pytest.mark.parametrize(
    ("sizes", "words"),
    [([], "no frame"), ([(32, 32), (32, 34)], "cannot hold both"), ([(32, 32)] * 3, "only 2")],
)
def test_a_failed_sequence_leaves_nothing(tmp_path, suffix, sizes, words):
    with pytest.raises(Error, match=words), open_sequence(tmp_path / f"a{suffix}", 2) as sequence:
        for size in sizes:
            sequence.write(Picture(np.zeros(size, np.uint8)))
    assert list(tmp_path.iterdir()) == []


def test_a_disk_that_fills_is_reported_and_leaves_nothing(tmp_path):
    script = """
import pathlib, resource, numpy, sdcam, sdcam.export as export
picture = export.Picture(numpy.random.default_rng(0).random((200, 200)))
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
for suffix in export.PICTURE_SUFFIXES:
    try:
        export.write_picture(pathlib.Path("a" + suffix), picture)
    except (OSError, sdcam.Error) as error:
        print(getattr(error, "filename", "a.mp4"))
"""
    run = subprocess.run(
        [sys.executable, "-Bc", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.stdout.split() == [f"a{suffix}" for suffix in PICTURE_SUFFIXES]
    assert list(tmp_path.iterdir()) == []


def test_an_unknown_extension_lists_the_known(tmp_path, night):
    with pytest.raises(Error, match=r"\.dng"):
        write_picture(tmp_path / "a.gif", night())


@pytest.mark.parametrize("suffix", [".npy", ".fits", ".ser"])
def test_sequences_stream(tmp_path, night, suffix):
    picture = night()
    tracemalloc.start()
    with open_sequence(tmp_path / f"a{suffix}", 200) as sequence:
        for _ in range(200):
            sequence.write(picture)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * picture.image.nbytes


def test_a_sheet_shows_panels_unaltered_and_wraps_text(random):
    rgb, grey = random.integers(0, 256, (30, 300, 3), np.uint8), np.full((20, 50), 201, np.uint8)
    short, long = (
        compose([Row([Panel(rgb, "é", [note]), Panel(grey)])]) for note in ("word", "word " * 40)
    )
    top, left = np.argwhere((short == rgb[0, 0]).all(axis=2))[0]
    assert np.array_equal(short[top : top + 30, left : left + 300], rgb)
    assert (short == 201).all(axis=2).sum() >= grey.size
    assert long.shape[1] == short.shape[1]
    assert len(long) > len(short) + 40
