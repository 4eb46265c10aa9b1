import base64
import http.client
import json
import re
import socket
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest

import sdcam
from sdcam.config.settings import Pictures, Storage
from sdcam.daemon import viewfinder
from sdcam.daemon.page import preview as previews
from sdcam.daemon.page import server
from sdcam.daemon.page.preview import View, histogram, render, render_file, sharpness
from sdcam.daemon.viewfinder import Sight
from sdcam.export import Look, Picture, write_picture
from sdcam.live_pictures.folder import PictureFolder
from sdcam.sources.base import Lost
from sdcam.sources.sim import SimSource
from tests.daemon.rig import read
from tools.command import wait_for

TOKEN = "open+sesame/123="
ROUTES = ["/", "/page.js", "/status.json", "/metrics", "/preview.jpg", "/preview.json"]
ROUTES += ["/event.jpg?number=1", "/picture.jpg"]


def get(capture, route, method="GET", body=None, **headers):
    address = urlsplit(wait_for("the page", lambda: capture.service.page_url))
    with closing(http.client.HTTPConnection("127.0.0.1", address.port, timeout=60)) as page:
        page.request(method, route, body, headers)
        reply = page.getresponse()
        reply.body = reply.read()
        return reply


def picture_at(capture, route):
    return cv2.imdecode(np.frombuffer(get(capture, route).body, np.uint8), cv2.IMREAD_UNCHANGED)


def test_json_and_metrics_tell_the_same(start, hand):
    capture = start(hand, page=0, quota="1GB")
    hand.give(3, exposure_s=0.5, gain=float("nan"))
    hand.put(Lost(2, 'a "b"\\\nc'))
    capture.settle()
    status = json.loads(get(capture, "/status.json").body, parse_constant=pytest.fail)
    assert [status[key] for key in ("captured", "stored", "dropped")] == [5, 3, 2]
    assert status["frame"]["exposure_s"] == 0.5
    assert status["hours_left"] * 3600 * status["bytes_per_s"] == pytest.approx(1e9, rel=1e-3)

    lines = get(capture, "/metrics").body.decode().splitlines()
    samples = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    assert all(float(value) >= 0 for value in samples.values())
    assert samples["sdcam_frames_stored_total"] == "3"
    faults = (Path(__file__).parents[2] / "docs/daemon.md").read_text().partition("Cause noted")[2]
    last_cells = [row.split("|")[-2] for row in faults.partition("\n\n")[0].splitlines()[1:]]
    causes = re.findall(r"`(.+?)`", " ".join(last_cells))
    assert {samples[f'sdcam_frames_dropped_total{{cause="{cause}"}}'] for cause in causes} == {"0"}
    assert samples[r'sdcam_frames_dropped_total{cause="a \"b\"\\\nc"}'] == "2"

    manual = (Path(__file__).parents[2] / "docs/page.md").read_text()
    metrics = re.findall(r"# TYPE sdcam_(\w+)", "\n".join(lines))
    assert metrics == re.findall(r"# HELP sdcam_(\w+) \w", "\n".join(lines))
    assert [name for name in [*status, *status["frame"]] if f"`{name}`" not in manual] == []


def test_the_status_has_the_step_the_noise_and_the_real_rate(start, hand):
    capture = start(hand, page=0, step=2, max_bits=4)
    for sigma, coarsened in (3, False), (300, True):
        hand.give(image=np.random.default_rng(0).normal(2000, sigma, (128, 128)).astype(np.uint16))
        frame = json.loads(get(capture, "/status.json").body, parse_constant=pytest.fail)["frame"]
        assert frame["noise"] == pytest.approx(sigma, rel=0.15)
        assert (frame["coarsened"], frame["step"] > 2) == (coarsened, coarsened)
        assert frame["bits"] is frame["window"] is None
        assert f"sdcam_coarsened {coarsened:d}\n" in get(capture, "/metrics").body.decode()
    capture.stop()
    assert frame["bits_per_sample"] == 8 * read(capture.output)[0][-1].nbytes / 128**2 <= 4


def test_the_rate_includes_references(start, hand):
    capture = start(hand, page=0, scheme="spacetime")
    random = np.random.default_rng(0)
    texture = random.uniform(500, 4000, (128, 128))
    for _ in range(16):
        hand.give(image=random.normal(texture, 5).astype(np.uint16))
    rate = json.loads(get(capture, "/status.json").body)["frame"]["bits_per_sample"]
    capture.stop()
    frames = read(capture.output)[0]
    references = {frame.reference for frame in frames} - {None}
    share = sum(len(reference.data) for reference in references) / len(frames)
    assert 0 < share <= rate * 128**2 / 8 - frames[-1].nbytes < 2.2 * share


def test_a_foreign_host_name_is_refused_on_loopback(start, hand):
    capture = start(hand, page=0)
    for name in "rebound.example", "localhost.example:8470", "127.0.0.1.example", "":
        assert {get(capture, route, Host=name).status for route in ROUTES} == {403}
    for name in "localhost:9000", "127.0.0.1", "[::1]:8470":
        assert get(capture, "/status.json", Host=name).status == 200


def test_a_token_guards_every_route(start, hand):
    capture = start(hand, page=0, token=TOKEN)
    for headers in {}, {"Authorization": "Bearer wrong-é"}, {"Cookie": "sdcam=" + TOKEN}:
        assert {get(capture, route, **headers).status for route in ROUTES} == {401}
    assert get(capture, "/?token=wrong").status == 401
    assert get(capture, "/metrics", Authorization=f"Bearer {TOKEN}", Host="pi.local").status == 200
    welcome = get(capture, f"/?token={TOKEN}")
    assert (welcome.status, welcome.headers["Location"]) == (303, "./")
    cookie = welcome.headers["Set-Cookie"].partition(";")[0]
    assert get(capture, "/status.json", Cookie=f"other=1; {cookie}").status == 200


def test_bad_requests_get_plain_answers(start, hand):
    capture = start(hand, page=0)
    assert get(capture, "/../routes.py").status == 404
    assert get(capture, "/status.json", "POST").status == 501
    assert get(capture, "/preview.jpg").status == 503
    for query in "zoom=0", "zoom=nan", "x=2", "y=<b>":
        reply = get(capture, f"/preview.jpg?{query}")
        assert (reply.status, b"<" in reply.body) == (400, False)


def test_a_port_in_use_is_an_error_only_if_it_was_asked_for(start, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(server, "DEFAULT_ADDRESS", taken.getsockname())
        refused = start(page=taken.getsockname()[1])
        refused.join()
        assert "choose another address" in str(refused.error)
        assert not (tmp_path / "night").exists()
        assert get(start(page="auto", size="64x48"), "/").status == 200


def test_previews_cost_nothing_while_nobody_looks(start, monkeypatch):
    copies, workers = [], []
    copy, call = viewfinder._copy_of, previews.Worker.call
    monkeypatch.setattr(viewfinder, "_copy_of", lambda image: copies.append(1) or copy(image))
    monkeypatch.setattr(previews.Worker, "call", lambda *a: workers.append(a[0]) or call(*a))
    monkeypatch.setattr(previews, "IDLE_S", 0.1)
    capture = start(page=0, size="64x48")
    wait_for("frames", lambda: json.loads(get(capture, "/status.json").body)["captured"] > 5)
    assert copies == workers == []

    preview = json.loads(get(capture, "/preview.json?zoom=2&x=0&y=1").body)
    jpeg = np.frombuffer(base64.b64decode(preview["jpeg"]), np.uint8)
    assert cv2.imdecode(jpeg, cv2.IMREAD_UNCHANGED).shape == (24, 32, 3)
    assert preview["region"] == [0, 0.5, 0.5, 0.5]
    wait_for("the worker's end", lambda: workers[0]._child is None)
    assert len(copies) == 1


@pytest.mark.parametrize("codec", [{"window": "full"}, {"step": 8}])
def test_between_long_exposures_the_last_frame_is_shown(start, hand, codec):
    capture = start(hand, page=0, **codec)
    hand.give(image=np.tile(np.arange(256, dtype=np.uint8), (32, 1)))
    assert np.abs(picture_at(capture, "/preview.jpg?stretch=0") - np.arange(256)).mean() < 4


def test_only_the_latest_pictures_are_served(start, hand):
    capture = start(hand, page=0, step=1, picture_every=1, picture_type="npy")
    assert get(capture, "/picture.jpg").status == 404
    for width in range(20, 28):
        hand.give(image=np.tile(np.arange(width, dtype=np.uint16), (16, 1)))
    capture.wait_until(lambda status: status["pictures"] == 8)
    names = sorted((path.name for path in capture.output.glob("pictures/0*")), reverse=True)
    assert json.loads(get(capture, "/status.json").body)["latest_pictures"] == names[:6]
    assert picture_at(capture, "/picture.jpg").shape == (16, 27)
    assert picture_at(capture, f"/picture.jpg?name={names[5]}").shape == (16, 22)
    for name in names[6], f"../pictures/{names[0]}":
        assert get(capture, f"/picture.jpg?name={name}").status == 404
    assert [get(capture, f"/event.jpg?number={n}").status for n in ("1", "x")] == [404, 400]


@pytest.mark.parametrize("kind", ["jpg", "png", "tiff", "fits", "dng", "npy"])
@pytest.mark.parametrize("look", ["auto", "raw"])
def test_a_picture_of_any_type_is_shown_bright_enough_to_see(tmp_path, kind, look):
    (shot,) = SimSource((96, 64), frames=1)
    folder = PictureFolder(tmp_path, Pictures(every=1, type=kind, look=look), Storage())
    write_picture(folder.draft, Picture(shot.image, shot.cfa, shot.metadata), look=Look(look))
    jpeg = render_file(folder.draft, folder.developed)
    shown = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR)
    assert shown.shape == (64, 96, 3) and 30 < np.median(shown) < 160


def test_an_overexposed_view_is_white():
    image = np.full((32, 48), 1023, np.uint16)
    frame = sdcam.encode(image, step=4, cfa="RGGB", metadata=sdcam.Metadata(white_level=1023))
    jpeg = render(Sight(0, frame, image), View()).jpeg
    assert cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR).min() > 250


@pytest.mark.parametrize("cfa", [None, "GRBG"])
def test_the_star_width_is_that_of_the_stars_in_view(cfa):
    image = np.random.default_rng(0).normal(200, 3, (128, 512))
    y, x = np.indices(image.shape)
    for column, width in (40, 3), (90, 3), (420, 7), (470, 7):
        image += 900 * 0.5 ** (((x - column - 0.3) ** 2 + (y - 64) ** 2) / (width / 2) ** 2)
    sight = Sight(0, sdcam.encode(image, step="auto", cfa=cfa), image)
    widths = [render(sight, View(3, x)).figures["star_width"] for x in (0, 0.5, 1)]
    assert widths == [pytest.approx(3, rel=0.1), None, pytest.approx(7, rel=0.1)]


@pytest.mark.parametrize("cfa", [None, "BGGR", "GRBG"])
def test_sharpness_follows_the_focus_and_not_the_noise(cfa):
    scene = SimSource((320, 240), cfa=None).scene
    noise = np.random.default_rng(0).normal(0, 20, scene.shape)
    blurred = [cv2.GaussianBlur(scene, (0, 0), radius) for radius in (0.5, 1, 2, 4, 8)]
    clean = [sharpness(image, cfa, 256) for image in blurred]
    assert clean == sorted(clean, reverse=True) and clean[0] > 2 * clean[-1]
    assert [sharpness(image + noise, cfa, 256) for image in blurred] == pytest.approx(
        clean, rel=0.2
    )


def test_the_histogram_counts_each_plane_beside_its_window():
    image = np.tile(np.array([[100, 150], [160, 1023]], np.uint16), (10, 10))
    metadata = sdcam.Metadata(white_level=1023)
    found = histogram(image, sdcam.encode(image, window=(90, 170), cfa="RGGB", metadata=metadata))
    peaks = [found["start"] + plane["shares"].index(1) for plane in found["planes"]]
    assert (found["bin_width"], peaks) == (1, [100, 150, 160, 190])
    assert (found["planes"][0]["window"], found["saturated"]) == ((90, 170), 0.25)


def test_without_a_window_the_histogram_spans_the_scene_but_not_its_hot_pixels():
    image = np.random.default_rng(0).normal(300, 10, (200, 200)).round().astype(np.uint16)
    image[0, :4] = 65535
    found = histogram(image, sdcam.encode(image, step="auto"))
    (plane,) = found["planes"]
    counts = found["start"] + np.arange(len(plane["shares"]))
    assert (found["bin_width"], plane["window"], found["saturated"]) == (1, None, 1e-4)
    assert counts @ plane["shares"] == pytest.approx(300, abs=0.2)


@pytest.mark.parametrize("zoom", [1, 3, 64])
@pytest.mark.parametrize(
    ("shape", "dtype", "cfa"),
    [
        ((1, 1), "uint8", None),
        ((1, 7), "uint16", "RGGB"),
        ((5, 2401), "uint16", "GBRG"),
        ((31, 1203, 3), "uint8", None),
        ((33, 47), "float32", None),
        ((33, 47), "int16", None),
    ],
)
def test_any_frame_has_a_preview(shape, dtype, cfa, zoom):
    for image in (
        np.zeros(shape, dtype),
        np.random.default_rng(0).integers(0, 99, shape).astype(dtype),
    ):
        for codec in {"window": "auto"}, {"step": "auto"}:
            frame = sdcam.encode(image, cfa=cfa, **codec)
            preview = render(Sight(0, frame, image), View(zoom, x=1, y=1))
            assert preview.jpeg.startswith(b"\xff\xd8")
            json.dumps(preview.figures, allow_nan=False)
