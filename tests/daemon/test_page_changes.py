"""Who may change the camera from the page."""

import json

import pytest

import sdcam
from sdcam.sources.camera.adjustments import Adjustments
from sdcam.sources.camera.settings import CameraSettings
from tests.daemon.rig import configure
from tests.daemon.test_page import TOKEN, get

LIMITS = {
    "ExposureTime": (100, 60_000_000, 20_000),
    "FrameDurationLimits": (10_000, 61_000_000, 33_333),
    "AnalogueGain": (1.0, 16.0, 1.0),
    "LensPosition": (0.0, 10.0, 1.0),
}
BEARER = {"Authorization": f"Bearer {TOKEN}"}
ALLOWED = {"page": 0, "token": TOKEN, "allow_changes": "true"}


def fit_camera(hand):
    hand.adjustments = Adjustments(CameraSettings(exposure_s=0.02, gain=2))
    hand.adjustments.begin(LIMITS, has_statistics=True)
    return hand.adjustments


def post(capture, route="/camera", body='{"gain": 8}', **headers):
    return get(capture, route, "POST", body, **{"Content-Type": "application/json"} | headers)


def answers(capture, **headers):
    return {post(capture, route, **headers).status for route in ("/camera", "/autofocus")}


def test_the_token_changes_exposure_gain_and_focus(start, hand):
    camera = fit_camera(hand)
    capture = start(hand, **ALLOWED)
    reply = post(capture, body='{"exposure_s": "1/4", "gain": 8, "focus": 0.5}', **BEARER)
    assert (
        json.loads(reply.body) == json.loads(get(capture, "/status.json", **BEARER).body)["camera"]
    )
    controls, _ = camera.due()
    sent = [controls[name] for name in ("ExposureTime", "AnalogueGain", "LensPosition")]
    assert sent == [250_000, 8, 0.5]
    assert json.loads(post(capture, "/autofocus", "", **BEARER).body)["sweep"] == "sweeping"


def test_a_change_without_the_token_or_from_another_origin_is_refused(start, hand):
    camera = fit_camera(hand)
    capture = start(hand, **ALLOWED)
    cookie = {"Cookie": get(capture, f"/?token={TOKEN}").headers["Set-Cookie"].partition(";")[0]}
    own = capture.service.page_url.rstrip("/")
    assert answers(capture, Origin=own) == {401}
    assert answers(capture, Authorization="Bearer wrong") == {401}
    for token in cookie, BEARER:
        for origin in "http://other.example", "http://127.0.0.1:1", "null", own + ".example", "":
            assert answers(capture, Origin=origin, **token) == {403}
        for site in "cross-site", "same-site":
            assert answers(capture, **token, **{"Sec-Fetch-Site": site}) == {403}
        assert answers(capture, **token, **{"Content-Type": "text/plain"}) == {415}
    assert get(capture, "/camera?gain=8", **cookie).status == 404
    assert get(capture, "/camera", "OPTIONS", Origin="http://other.example").status == 501
    assert camera.due() is None
    assert post(capture, Origin=own, **cookie).status == 200


@pytest.mark.parametrize("settings", [{}, {"token": TOKEN}])
def test_changes_are_refused_unless_they_are_allowed(start, hand, settings):
    camera = fit_camera(hand)
    capture = start(hand, page=0, **settings)
    assert answers(capture, **BEARER) == {403}
    assert camera.due() is None


def test_allowing_changes_needs_a_token_and_a_camera(start, hand, tmp_path):
    with pytest.raises(sdcam.Error, match="need a token"):
        configure(tmp_path, page=0, allow_changes="true")
    assert answers(start(hand, **ALLOWED), **BEARER) == {409}


def test_a_bad_request_changes_nothing(start, hand):
    camera = fit_camera(hand)
    capture = start(hand, **ALLOWED)
    bodies = ["[]", "{", b"\xff", "[" * 500, '{"gain": NaN}', '{"gain": true}', '{"gain": [2]}']
    bodies += ['{"gain": 4, "focus": -1}', '{"self": 1}', '{"gain": 1%s}' % ("0" * 400)]
    assert {post(capture, body=body, **BEARER).status for body in bodies} == {400}
    for length in "-1", "501":
        assert post(capture, body=None, **BEARER, **{"Content-Length": length}).status == 400
    assert camera.due() is None
