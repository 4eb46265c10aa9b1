"""Selections, the table of metadata and the lazy array."""

import os
import pickle
import tracemalloc
from datetime import UTC, datetime, time, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import sdcam
from sdcam.detect.clock import FrameClock
from sdcam.recording.summary import summarise
from tests.recording.samples import frame, numbers, write

SECOND = 10**9
START_NS = 1_755_036_000 * SECOND  # 2025-08-12 22:00 UTC


def lossless(path, images):
    return sdcam.open(write(path, [sdcam.encode(image, step=1) for image in images]))


@pytest.fixture(scope="module", params=[(6, 5, 7), (4, 3, 5, 3)], ids=["grey", "rgb"])
def film(request, tmp_path_factory):
    """A recording, and the values that went into it."""
    images = np.random.default_rng(0).integers(0, 4000, request.param, np.uint16)
    return lossless(tmp_path_factory.mktemp("film") / "a.sdc", images), images.astype(float)


def any_keys(shape):
    """Also those that numpy refuses."""
    few = arrays.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=2)
    part = st.one_of(
        st.integers(-8, 7),
        st.slices(7),
        st.sampled_from([None, ..., True, False, 1.0]),
        st.lists(st.integers(-3, 2), max_size=3),
        arrays.arrays(np.int16, few, elements=st.integers(-3, 2)),
        arrays.arrays(bool, st.sampled_from([shape[:1], shape[1:2], shape[1:3], shape[:2], shape])),
    )
    return st.one_of(
        part,
        st.lists(part, max_size=5).map(tuple),
        arrays.basic_indices(shape, allow_newaxis=True),
        arrays.integer_array_indices(shape),
    )


@settings(max_examples=250, deadline=None)
@given(data=st.data())
def test_the_array_takes_any_key_as_numpy_does(film, data):
    recording, values = film
    key = data.draw(any_keys(values.shape))
    try:
        expected = values[key]
    except (IndexError, DeprecationWarning) as error:
        with pytest.raises(type(error)):
            recording.array[key]
    else:
        found = recording.array[key]
        assert type(found) is type(expected)
        np.testing.assert_array_equal(found, expected, strict=True)


def test_numpy_takes_a_recording_or_a_selection_whole(film):
    recording, values = film
    np.testing.assert_array_equal(np.asarray(recording), values, strict=True)
    np.testing.assert_array_equal(recording[::-2].array[1:, 2], values[::-2][1:, 2], strict=True)
    assert np.asarray(recording[3:3]).shape == (0, *values.shape[1:])
    assert recording.array.astype("f4")[1].dtype == np.asarray(recording, "f4").dtype == "f4"
    assert (np.median(recording.array, axis=0) == np.median(values, axis=0)).all()
    assert (2 * recording.array - values == values).all()
    assert (pickle.loads(pickle.dumps(recording[1:].array))[0] == values[1]).all()


def test_xarray_reads_only_what_is_chosen(film, monkeypatch):
    import xarray

    recording, values = film
    read, load = [], sdcam.recording.store.Store.frame
    monkeypatch.setattr(
        "sdcam.recording.store.Store.frame", lambda *call: read.append(call[1]) or load(*call)
    )
    cube = xarray.DataArray(recording.array, dims=("frame", "y", "x", "colour")[: values.ndim])
    assert (cube.isel(frame=2, y=1).values == values[2, 1]).all() and read == [2]
    assert np.allclose(cube.mean("frame"), values.mean(axis=0))
    assert np.allclose(cube.chunk(frame=2).std("frame").compute(), values.std(axis=0))
    assert (cube.T.values == values.T).all() and (cube.max("x") == values.max(axis=2)).all()
    assert "frame" in repr(cube) and ((cube - cube[0]).values == values - values[0]).all()


def test_a_mean_through_dask_takes_flat_memory(tmp_path):
    import dask.array

    image, peaks = np.arange(128 * 128, dtype=np.uint16).reshape(128, 128), []
    for count in (2, 40, 160):
        recording = lossless(tmp_path / f"{count}.sdc", (image + n for n in range(count)))
        lazy = dask.array.from_array(recording.array, chunks="1MiB")
        assert lazy.chunksize[1:] == image.shape
        tracemalloc.start()
        mean = lazy.mean(axis=0).compute(scheduler="synchronous")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert (mean == image + (count - 1) / 2).all()
    assert peaks[2] < 2 * peaks[1] < recording.array.nbytes / 4


def test_the_array_refuses_a_frame_that_is_lost_or_of_another_size(tmp_path):
    frames = [frame(0), frame(1), frame(2, (10, 10))]
    path = write(tmp_path / "a.sdc", frames)
    data = bytearray(path.read_bytes())
    data[data.index(frames[1].packed_codes.tobytes())] ^= 1
    path.write_bytes(data)
    array = sdcam.open(path).array
    assert (array[0] == frames[0].values()).all()
    with pytest.raises(sdcam.DamagedFrameError, match=r"frame 1 .* checksum"):
        array[:2]
    with pytest.raises(sdcam.Error, match="frame 2 is of shape"):
        array[2, :1, :1]


@pytest.fixture
def minutes(tmp_path):
    """A frame a minute, of which every third is deep."""
    frames = [
        frame(n, timestamp_ns=START_NS + 60 * n * SECOND, coadded=None if n % 3 else 4)
        for n in range(9)
    ]
    return sdcam.open(write(tmp_path / "a.sdc", frames))


def test_every_selection_is_a_recording(minutes):
    later = minutes[minutes.select(START_NS + 1)]
    assert isinstance(later, sdcam.Recording) and numbers(later) == list(range(1, 9))
    assert numbers(later[[5, 0, 0, -1]]) == list(later[[5, 0, 0, -1]].numbers) == [6, 1, 1, 8]
    assert numbers(later[np.arange(8) % 4 == 0]) == [1, 5] and not len(later[[]])
    assert numbers(later.of_kind("deep")) == [3, 6]
    assert numbers(later[::-1].of_kind("single")[:3]) == [8, 7, 5]
    assert list(later[::-1].select(end_ns=START_NS + 121 * SECOND)) == [6, 7]
    for key in ([8], np.ones(9, bool), 8):
        with pytest.raises(IndexError, match="has 8 frames"):
            later[key]


@pytest.mark.parametrize(
    "limits",
    [
        (120, 300.0),
        (timedelta(minutes=2), "5m"),
        ("22:02Z", time(22, 5, tzinfo=UTC)),
        (datetime(2025, 8, 12, 22, 2, tzinfo=UTC), "2025-08-12T22:05Z"),
    ],
)
def test_times_can_be_given_in_every_way(minutes, limits):
    assert numbers(minutes.between(*limits)) == [2, 3, 4]


def test_a_selections_clock_starts_at_its_own_first_frame(minutes):
    assert numbers(minutes[4::2].between(end=180)) == [4, 6]
    assert minutes[4::2].table()["seconds"].tolist() == [0, 120, 240]
    with pytest.raises(sdcam.Error, match="not a time"):
        minutes.between(float("nan"))


def test_pandas_takes_the_table_and_no_pixels_are_read(tmp_path, monkeypatch):
    import pandas

    frames = [
        frame(0, timestamp_ns=START_NS + 1, gain=2.0, extra={"stage": 1.5, "gain": "high"}),
        frame(1, timestamp_ns=None, sensor_timestamp_ns=None, gain=None),
        frame(2, timestamp_ns=START_NS + 3, gain=4.0, extra={"stage": 2, "at": [1, 2]}),
    ]
    recording = sdcam.open(write(tmp_path / "a.sdc", frames))
    monkeypatch.delattr("sdcam.recording.walk.RecordFile.payload")
    table = pandas.DataFrame(recording[::-1].table())
    assert table["frame"].tolist() == table["sequence"].tolist() == [2, 1, 0]
    assert table["timestamp_ns"].tolist() == [START_NS + 3, None, START_NS + 1]
    assert table["time_utc"][0] == pandas.Timestamp("2025-08-12T22:00:00.000000003")
    np.testing.assert_array_equal(table[["gain", "stage"]], [[4, 2], [np.nan] * 2, [2, 1.5]])
    assert table["at"].tolist() == [[1, 2], None, None] and table["extra.gain"][2] == "high"
    assert table["step"][0] == frames[2].step
    assert pandas.DataFrame(recording[:0].table()).empty


def test_one_frame_of_many_is_read_without_the_rest(tmp_path, monkeypatch):
    monkeypatch.setattr("sdcam.recording.index.LONGEST_WALK", 4)
    monkeypatch.setattr("sdcam.recording.walk.LARGE_READ", 512)
    frames = [frame(number) for number in range(1000)]
    path, sizes, pread = write(tmp_path / "a.sdc", frames), [], os.pread
    data = bytearray(path.read_bytes())
    middle = len(data) // 2
    data[middle - 300 : middle + 300] = bytes(600)
    path.write_bytes(data)
    sound = numbers(sdcam.open(path))
    monkeypatch.setattr(os, "pread", lambda *call: sizes.append(call[1]) or pread(*call))
    for number in sound[::37] + sound[490:500] + sound[-2:]:
        sizes.clear()
        assert (sdcam.open(path).array[number] == frames[number].values()).all()
        assert sum(sizes) < len(data) / 5


def test_every_clock_agrees_across_a_restart(tmp_path):
    """The camera is off for 98 s, and its sensor's clock then happens to be 28 s further on."""
    clocks = zip([0, 1, 2] * 2, (0, 1, 2, 100, 101, 102), (10, 11, 12, 40, 41, 42), strict=True)
    frames = [
        frame(count, timestamp_ns=START_NS + wall * SECOND, sensor_timestamp_ns=sensor * SECOND)
        for count, wall, sensor in clocks
    ]
    recording, detectors = sdcam.open(write(tmp_path / "a.sdc", frames)), FrameClock()
    seconds = [0, 1, 2, 100, 101, 102]
    assert recording.table()["seconds"].tolist() == seconds
    assert [detectors.tick(0, each.metadata).seconds for each in frames] == seconds
    assert list(recording.between(100, 102).numbers) == [3, 4]
    assert (summarise(recording).elapsed_s, summarise(recording).duration_s) == (102, 4)
