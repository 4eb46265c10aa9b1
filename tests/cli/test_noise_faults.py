"""Scenes that could fool the measure of the noise, through `sdcam encode`."""

from pathlib import Path

import cv2
import numpy as np
import pytest

import sdcam
from sdcam.chunks.chunk import Settings, decode_chunk, encode_chunk
from sdcam.cli.main import main
from sdcam.sources.sim import SimSource

NIGHTS = Path(__file__).parents[1] / "sources/ordinary/nights"
JPEG = (cv2.IMWRITE_JPEG_QUALITY, 60)
# A pixel's error at the automatic step, in units of the noise, with some room.
SCHEMES = pytest.mark.parametrize(("scheme", "most"), [("spacetime", 0.75), ("2d", 1.5)])


def rms(error):
    return np.sqrt(np.mean(np.square(error), axis=(-2, -1)))


@pytest.fixture
def recorded(tmp_path):
    def record(images, scheme):
        np.save(tmp_path / "in.npy", images)
        files = [str(tmp_path / "in.npy"), "-o", str(tmp_path / "a.sdc")]
        assert main(["encode", *files, "--scheme", scheme, "--step", "auto"]) == 0
        with sdcam.open(files[-1]) as recording:
            return list(recording), np.asarray(recording)

    return record


def speckle():
    return np.load(NIGHTS / "still_speckle.npy"), 12


def hot_pixels():
    random = np.random.default_rng(1)
    hot = (random.random((80, 112)) < 0.3) * random.uniform(200, 4000, (80, 112))
    return random.normal(300 + hot, 5, (4, 80, 112)).round().astype(np.uint16), 5


@SCHEMES
@pytest.mark.parametrize("scene", [speckle, hot_pixels])
def test_still_texture_is_no_noise_even_in_the_first_frame(recorded, scene, scheme, most):
    images, noise = scene()
    frames, values = recorded(images, scheme)
    assert [frame.noise[0] for frame in frames] == pytest.approx([noise] * len(images), rel=0.15)
    assert rms(values - images).max() < most * noise


@pytest.mark.parametrize("scheme", ["spacetime", "2d"])
def test_nor_is_it_in_the_first_frame_of_a_chunk(scheme):
    images, noise = speckle()
    chunk = np.concatenate([np.zeros_like(images[:1]), images[:2]]).astype(np.float32)
    chunk[2, 0, 0] = np.nan
    error = decode_chunk(encode_chunk(chunk, Settings(scheme))) - chunk
    assert rms(np.nan_to_num(error)).max() < 1.5 * noise


@SCHEMES
def test_photons_beside_a_lamp_are_kept(recorded, scheme, most):
    images = np.load(NIGHTS / "photons_beside_a_lamp.npy")
    _, values = recorded(images, scheme)
    dark = np.s_[:, :, 72:]  # Some of the lit part's error is passed across its edge.
    assert rms(values[dark] - images[dark]).max() <= most * 0.01**0.5
    source = np.s_[:, 58:65, 108:115]
    assert values[source].sum() == pytest.approx(images[source].sum(), abs=2)
    assert images[source].sum() >= 18


@SCHEMES
def test_a_flattened_sky_beside_trees_keeps_its_star(recorded, scheme, most):
    random = np.random.default_rng(2)
    scenes = random.normal(24, 1, (4, 96, 160))
    scenes[:, :, :72] = random.normal(110, 30, (4, 96, 72))
    scenes[:, 40:43, 120:123] += 14
    films = (cv2.imencode(".jpg", scene.clip(0, 255).astype(np.uint8), JPEG)[1] for scene in scenes)
    images = np.stack([cv2.imdecode(film, cv2.IMREAD_GRAYSCALE) for film in films])
    assert images[:, 60:, 80:].std() < 0.6
    _, values = recorded(images, scheme)
    sky = np.s_[:, :, 80:]
    assert rms(values[sky] - images[sky]).max() <= most
    assert (values[:, 41, 121] > 29).all()


@pytest.mark.parametrize("scheme", ["2d", "temporal"])
def test_an_ordinary_scene_is_recorded_as_a_camera_would(recorded, scheme):
    images = np.stack([shot.image for shot in SimSource((192, 128), frames=3, cfa=None)])
    encoder = sdcam.Encoder(scheme=scheme, step="auto")
    for frame, image in zip(recorded(images, scheme)[0], images, strict=True):
        live = encoder.encode(image)
        assert (frame.noise, bytes(frame.packed_codes)) == (live.noise, bytes(live.packed_codes))


def test_a_bad_frame_is_blamed_on_its_own_file(tmp_path, capsys):
    np.save(tmp_path / "1.npy", np.where(np.eye(32), 1e30, np.arange(32.0)))
    np.save(tmp_path / "2.npy", np.ones((32, 32)))
    assert main(["encode", str(tmp_path), "-o", str(tmp_path / "a.sdc"), "--step", "1e-3"]) == 1
    assert "1.npy: " in capsys.readouterr().err
