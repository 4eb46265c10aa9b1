"""Pausing, marking and triggering from outside."""

import json
import os
import signal
import threading
import time

import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.daemon.control import Control
from sdcam.daemon.counters import Counters
from tests.daemon.rig import read, sequences
from tests.daemon.test_page import TOKEN, get
from tests.daemon.test_page_changes import ALLOWED, BEARER, post
from tools.command import wait_for

ROUTES = ("/pause", "/resume", "/trigger", "/mark")


def ask(capture, route, **body):
    return post(capture, route, json.dumps(body), **BEARER).status


def info(folder, capsys, *flags):
    capsys.readouterr()
    assert main(["info", str(folder), *flags]) == 0
    text = capsys.readouterr().out
    return json.loads(text) if flags else text


def marks(summary):
    return [(mark["name"], mark["frame"], mark["sequence"]) for mark in summary["marks"]]


def give(hand, count):
    """At ten frames a second."""
    for _ in range(count):
        hand.give(sensor_timestamp_ns=hand.given * 10**8)


def test_a_pause_and_marks_land_on_their_frames(start, hand, capsys):
    capture = start(hand, step="auto", **ALLOWED)
    give(hand, 3)
    assert ask(capture, "/mark", name="lamp <b>on</b>") == 200
    give(hand, 2)
    assert [ask(capture, "/pause") for _ in range(2)] == [200, 200]
    give(hand, 2)
    ask(capture, "/mark", name="in the dark")
    give(hand, 2)
    assert capture.status()["state"] == "paused"
    ask(capture, "/resume")
    give(hand, 3)
    ask(capture, "/mark", name="the end")
    capture.stop()

    frames, drops = read(capture.output)
    assert (sequences(frames), drops) == ([0, 1, 2, 3, 4, 9, 10, 11], {})
    summary = info(capture.output, capsys, "--json")
    assert marks(summary) == [("lamp <b>on</b>", 3, 3), ("in the dark", 5, 7), ("the end", 8, None)]
    assert summary["captured"] == capture.counts.captured == 12
    assert summary["left_out_by_cause"] == capture.counts.left_out_by_cause == {"paused": 4}
    assert "'lamp <b>on</b>' on frame 3, at 20" in info(capture.output, capsys)


def test_a_trigger_by_hand_keeps_its_rolls_whatever_the_budget(start, hand, capsys):
    rolls = {"pre_roll": "0.9s", "post_roll": "0.3s", "event_budget": "1kB"}
    capture = start(hand, trigger="true", **rolls, **ALLOWED)
    give(hand, 60)
    assert ask(capture, "/trigger") == 200
    give(hand, 2)
    ask(capture, "/mark", name="flash")
    give(hand, 40)
    ask(capture, "/pause")
    assert ask(capture, "/trigger") == 409
    give(hand, 5)
    capture.stop()

    assert sequences(read(capture.output)[0]) == list(range(51, 64))
    summary = info(capture.output, capsys, "--json")
    assert marks(summary) == [("trigger", 9, 60), ("flash", 11, 62)]
    assert summary["left_out_by_cause"] == {"no event": 89, "paused": 5}
    assert (summary["captured"], capture.counts.events) == (107, 1)


def test_no_deep_frame_spans_a_pause(start, hand, capsys):
    capture = start(hand, coadd=4, step="auto", **ALLOWED)
    steps = [("/resume", 6), ("/pause", 3), ("/resume", 5), ("/mark", 3)]
    for deep_frames, (route, count) in enumerate(steps, 1):
        ask(capture, route, name="x")
        give(hand, count)
        capture.wait_until(lambda status, due=deep_frames: status["deep_frames"] == due)
    capture.stop()
    assert [frame.metadata.coadded for frame in read(capture.output)[0]] == [4, 2, 4, 4]
    assert marks(info(capture.output, capsys, "--json")) == [("x", 3, 14)]


def test_a_cameras_frames_are_judged_by_when_they_were_exposed(monkeypatch):
    control = Control(by_exposure=True)
    for seconds, action in (1.5, "mark"), (2.5, "pause"), (4.5, "resume"):
        monkeypatch.setattr(time, "monotonic_ns", lambda seconds=seconds: int(seconds * 1e9))
        control.ask(action)
    frames = [sdcam.Metadata(sensor_timestamp_ns=n * 10**9, exposure_s=1) for n in range(6)]
    actions = [[request.action for request in control.due(frame)] for frame in frames]
    assert actions == [[], ["mark"], ["pause"], [], [], ["resume"]]


def test_requests_that_are_refused_do_nothing(start, hand, capsys):
    capture = start(hand, **ALLOWED)
    for route in ROUTES:
        assert post(capture, route, '{"name": "x"}').status == 401
        foreign = post(capture, route, '{"name": "x"}', Origin="http://other.example", **BEARER)
        assert foreign.status == 403
        assert get(capture, route, **BEARER).status == 404
    assert ask(capture, "/trigger") == 409
    names = [None, 1, "", " ", "a\nb", "\x1b[2J", "\ud800", "x" * 101]
    assert {ask(capture, "/mark", name=name) for name in names} == {400}
    give(hand, 2)
    capture.stop()
    summary = info(capture.output, capsys, "--json")
    assert (summary["frames"], summary["marks"]) == (2, [])


@pytest.mark.parametrize("settings", [{}, {"token": TOKEN}])
def test_requests_need_changes_to_be_allowed(start, hand, settings):
    capture = start(hand, page=0, **settings)
    assert {ask(capture, route, name="x") for route in ROUTES} == {403}


@pytest.mark.parametrize("flags", [[], ["--trigger", "--pre-roll", "0", "--post-roll", "0"]])
def test_sigusr1_is_a_trigger(tmp_path, capsys, monkeypatch, flags):
    count, ask = Counters.captured, Control.ask
    asked = threading.Event()

    def signal_after_the_third(counters, nbytes):
        count(counters, nbytes)
        if counters.counts().captured == 3:
            os.kill(os.getpid(), signal.SIGUSR1)
            wait_for("the handler", asked.is_set)

    monkeypatch.setattr(Counters, "captured", signal_after_the_third)
    monkeypatch.setattr(Control, "ask", lambda *call: (ask(*call), asked.set()))
    command = ["capture", "--source", "sim", "--size", "64x48", "--frames", "6", "--min-free", "0"]
    assert main([*command, "-o", str(tmp_path), *flags]) == 0
    assert sequences(read(tmp_path)[0]) == ([3] if flags else list(range(6)))
    assert marks(info(tmp_path, capsys, "--json")) == [("trigger", 0 if flags else 3, 3)]
