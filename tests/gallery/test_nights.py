"""Listing nights, choosing one, and the gallery."""

import json
import re
from datetime import datetime
from pathlib import Path
from urllib.parse import unquote

import cv2
import numpy as np
import pytest

import sdcam
from sdcam.gallery.film import Film
from sdcam.recording.jobs import Frames
from sdcam.sources.fisheye import Fisheye

NOISE = np.random.default_rng(0).normal(300, 5, (8, 24, 32)).astype(np.uint16)


def ns(text):
    return int(datetime.fromisoformat(text).timestamp()) * 10**9


def segment(folder, number, times, images=NOISE):
    Path(folder).mkdir(parents=True, exist_ok=True)
    with sdcam.create(path := Path(folder, f"{number:06d}_20251001T000000Z.sdc")) as writer:
        for place, at in enumerate(times):
            metadata = sdcam.Metadata(timestamp_ns=at and ns(at))
            writer.write(sdcam.encode(images[place % len(images)], step=1, metadata=metadata))
    return path


def evening(day, hours=(21, 22, 23)):
    return [f"2025-10-{day}T{hour}:00" for hour in hours]


def decoded(run, flags):
    run(f"decode sky -o f%d.npy {flags}")
    paths = list(Path().glob("f*.npy"))
    for path in paths:
        path.unlink()
    return sorted(int(path.stem[1:]) for path in paths)


def test_nights_run_from_noon_to_noon_when_the_clocks_change(run):
    times = ["2025-10-25T09:59Z", "2025-10-25T10:00Z", "2025-10-26T10:59Z", "2025-10-26T11:00Z"]
    segment("sky", 1, [*times, None, "2025-10-25T22:00Z"])
    said = run("nights sky --json")
    assert [(night["date"], night["frames"]) for night in json.loads(said.out)] == [
        ("2025-10-24", 1),
        ("2025-10-25", 3),
        ("2025-10-26", 1),
    ]
    assert "1 frame of sky without a time" in said.log
    assert re.search(r"2025-10-25 +12:00 +11:59 +3", run("nights sky").out)
    assert decoded(run, "--night 2025-10-25") == [1, 2, 5]
    assert list(sdcam.open("sky").night().numbers) == [3]


def test_a_time_of_day_needs_its_night(run):
    segment("sky", 1, [*evening(20), *evening(21), *evening(22, (22, 23))])
    for flags in ("--from 21:30", "--to 22:30", "--from 14:00", "--from 21:00 --to 22:00"):
        run(f"decode sky -o a.npy {flags}", fails="with --night 2025-10-22")
    assert decoded(run, "--night 2025-10-21 --from 21:30") == [4, 5]
    assert decoded(run, "--night last --from 30m") == [7]
    assert decoded(run, "--from 2025-10-21T21:30 --to 22:30") == [4]
    run("stack sky -o a.npy --night 2025-10-25", fails="the nearest begins on 2025-10-22")
    run("stack sky -o a.npy --night last --frames :2", fails="numbered 6 to 7")


def test_frames_that_run_past_noon_need_no_night_and_an_hour_that_repeats_is_named(run):
    segment("sky", 1, evening(20, (10, 11, 12, 13)))
    assert decoded(run, "--from 11:30") == [2, 3]
    segment("autumn", 1, ["2025-10-26T00:40Z", "2025-10-26T01:40Z"])
    assert "02:30+01:00" in run("stack autumn -o a.npy --from 02:30").log


def test_night_takes_the_last_of_several_and_says_so(run):
    segment("sky", 1, [*evening(20), *evening(21, (21, 22))])
    said = run("night sky -o page")
    assert "Stacked 2 frames" in said.out
    assert "taking the last" in said.log
    assert "Tuesday 21 October 2025" in Path("page/index.html").read_text()


def pages():
    reports = Path("site").glob("*/*/night.json")
    return {
        str(path.parent.relative_to("site")): json.loads(path.read_text())["frames"]
        for path in reports
    }


def stamps():
    return {path: path.stat().st_mtime_ns for path in Path("site").rglob("*.*")}


def test_the_gallery_adds_what_is_new_and_loses_nothing_to_pruning(run):
    first, second = segment("sky", 1, evening(20)), segment("sky", 2, evening(21, (19, 20)))
    run("nights sky -o site")
    before = stamps()
    assert "Wrote 0 pages" in run("nights sky -o site").out
    assert stamps() == before

    first.unlink()
    segment("sky", 3, evening(21, (21,)))
    run("nights sky -o site")
    assert pages() == {"sky/2025-10-20": 3, "sky/2025-10-21": 3}

    second.unlink()
    assert "Wrote 0 pages" in run("nights sky -o site --force").out
    segment("sky", 4, evening(21, (22, 23)))
    run("nights sky -o site")
    assert pages() == {"sky/2025-10-20": 3, "sky/2025-10-21": 3, "sky/2025-10-21_2": 2}
    assert "Wrote 0 pages" in run("nights sky -o site").out
    assert Path("site/index.html").read_text().count("/index.html") == 3


def test_a_hosts_cameras_share_a_calendar_whose_links_all_hold(run):
    name = "<b>é#?"
    segment("host/east", 1, evening(20))
    segment(f"host/{name}", 1, [*evening(20), "2025-10-21T01:00"], [*NOISE[:3], NOISE[3, :16]])
    Path("host/idle").mkdir()
    assert "leave out 1 frame of another size" in run("nights host -o site").log
    assert sorted(pages()) == [f"{name}/2025-10-20", "east/2025-10-20"]
    for page in Path("site").rglob("index.html"):
        assert name[:3] + "&" not in page.read_text()
        links = re.findall(r'(?:href|src|poster)="(?!data:)([^"]+)"', page.read_text())
        assert len(links) >= 4
        assert all((page.parent / unquote(link)).is_file() for link in links)


def test_a_bad_night_holds_back_no_other_and_a_strangers_page_is_left_alone(run):
    spoilt = segment("sky", 1, evening(20, (21,)))
    payload = sdcam.open(spoilt)[0].packed_codes.tobytes()
    spoilt.write_bytes(spoilt.read_bytes().replace(payload, bytes(len(payload))))
    segment("sky", 2, evening(21))
    run("nights sky -o site", fails="1 page could not be made")
    assert pages() == {"sky/2025-10-21": 3}
    Path("index.html").write_text("mine")
    run("nights sky -o .", fails="is not a gallery")
    assert Path("index.html").read_text() == "mine"


def test_clear_hours_leave_out_cloud_and_the_time_not_recorded(run):
    camera = Fisheye((160, 160), interval_s=600, cloud=lambda number: float(number >= 9))
    minutes = [*range(0, 40, 10), *range(180, 260, 10)]
    times = [f"2025-10-20T{19 + minute // 60}:{minute % 60:02d}" for minute in minutes]
    segment("sky", 1, times, [camera.image(number) for number in range(12)])
    run("nights sky -o site")
    report = json.loads(Path("site/sky/2025-10-20/night.json").read_text())
    assert (report["clear_hours"], report["clear"]) == (1.5, [[0, 0.75]])
    assert "1.5 h clear" in Path("site/index.html").read_text()


@pytest.mark.parametrize("timed", [True, False])
def test_the_time_lapse_shows_each_frames_time(timed):
    image = cv2.resize(NOISE[0], (320, 240))
    segment("sky", 1, evening(20, (21, 21, 22)) if timed else [None] * 3, [image])
    first, same, later = (each.image for each in Film(Frames(sdcam.open("sky"))).pictures())
    assert (first == same).all()
    assert (first[:220] == later[:220]).all()
    assert (first != later).any() == timed
