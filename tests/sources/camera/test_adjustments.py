"""Our automatic exposure, and changes while the camera runs."""

import math
from itertools import groupby

import numpy as np
import pytest

from sdcam.codec.metadata import Metadata
from sdcam.codec.raw import RawBuffer
from sdcam.errors import InputError
from sdcam.sources.base import Lost
from sdcam.sources.camera.exposure import TARGET, AutoExposure, Exposure, median_level
from sdcam.sources.region import Region
from tests.sources.camera import twilight
from tests.sources.camera.shots import MANUAL, first, take

LINE_S = 2**-16
EQUINOX_NOON_S = 1_742_472_000


def stops_off(frame):
    black, white = frame.metadata.black_levels[0], frame.metadata.white_level
    return math.log2((np.median(frame.samples) - black) / (white - black) / TARGET)


def exposures(frames):
    assert not any(isinstance(frame, Lost) for frame in frames)
    pairs = ((round(frame.metadata.exposure_s, 3), frame.metadata.gain) for frame in frames)
    return [pair for pair, _ in groupby(pairs)]


def follow(light, seconds, longest_s, *, late=0, frame_s=1.0):
    """The controller alone. Gives each frame's exposure, and its distance from the target."""
    auto = AutoExposure((LINE_S, longest_s), (1, 16), None)
    coming, now_s, frames = [auto.exposure] * late, 0.0, []
    while now_s < seconds:
        coming.append(auto.exposure)
        asked = coming.pop(0)
        used = asked._replace(seconds=asked.seconds // LINE_S * LINE_S)
        middle_s = now_s + used.seconds / 2
        level = light(middle_s) * used.seconds * used.gain
        if auto.is_due(middle_s):
            auto.update(middle_s, min(level, 1), used)
        if frames or not auto.searching:
            frames.append((asked, math.log2(level / TARGET)))
        now_s += max(used.seconds, frame_s)
    return frames


def changes(frames):
    return len(list(groupby(used for used, _ in frames))) - 1


@pytest.mark.parametrize("longest_s", [0.025, 30, 120])
def test_the_quickest_twilight_on_earth_is_followed_in_one_change_a_stop(longest_s):
    frames = follow(lambda s: twilight.light(EQUINOX_NOON_S + s, 0, 0), 86400, longest_s, frame_s=5)
    darkest = Exposure(longest_s, 16)
    assert max(abs(off) for used, off in frames if used != darkest or off > 0) < 1
    stops = [used.stops for used, _ in frames]
    assert changes(frames) <= 2 * (max(stops) - min(stops)) + 2
    assert all(used.gain == 1 or used.seconds == longest_s for used, _ in frames)


@pytest.mark.parametrize("late", [0, 3, 12])
@pytest.mark.parametrize("share", 0.1 * 2 ** np.linspace(0, 1, 6))
def test_a_wavering_sky_does_not_make_it_hunt(share, late):
    random = np.random.default_rng(0)

    def light(seconds):
        return share * 2 ** (0.2 * math.sin(seconds / 50) + random.normal(0, 0.02))

    assert changes(follow(light, 2000, 30, late=late)[30:]) <= 1


@pytest.mark.parametrize(("longest_s", "share"), [(1, 10.0), (30, 0.004)])
def test_a_flash_changes_nothing_and_a_lamp_that_stays_on_does(longest_s, share):
    flash_s = max(3, longest_s)
    assert not changes(
        follow(lambda s: share * (50 if 0 < s - 300 < flash_s else 1), 900, longest_s)
    )
    frames = follow(lambda s: share * (50 if s > 300 else 1), 900, longest_s)
    assert abs(frames[-1][1]) <= 0.8
    assert changes(frames) <= 2


def test_the_meter_sees_a_fisheyes_sky_and_not_its_corners_or_the_moon():
    y, x = np.ogrid[:1080, :1920]
    image = np.where(np.hypot(x - 960, y - 540) < 520, 564, 64).astype(np.uint16)
    image[np.hypot(x - 800, y - 400) < 200] = 1023
    levels = Metadata(black_levels=(64,) * 4, white_level=1023)
    assert median_level(RawBuffer(image, (1920, 1080), "SRGGB10"), levels) == 500 / 959
    assert median_level(RawBuffer(image[540, 960:961], (1, 1), "R10"), levels) == 500 / 959


@pytest.mark.parametrize("board", ["pi4", "pi5"])
@pytest.mark.parametrize("light", [1000, 3, 0.01, 3e-4])
def test_the_first_frame_is_well_exposed_from_daylight_to_minutes(pi, board, light):
    pi.plug("tiny_af", model=board, light=light)
    started_s = pi.monotonic()
    frames = take(pi.open(max_exposure_s=100, max_gain=8), 3)
    assert all(abs(stops_off(frame)) < 0.9 for frame in frames)
    assert [frame.metadata.sequence for frame in frames] == [0, 1, 2]
    assert pi.monotonic() - started_s < 50 + 4 * frames[0].metadata.exposure_s


@pytest.mark.parametrize(
    ("settings", "reached"),
    [
        ({"max_exposure_s": 2}, (2, 16)),
        ({"max_gain": 3}, (0.25, 3)),
        ({"max_gain": 3, "fps": 10}, (0.1, 3)),
        ({"max_exposure_s": 2, "gain": 4}, (2, 4)),
        ({"max_gain": 6, "exposure_s": 3}, (3, 6)),
        ({"max_exposure_s": 500, "max_gain": 100}, (100, 16)),
        ({"bit_depth": 14}, (0.25, 16)),
    ],
)
def test_in_the_dark_it_stops_at_the_limits(pi, settings, reached):
    pi.plug("tiny_14", light=1e-6)
    (used,) = exposures(take(pi.open(**{"bit_depth": 12} | settings), 2))
    assert used == pytest.approx(reached, abs=0.001)


def test_only_the_region_is_metered(pi):
    pi.plug(light=0.1)
    assert abs(stops_off(first(pi.open(max_exposure_s=5, roi=Region(0, 58, 40, 6))))) < 0.9


def test_short_frames_go_on_without_a_break_as_the_light_changes(pi):
    started_s = pi.monotonic()
    pi.plug(light=lambda seconds: 5 * 2 ** ((seconds - started_s) / 60))
    frames = take(pi.open(max_gain=4, fps=2), 300)
    assert 3 <= len(exposures(frames)) <= 4
    assert max(abs(stops_off(frame)) for frame in frames) < 1
    assert pi.board.starts == 1


def test_exposure_and_gain_can_be_changed_and_handed_back(pi):
    source = pi.open()
    frames = iter(source)
    take(frames, 1)
    source.adjustments.change(exposure_s="15ms", gain=3)
    assert exposures(take(frames, 15))[-1] == (0.015, 3)
    source.adjustments.change(exposure_s=None, gain=None)
    assert {*exposures(take(frames, 30)[12:])} == {(0.008, 4), (0.03, 4), (0.066, 4)}
    assert pi.board.starts == 1


def test_a_long_exposure_changes_with_the_next_frame_and_outlasts_a_rest(pi):
    source = pi.open(exposure_s=60, gain=1)
    frames = iter(source)
    taken = take(frames, 1)
    pi.sleep(61)
    source.adjustments.change(exposure_s=0.3)
    taken += take(frames, 2)
    source.adjustments.change(exposure_s=120, gain=2)
    taken += take(frames, 1)
    assert source.frame_s >= 120
    source.rest()
    assert not pi.board.acquired
    pi.sleep(3600)
    taken += take(source, 1)
    assert exposures(taken) == [(60, 1), (0.3, 1), (120, 2)]
    assert [frame.metadata.sequence for frame in taken] == [0, 1, 2, 3, 4]


def test_a_fixed_exposure_that_is_made_automatic_may_be_as_long_as_it_was(pi):
    pi.plug(light=0.02)
    source = pi.open(exposure_s=24, gain=1)
    frames = iter(source)
    take(frames, 1)
    source.adjustments.change(exposure_s=None)
    assert exposures(take(frames, 4))[-1] == (6, 1)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"exposure_s": 0.5}, "does not fit 10 frames"),
        ({"gain": 3, "exposure_s": math.nan}, "exposure nan"),
        ({"gain": True}, "expected a number"),
        ({"gain": 3, "focus": 1}, "no focus motor"),
        ({"focus": None}, "dioptres"),
        ({"fps": 1}, "cannot be changed"),
    ],
)
def test_a_change_that_is_refused_changes_nothing(pi, change, said):
    adjustments = pi.open(fps=10, **MANUAL).adjustments
    before = adjustments.state()
    with pytest.raises(InputError, match=said):
        adjustments.change(**change)
    assert adjustments.state() == before
    assert (before.exposure_range[1], before.gain_range, before.focus_range) == (0.1, (1, 16), None)


@pytest.mark.parametrize(
    ("sharp_at", "ends", "outcome"), [(2.5, 2.5, "focused"), (None, 4, "failed")]
)
def test_the_lens_is_held_where_a_sweep_ends_or_goes_back(pi, sharp_at, ends, outcome):
    pi.plug("tiny_af", sharp_at=sharp_at)
    source = pi.open(**MANUAL)
    frames, adjustments = iter(source), source.adjustments
    take(frames, 1)
    adjustments.change(focus=4)
    take(frames, 12)
    assert pi.camera.stream.controls["LensPosition"] == 4
    adjustments.autofocus()
    assert adjustments.state().sweep == "sweeping"
    take(frames, 40)
    assert (adjustments.state().sweep, adjustments.state().focus) == (outcome, ends)
    assert {"AfMode": 0, "LensPosition": ends}.items() <= pi.camera.stream.controls.items()

    adjustments.change(exposure_s=5)
    take(frames, 1)
    with pytest.raises(InputError, match="under a second"):
        adjustments.autofocus()
