"""`--coadd`, `--interval` and `--trigger`, and the account of every frame."""

import json
import re

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.config.load import load
from sdcam.daemon.service import Service
from sdcam.recording.segments import SegmentWriter, StorageFull
from sdcam.sources.base import Lost, Pause, Shot, Source
from tests.daemon.rig import Capture, Hand, configure, read, sequences, size_of

SHAPE = (48, 96)
FPS = 20
NOISE = np.random.default_rng(0).normal(500, 5, (64, *SHAPE))


def sky(number, meteors=()):
    image = np.roll(NOISE[number % 64], number // 64, axis=1)
    for first in meteors:
        if 0 <= number - first < 10:
            x = 8 + 8 * (number - first)
            image[20 + first % 3 * 8 : 22 + first % 3 * 8, x : x + 8] += 200
    return image.astype(np.uint16)


def shot(number, meteors=(), **metadata):
    time_ns = number * 10**9 // FPS
    known = {"timestamp_ns": 10**18 + time_ns, "sensor_timestamp_ns": time_ns, "exposure_s": 0.05}
    return Shot(sky(number, meteors), None, sdcam.Metadata(sequence=number, **known | metadata))


class Replay(list, Source):
    live = False

    def stop(self):
        pass

    close = stop


def record(folder, items, **flags):
    counts = Service(configure(folder, **flags), Replay(items)).run()
    assert counts.captured == counts.stored + counts.left_out + counts.dropped
    return counts


def info(folder, capsys):
    capsys.readouterr()
    assert main(["info", str(folder), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def kinds(folder):
    frames = read(folder)[0]
    deep = [frame for frame in frames if frame.metadata.coadded]
    return deep, [frame for frame in frames if frame not in deep]


def test_deep_frames_are_means_and_a_change_of_settings_or_a_pause_ends_one(tmp_path, capsys):
    items = [shot(n, gain=1 + (n >= 11), exposure_s=0.05 / (1 + (n >= 14))) for n in range(30)]
    record(tmp_path, [*items[:25], Pause("day"), Pause("day"), *items[25:]], coadd=8)
    deep, singles = kinds(tmp_path)
    assert not singles
    assert [frame.metadata.coadded for frame in deep] == [8, 3, 3, 8, 3, 5]
    for frame in deep:
        first = frame.metadata.sequence
        mean = np.mean([sky(n) for n in range(first, first + frame.metadata.coadded)], axis=0)
        assert np.std(frame.values() - mean) < 0.31 * 5 / frame.metadata.coadded**0.5
        assert frame.metadata.exposure_s == items[first].metadata.exposure_s
    found = info(tmp_path, capsys)
    assert (found["captured"], found["coadded"], found["dropped"]) == (30, 30, 0)


@pytest.mark.parametrize("clock", ["sensor_timestamp_ns", "timestamp_ns"])
def test_a_deep_frame_has_its_true_middle_and_span(tmp_path, clock):
    """Exposures of 2 s every 10 s. Two are lost, and beside a steady clock the wall's jumps."""
    numbers = [*range(30), 30, 33, 34]
    times = [
        {"sensor_timestamp_ns": None, "timestamp_ns": n**2, clock: n * 10**10} for n in numbers
    ]
    shots = [shot(n, exposure_s=2, **each) for n, each in zip(numbers, times, strict=True)]
    untimed = shot(35, exposure_s=1, timestamp_ns=None, sensor_timestamp_ns=None)
    record(tmp_path, [*shots, untimed], coadd=30)
    found = [(frame.metadata.middle_s, frame.metadata.span_s) for frame in read(tmp_path)[0]]
    assert found == [(146, 292), (pytest.approx(70 / 3 + 1), 42), (None, None)]


def test_an_interval_keeps_its_grid_through_losses_and_a_temporal_run_whole(tmp_path, capsys):
    items = [*map(shot, range(12)), Lost(3, "test"), *map(shot, range(15, 40))]
    counts = record(tmp_path, items, interval="0.33s", scheme="temporal", step=10)
    frames, drops = read(tmp_path)
    assert sequences(frames) == [0, 7, 15, 20, 26, 33]
    assert (counts.left_out, drops) == (31, {"test": 3})
    error = sum(frame.values() - sky(frame.metadata.sequence) for frame in frames)
    assert np.abs(error).max() <= 5
    assert info(tmp_path, capsys)["left_out_by_cause"] == {"between intervals": 31}


def test_an_interval_spaces_deep_frames(tmp_path):
    record(tmp_path, map(shot, range(45)), interval=1, coadd=4)
    assert [(f.metadata.sequence, f.metadata.coadded) for f in read(tmp_path)[0]] == [
        (0, 4),
        (20, 4),
        (40, 4),
    ]


def test_a_trigger_keeps_each_event_with_its_rolls_and_honest_sums(tmp_path, capsys):
    shots = [shot(number, (60, 170)) for number in range(240)]
    flags = {"trigger": True, "pre_roll": "0.52s", "post_roll": "0.27s", "step": 10}
    record(tmp_path, shots, scheme="temporal", **flags)
    frames, drops = read(tmp_path)
    assert sequences(frames) == [*range(50, 75), *range(160, 185)]
    assert not drops
    found = info(tmp_path, capsys)
    assert [found[key] for key in ("captured", "left_out", "dropped", "runs")] == [240, 190, 0, 2]
    assert main(["stack", str(tmp_path), "-o", str(tmp_path / "mean.npy")]) == 0
    bound = float(re.search(r"within ([\d.]+) of", capsys.readouterr().out)[1])
    exact = np.mean([shots[number].image for number in sequences(frames)], axis=0)
    assert bound / 2 < np.abs(np.load(tmp_path / "mean.npy") - exact).max() <= bound


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    record(folder, (shot(n, (60, 170)) for n in range(240)), trigger=True, coadd=40, step="auto")
    return folder


def test_info_tells_the_two_kinds_apart(mixed, capsys):
    found = info(mixed, capsys)
    assert (found["deep_frames"], found["coadded"], found["stored"]) == (6, 240, 100)
    assert found["captured"] == 240
    assert (found["restarts"], found["clock_jumps"], found["dropped"]) == (0, 0, 0)


@pytest.mark.parametrize(("flags", "count"), [([], 6), (["--kind", "single"], 100)])
def test_commands_take_one_kind(mixed, tmp_path, capsys, flags, count):
    assert main(["decode", str(mixed), "-o", str(tmp_path / "all.npy"), *flags]) == 0
    assert len(np.load(tmp_path / "all.npy")) == count
    table = tmp_path / "light.csv"
    assert main(["photometry", str(mixed), "--aperture", "4,4,8,8", "-o", str(table), *flags]) == 0
    assert len(table.read_text().splitlines()) == 1 + count
    assert main(["stack", str(mixed), "-o", str(tmp_path / "mean.npy"), *flags]) == 0
    numbers = sequences(kinds(mixed)[1]) if flags else range(240)
    exact = np.mean([sky(number, (60, 170)) for number in numbers], axis=0)
    assert np.std(np.load(tmp_path / "mean.npy") - exact) < (0.8 if flags else 0.12)


def test_the_kinds_are_never_mixed_unasked(mixed, tmp_path, capsys, caplog):
    assert main(["stack", str(mixed), "-o", str(tmp_path / "a.npy"), "--frames", ":60"]) == 1
    assert "--kind" in capsys.readouterr().err
    sdcam.stack(sdcam.open(mixed))
    assert "co-added frames are mixed" in caplog.text


def test_events_lists_what_the_trigger_kept(mixed, tmp_path):
    table, folder = tmp_path / "events.csv", tmp_path / "events"
    command = ["events", str(mixed), "-o", str(table), "--pictures", str(folder)]
    assert main([*command, "--clips", str(folder)]) == 0
    rows, frames = np.genfromtxt(table, delimiter=",", names=True), sdcam.open(mixed)
    ends = [frames[int(row[end])] for row in rows for end in ("first_frame", "last_frame")]
    assert sequences(ends) == [60, 69, 170, 179]
    assert list(rows["x"]) == pytest.approx([47.5, 47.5], abs=1)
    assert list(rows["y"]) == pytest.approx([20.5, 36.5], abs=1.5)
    assert len(list(folder.iterdir())) == 4
    assert main(command) == 1
    assert main([*command, "--force", "--frames", ":40"]) == 0
    assert [path.name for path in folder.glob("*.jpg")] == ["event_0001.jpg"]


def test_too_few_frames_are_not_reported_as_a_quiet_sky(mixed, tmp_path, capsys):
    assert main(["events", str(mixed), "-o", str(tmp_path / "e.csv"), "--frames", "2:5"]) == 1
    assert "needs 5 in a row" in capsys.readouterr().err


def test_a_night_is_one_command(mixed, tmp_path):
    import cv2
    from astropy.io import fits

    assert main(["night", str(mixed), "-o", str(tmp_path)]) == 0
    exact = np.mean([sky(number, (60, 170)) for number in range(240)], axis=0)
    assert np.sort(fits.getdata(tmp_path / "stack.fits"), None) == pytest.approx(
        np.sort(exact, None), abs=0.5
    )
    assert cv2.VideoCapture(str(tmp_path / "timelapse.mp4")).get(cv2.CAP_PROP_FRAME_COUNT) == 6
    trails = cv2.imread(str(tmp_path / "trails.jpg"), cv2.IMREAD_GRAYSCALE)
    assert sorted(np.argsort(trails.mean(axis=1))[-4:]) == [20, 21, 36, 37]
    page = (tmp_path / "index.html").read_text()
    for name in ("stack.jpg", "trails.jpg", "keogram.jpg", "events/event_0002.jpg"):
        assert name in page
        assert cv2.imread(str(tmp_path / name)) is not None


@pytest.mark.parametrize(("sigma", "aligned"), [(1.5, True), (6, False)])
def test_a_night_is_aligned_on_stars_but_not_on_lamps(tmp_path, capsys, sigma, aligned):
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:240, :320]
    places = np.mgrid[40:290:60, 40:210:55].reshape(2, -1).T + rng.uniform(-12, 12, (20, 2))
    light = sum(
        rng.uniform(500, 2000) * np.exp(-((x - u) ** 2 + (y - v) ** 2) / 2 / sigma**2)
        for u, v in places
    )
    images = (rng.normal(500 + light, 5).astype(np.uint16) for _ in range(8))
    shots = [Shot(image, None, shot(number).metadata) for number, image in enumerate(images)]
    record(tmp_path / "night", shots, step="auto")
    assert main(["night", str(tmp_path / "night"), "-o", str(tmp_path / "page")]) == 0
    assert ("Aligned on frame" in capsys.readouterr().out) == aligned


def test_the_log_names_each_of_a_few_events(tmp_path, caplog):
    caplog.set_level("INFO")
    record(tmp_path, (shot(number, (60, 170)) for number in range(240)), trigger=True)
    assert re.findall(r"event (\d+): a track", caplog.text) == ["1", "2"]


def test_a_storm_stops_at_the_budget_and_the_deep_frames_go_on(tmp_path, caplog):
    shots = (shot(number, range(20, 400, 40)) for number in range(400))
    counts = record(tmp_path, shots, trigger=True, coadd=100, event_budget="100kB")
    deep, singles = kinds(tmp_path)
    assert (len(deep), counts.dropped) == (4, 0)
    assert sum(frame.nbytes for frame in singles) == pytest.approx(100_000, rel=0.03)
    assert counts.left_out_by_cause["over the event budget"] > 300
    assert caplog.text.count("--event-budget") == 1


def test_a_small_quota_gets_a_whole_event_but_no_storm_fills_it(tmp_path):
    shots = (shot(number, range(20, 400, 40)) for number in range(400))
    record(tmp_path, shots, trigger=True, quota="300kB", event_budget="1GB")
    assert sequences(read(tmp_path)[0])[:50] == list(range(50))
    assert size_of(tmp_path) < 295_000


def test_a_streak_among_slow_frames_can_be_found_again(tmp_path):
    shots = [shot(number, sensor_timestamp_ns=number * 10**10) for number in range(40)]
    shots[25].image[np.arange(96) // 4 + 10, np.arange(96)] += 200
    assert record(tmp_path / "night", shots, trigger=True, step="auto").stored == 6
    assert main(["events", str(tmp_path / "night"), "-o", str(tmp_path / "events.csv")]) == 0
    assert "\n1,streak,5,5," in (tmp_path / "events.csv").read_text()


def test_a_small_ring_shortens_the_pre_roll_and_says_so(tmp_path, caplog):
    record(tmp_path, (shot(n, (60,)) for n in range(100)), trigger=True, ring_size="40kB")
    assert 50 < sequences(read(tmp_path)[0])[0] < 60
    assert "--ring-size" in caplog.text


def test_notes_of_frames_left_out_stay_within_the_quota(tmp_path, capsys):
    record(tmp_path, map(shot, range(300)), trigger=True, quota="4kB", sync_time="1us")
    assert size_of(tmp_path) <= 4000
    assert info(tmp_path, capsys)["left_out"] == 300


def test_the_frames_of_a_deep_frame_that_is_lost_are_drops(tmp_path, capsys, monkeypatch):
    write = SegmentWriter.write

    def full_after_one(self, record, *arguments, **keywords):
        if record.frames and self.written_frames:
            raise StorageFull("full")
        write(self, record, *arguments, **keywords)

    monkeypatch.setattr(SegmentWriter, "write", full_after_one)
    with pytest.raises(sdcam.Error, match="10 dropped"):
        record(tmp_path, map(shot, range(20)), coadd=10)
    found = info(tmp_path, capsys)
    assert (found["captured"], found["left_out"], found["dropped"]) == (20, 10, 10)


def test_a_live_status_has_the_events_and_frames_left_out_are_noted_as_it_runs(tmp_path, capsys):
    hand = Hand()
    capture = Capture(tmp_path, hand, trigger=True, coadd=50, sync_time="1ms")
    for number in range(200):
        hand.put(shot(number, (30,)))
    capture.wait_until(lambda status: status["deep_frames"] == 4)
    status = capture.status()
    (event,) = status["latest_events"]
    assert (event["number"], event["kind"], event["kept"]) == (1, "track", True)
    assert event["timestamp_ns"] == shot(30).metadata.timestamp_ns
    assert (status["dropped"], status["healthy"]) == (0, True)
    picture = capture.service.pipeline.event_picture(1)
    assert picture.mean(axis=1).argmax() == 20 // 4
    capture.wait_until(lambda _: info(tmp_path, capsys)["left_out"] == status["left_out"] > 80)
    capture.stop()
    assert info(tmp_path, capsys)["captured"] == 200


def test_pictures_are_of_the_deep_frames_alone(tmp_path):
    shots = (shot(number, (30,)) for number in range(80))
    record(tmp_path, shots, trigger=True, coadd=40, picture_every=1, picture_type="npy")
    assert len(list(tmp_path.glob("pictures/0*"))) == 2


def test_the_triggers_flags_need_it():
    with pytest.raises(sdcam.Error, match="--pre-roll needs --trigger"):
        load(None, {"--pre-roll": "2s"})
