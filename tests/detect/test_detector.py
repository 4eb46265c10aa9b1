"""The detector, on scenes whose events are known."""

import itertools

import cv2
import numpy as np
import pytest

from sdcam import Error, Metadata
from sdcam.codec.pixels import lend
from sdcam.detect.clock import Moment
from sdcam.detect.detector import Detector, binned
from sdcam.detect.settings import Detection
from sdcam.sources.sim_weather import WeatherSource, meteors
from tools.benchmark.events import short_streaks, shows

Y, X = np.mgrid[:120, :160]
NOISE = np.random.default_rng(0).standard_normal(1 << 18, np.float32)


def search(images, metadata=lambda number: Metadata(), fps=40, expecting=False, **settings):
    detector, events = Detector(Detection(**settings)), []
    detector.interrupt(expecting=expecting)
    for number, image in enumerate(images):
        frame = binned(lend(image, None), metadata(number))
        events += detector.see(frame, Moment(number, number / fps))
    return list(dict.fromkeys(events + detector.interrupt()))


def film(frames, light):
    """A graded sky over textured ground, with noise of 5 counts, plus `light(number)`."""
    scene = 500 + X / 8 + 100 * np.sin(X / 3) * np.sin(Y / 5) * (Y > 80)
    for number, start in enumerate(np.random.default_rng(1).integers(0, 1 << 17, frames)):
        noise = NOISE[start : start + X.size].reshape(X.shape)
        yield (scene + 5 * noise + light(number)).astype(np.uint16)


def spot(x, y, peak, width=1.2):
    return peak * np.outer(*(np.exp(-(d**2) / 2 / width**2) for d in (Y[:, 0] - y, X[0] - x)))


def meteor(number, first=30, y=20):
    return spot(20 + 6 * (number - first), y + number - first, 90) * (0 <= number - first < 16)


def spans(events):
    return [(event.kind, event.first.number, event.last.number) for event in events]


def test_faint_streaks_are_found_in_weather_and_nothing_else():
    size = (200, 150)
    streaks = list(itertools.islice(meteors(size, 6, every=60, seed=3), 8))
    events = search(shot.image for shot in WeatherSource(size, 3, 600, streaks=streaks))
    # One crosses the moon.
    assert sum(any(shows(event, streak) for event in events) for streak in streaks) == len(events)
    assert len(events) >= len(streaks) - 1


@pytest.mark.parametrize("first", [0, 30])
def test_a_meteor_has_its_frames_and_its_middle_even_at_the_start(first):
    (event,) = search(film(60, lambda number: meteor(number, first)))
    assert spans([event]) == [("track", first, first + 15)]
    assert event.middle == pytest.approx((65, 27.5), abs=1.5)


@pytest.mark.parametrize(("pixels", "frames"), [(10, 4), (12, 8), (30, 4)])
def test_short_tracks_are_found_in_weather_and_nothing_else(pixels, frames):
    size = (160, 120)
    streaks = list(itertools.islice(short_streaks(size, pixels, frames, seed=5), 8))
    events = search(shot.image for shot in WeatherSource(size, 5, 400, streaks=streaks))
    assert sum(any(shows(event, streak) for event in events) for streak in streaks) == len(events)
    assert len(events) >= len(streaks) - 1


def test_points_that_blink_in_turn_and_a_shaken_camera_are_no_short_tracks():
    def pair(number):
        return spot(50, 30, 90) * (number in (40, 41)) + spot(56, 30, 90) * (number in (42, 43))

    places = np.random.default_rng(2).uniform(10, 80, (12, 2))

    def shaken(number):
        return sum(
            spot(2 * x + 2.5 * (number - 39) * (40 <= number < 44), y, 90) for x, y in places
        )

    assert not search(film(60, pair))
    assert not search(film(60, shaken))


BARS = {
    "level": lambda n: 100 * np.sin(Y / 6 + 0.9 * n),
    "rolling slowly": lambda n: 15 * np.sin(Y / 9 + 0.1 * n),
    "upright": lambda n: 15 * np.sin(X / 3 + 2.1 * n),
    "slanted": lambda n: 15 * np.sin(X / 7 + Y / 4 + 1.3 * n),
    "one narrow bar": lambda n: 30 * ((Y + 7 * n) % 120 < 15),
    "banding": lambda n: 15 * NOISE[120 * n : 120 * (n + 1), None],
    "flicker": lambda n: 20 * np.sin(2.2 * n),
    "starting late": lambda n: 15 * np.sin(Y / 6 + 0.9 * n) * (n > 20),
}


@pytest.mark.parametrize("bars", BARS)
def test_bars_hide_no_meteor_and_are_no_event(bars):
    (event,) = search(film(90, lambda number: BARS[bars](number) + meteor(number, 60, y=50)))
    assert spans([event]) == [("track", 60, 75)]
    assert event.middle == pytest.approx((65, 57.5), abs=2)


def test_lightning_is_found_through_bars():
    events = search(film(60, lambda number: BARS["upright"](number) + 90 * (number == 40)))
    assert spans(events) == [("flash", 40, 40)]


def test_two_meteors_at_once_are_two_events():
    assert len(search(film(60, lambda n: meteor(n) + meteor(n, y=90)))) == 2


def test_a_meteor_that_passes_behind_something_is_one_event():
    def light(number):
        return spot(3 * (number - 20), 60, 90) * (20 <= number < 70 and not 38 < number < 50)

    assert spans(search(film(90, light))) == [("track", 20, 69)]


def test_a_fireball_that_lights_the_sky_is_one_track():
    def light(number):
        return 20 * meteor(number) + 40 * (38 <= number < 42)

    assert spans(search(film(90, light))) == [("track", 30, 45)]


@pytest.mark.parametrize("speed", [0.12, 0.4, 1.0])
def test_a_satellite_is_one_event(speed):
    (event,) = search(film(400, lambda n: spot(30 + speed * (n - 100), 61, 40) * (n >= 100)))
    assert event.kind == "track"
    assert event.middle[1] == pytest.approx(61, abs=2)


@pytest.mark.parametrize("contrast", [-60, 60])
def test_an_animal_that_wanders_is_one_event(contrast):
    def light(number):
        x, y = 1.5 * (number - 50), 60 + 15 * np.sin(number / 12)
        return contrast * (((X - x) / 16) ** 2 + ((Y - y) / 9) ** 2 < 1)

    (event,) = search(film(190, light))
    assert event.last.number - event.first.number > 90


def test_lightning_is_one_flash_and_a_lamp_is_none():
    glow = spot(120, 30, 60, width=30)
    (event,) = search(film(80, lambda n: glow * (n in (40, 41, 47))))
    assert spans([event]) == [("flash", 40, 47)]
    assert event.middle == pytest.approx((120, 30), abs=20)
    assert not search(film(200, lambda n: glow * (n >= 40)))
    assert not search(film(30, lambda n: glow * (n in (20, 21))), fps=1 / 60)


def test_a_trail_within_one_long_exposure_is_a_streak():
    trail = 60 * (abs(Y - X / 2) < 1) * (X > 40) * (X < 120)
    assert spans(search(film(20, lambda n: trail * (n == 9)), fps=0.1)) == [("streak", 9, 9)]
    assert spans(search(film(20, lambda n: trail * (n == 19)), fps=0.1)) == [("streak", 19, 19)]
    assert not search(film(30, lambda n: trail * (n >= 15)))


def test_stars_that_turn_in_long_exposures_are_no_events():
    places = np.random.default_rng(2).uniform(0, 120, (6, 2))

    def light(number):
        return sum(spot(x + 0.5 * number, y, 400) for x, y in places)

    assert not search(film(80, light), fps=0.1)


@pytest.mark.parametrize("setting", ["exposure_s", "gain"])
def test_a_change_of_exposure_is_no_event_and_hides_none(setting):
    def factor(number):
        return 2.0 if 20 <= number < 28 else 1.0

    images = ((image * factor(n)).astype(np.uint16) for n, image in enumerate(film(60, meteor)))
    events = search(images, lambda number: Metadata(**{setting: factor(number)}))
    assert spans(events) == [("track", 30, 45)]


def test_a_compressed_video_with_a_clock_has_only_its_meteor(tmp_path):
    path = str(tmp_path / "night.avi")
    video = cv2.VideoWriter(path, cv2.VideoWriter.fourcc(*"mp4v"), 25, (160, 120), isColor=False)
    for number, image in enumerate(film(300, lambda number: 2 * meteor(number, 200))):
        grey = (image / 3 - 110).astype(np.uint8)
        clock = "00:00:{:02d}" if number >= 100 else "23:59:{:02d}"
        cv2.putText(grey, clock.format((56 + number // 25) % 60), (4, 112), 0, 0.9, 255, 2)
        video.write(grey)
    video.release()
    video = cv2.VideoCapture(path)
    assert spans(search((video.read()[1] for _ in range(300)), fps=25)) == [("track", 200, 215)]


def test_sensitivity_decides_how_faint():
    def found(peak, sensitivity):
        return len(search(film(60, lambda n: meteor(n) * peak / 90), sensitivity=sensitivity))

    assert (found(50, 5), found(50, 1), found(900, 1)) == (1, 0, 1)


def test_a_pre_roll_lets_a_fainter_meteor_be_found_but_invents_none():
    def found(peak, expecting):
        return len(search(film(60, lambda n: meteor(n) * peak / 90), expecting=expecting))

    assert (found(16, False), found(16, True), found(0, True)) == (0, 1, 0)


def test_a_mask_of_any_size_hides_its_black_part(tmp_path):
    mask = np.full((30, 40), 255, np.uint8)
    mask[:15] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    (event,) = search(film(60, lambda n: meteor(n) + meteor(n, y=90)), mask=tmp_path / "mask.png")
    assert event.middle[1] > 90


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (None, "cannot read the mask"),
        (b"words", "not a picture"),
        (np.zeros((30, 40), np.uint8), "all black"),
        (np.ones((40, 30), np.uint8), "not the shape"),
    ],
)
def test_a_bad_mask_is_refused(tmp_path, mask, message):
    path = tmp_path / "mask.png"
    if mask is not None:
        path.write_bytes(mask if isinstance(mask, bytes) else cv2.imencode(".png", mask)[1])
    with pytest.raises(Error, match=message):
        search(film(1, meteor), mask=path)
