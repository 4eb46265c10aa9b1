"""Frames that the first release did not have, on their way to an old host and to a new one."""

import json
import logging

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.config.settings import Pictures, Storage
from sdcam.live_pictures.on_host import HostPictures
from sdcam.recording import encode_record
from sdcam.recording.verify import verify
from tests.recording import samples


@pytest.mark.parametrize("version", [1, 2])
def test_they_wait_in_the_spool_until_an_old_host_is_upgraded(
    network, monkeypatch, caplog, version
):
    caplog.set_level(logging.INFO)
    newer = samples.referring(1, samples.reference(0, 900) if version == 2 else None)
    sent = [network.frame(0), newer, network.frame(2)]
    with monkeypatch.context() as patch:
        patch.setattr("sdcam.link.receiver_connection.VERSION", version)
        network.start_host()
        sender = network.camera()
        network.until(lambda: sender.status().connected)
        for frame in sent:
            sender.write(encode_record(frame))
        network.until(lambda: sender.status().problem and sender.status().acknowledged_frames)
        sender.tick()
        assert "upgrade sdcam there" in sender.status().problem
        assert network.received() == [0] and len(sdcam.open(sender.spool.folder)) >= 2
        assert caplog.text.count("sending to the host") == caplog.text.count("too old") == 1
        network.stop_host()
    network.start_host()
    network.catch_up(sender)
    for got, frame in zip(sdcam.open(network.folder / "host/garden"), sent, strict=True):
        np.testing.assert_array_equal(got.values(), frame.values())


def test_references_cross_the_link_whatever_restarts(network):
    """They change, return, and outnumber those that a connection remembers."""
    wanted = [samples.reference(n // 3 % 6, 20_000) if n % 10 else None for n in range(60)]
    frames = iter(samples.referring(n, each, (40, 40)) for n, each in enumerate(wanted))

    def send(sender, count):
        for _ in range(count):
            sender.write(encode_record(next(frames)))

    sender = network.camera(spool={"segment_bytes": 70_000})
    send(sender, 15)
    sender.close()
    spooled = min(sender.spool.folder.iterdir())
    samples.overwrite(spooled, samples.frame_entries(spooled)[1].offset - 9000, bytes(4096))
    sender = network.camera(spool={"segment_bytes": 70_000})
    send(sender, 10)
    for _ in range(2):
        network.start_host()
        network.catch_up(sender)
        before = len(network.cable.carried)
        send(sender, 15)
        network.catch_up(sender)
        assert len(network.cable.carried) - before < 6 * 20_000 + 15 * 2000
        network.stop_host()
    network.until(lambda: not sender.status().connected)
    send(sender, 5)
    network.start_host()
    network.catch_up(sender)
    recording = sdcam.open(network.folder / "host/garden")
    assert samples.numbers(recording) == list(range(60)) and not recording.drops
    assert [frame.reference for frame in recording] == wanted
    assert not verify(recording).gaps


def test_a_night_of_deep_frames_and_events_arrives_whole(network, monkeypatch, capsys):
    monkeypatch.chdir(network.folder)
    sky = np.random.default_rng(0).poisson(200, (160, 96, 128)).astype(np.uint16)
    for step in range(8):
        sky[100 + step, 40:44, 20 + 8 * step : 30 + 8 * step] += 900
    np.save("sky.npy", sky)
    capture = "capture --source sky.npy --step auto --coadd 20 --trigger"
    capture += " --pre-roll 0.2s --post-roll 0.2s"
    pictures = HostPictures(network.folder / "host", Pictures(every=1, type="npy"), Storage())
    network.start_host(on_record=pictures.offer)
    assert main(f"{capture} -o local".split()) == 0
    assert main(f"{capture} -o spool --send garden.key".split()) == 0
    network.stop_host()
    pictures.close()

    counts = []
    for folder in "local", "host/garden":
        capsys.readouterr()
        assert main(["info", folder, "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        counts.append([found[key] for key in ("frames", "left_out", "dropped", "lost")])
    assert counts[0] == counts[1] and counts[0][0] > 8 + 8 and counts[0][1] > 100
    for here, there in zip(sdcam.open("local"), sdcam.open("host/garden"), strict=True):
        assert here.metadata == there.metadata
        np.testing.assert_array_equal(here.values(), there.values())
    deep = [frame for frame in sdcam.open("local") if frame.metadata.coadded]
    made = sorted(network.folder.glob("host/garden/pictures/0*.npy"))
    for frame, path in zip(deep, made, strict=True):
        np.testing.assert_array_equal(np.load(path).squeeze(), sdcam.decode(frame))
