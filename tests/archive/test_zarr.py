import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import sdcam

zarr = pytest.importorskip("zarr")
numcodecs = pytest.importorskip("numcodecs")

READER = """
import sys, numpy, zarr
assert "sdcam" not in sys.modules
numpy.save("read.npy", [zarr.open(f"{version}.zarr")[:] for version in (2, 3)])
"""


@pytest.fixture(autouse=True)
def registered():
    """An editable install keeps the entry points that it was made with."""
    from sdcam.chunks import zarr_2, zarr_3

    numcodecs.register_codec(zarr_2.SdcamCodec)
    zarr.registry.register_codec("sdcam", zarr_3.SdcamCodec)


def create(store, version, like, chunks, settings=(), **options):
    settings = dict(settings)
    codec = {"compressors": {"id": "sdcam", **settings}}
    if version == 3:
        codec = {"serializer": {"name": "sdcam", "configuration": settings}, "compressors": None}
    layout = {"shape": like.shape, "dtype": like.dtype, "chunks": chunks, "zarr_format": version}
    return zarr.create_array(store, **layout, **codec, **options)


def test_another_process_finds_the_codec_by_itself(tmp_path, sky):
    frames = sky(20, 64, 64)
    for version in (2, 3):
        create(tmp_path / f"{version}.zarr", version, frames, (16, 64, 64))[:] = frames
    assert (tmp_path / "2.zarr/0.0.0").stat().st_size < frames[:16].nbytes / 4
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    info = tmp_path / "points-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: points\nVersion: 1\n")
    points = (
        f"[{name}]\nsdcam = {each['sdcam']}\n" for name, each in project["entry-points"].items()
    )
    (info / "entry_points.txt").write_text("".join(points))
    subprocess.run([sys.executable, "-c", READER], cwd=tmp_path, check=True)
    for read in np.load(tmp_path / "read.npy"):
        error = read - frames.astype(float)
        assert read.dtype == np.uint16
        assert 3 < error.std() < 9
        # Independent errors would leave a quarter.
        assert error[:16].mean(axis=0).std() < error.std() / 6


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("shape", "chunks", "dtype", "order"),
    [
        ((5, 2, 20, 30), (4, 1, 16, 16), ">u2", "C"),
        ((3, 20, 30, 3), (2, 20, 30, 3), "u1", "C"),
        ((20, 30), (20, 30), "i4", "F"),
        ((50,), (32,), "i2", "C"),
    ],
)
def test_a_step_of_1_loses_nothing(sky, version, shape, chunks, dtype, order):
    frames = sky(*shape, level=100, dtype=dtype)
    layout = {"order": order} if version == 2 else {"config": {"order": order}}
    array = create({}, version, frames, chunks, {"step": 1}, **layout)
    array[:] = frames
    np.testing.assert_array_equal(array[:], frames)


@pytest.mark.parametrize("version", [2, 3])
def test_writing_a_frame_at_a_time_does_not_pile_up_errors(sky, version):
    frames = sky(8, 32, 32, dtype="f4")
    frames[0, 3, 4:6] = np.nan, -np.inf
    array = create({}, version, frames, frames.shape, fill_value=7)
    array[0] = frames[0]
    first = array[0]
    assert np.isnan(first[3, 4]) and first[3, 5] == -np.inf and (array[1:] == 7).all()
    for number in range(1, 8):
        array[number] = frames[number]
    np.testing.assert_array_equal(array[0], first)


def test_damage_and_bad_settings_are_refused(sky):
    codec = numcodecs.get_codec({"id": "sdcam"})
    assert codec.get_config()["scheme"] == "spacetime"
    data = bytearray(codec.encode(sky(2, 16, 16)))
    data[-9] ^= 1
    with pytest.raises(sdcam.Error, match="damaged"):
        codec.decode(data)
    with pytest.raises(sdcam.Error, match="step"):
        numcodecs.get_codec({"id": "sdcam", "step": -1})
