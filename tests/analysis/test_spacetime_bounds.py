"""Every bound on spacetime's error holds for any input, whatever its steps and references do."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdcam
from sdcam.analysis.bound import ErrorLedger, sample_limit, weighted_error
from sdcam.analysis.spacetime_bound import loose_states
from sdcam.codec.frame import plane_slices

ENDS = {"uint8": (0, 255), "uint16": (0, 65535), "int16": (-32768, 32767), "float32": (-9e4, 9e4)}


@st.composite
def recordings(draw):
    """Images and their frames. The scene holds still for a while, so references come and go."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    colour, dtype = draw(st.sampled_from(["", "RGB", "RGGB"])), draw(st.sampled_from(list(ENDS)))
    height = draw(st.sampled_from([1, 2, 7, 66, 131]))
    shape = (height, draw(st.integers(1, 45)), *[3] * (colour == "RGB"))
    step = draw(st.sampled_from(["auto", "5sigma", 1, 2, 9, 1999, 9000, 0.3]))
    encoder = sdcam.Encoder(scheme="spacetime", step=step, cfa="RGGB" if colour == "RGGB" else None)
    lo, hi = ENDS[dtype]
    scenes = [
        lambda: random.uniform(lo, hi, shape),
        lambda: random.choice([lo, hi], shape),
        lambda: np.full(shape, random.uniform(lo, hi)),
    ]
    images, frames = [], []
    for _ in range(draw(st.integers(1, 3))):
        scene, noise = draw(st.sampled_from(scenes))(), draw(st.sampled_from([0, 1, 30, 3000]))
        if draw(st.integers(0, 5)) == 0:
            encoder.restart()
        for _ in range(draw(st.integers(1, 6))):
            images.append(random.normal(scene, noise).clip(lo, hi).astype(dtype))
            frames.append(encoder.encode(images[-1]))
    return np.array(images, np.float64), frames, random


def ledger_of(frames):
    ledger = ErrorLedger(frames[0])
    for frame in frames[1:]:
        ledger.extend(ErrorLedger(frame))
    return ledger


def any_box(random, shape):
    (top, bottom), (left, right) = (
        np.sort(random.choice(side + 1, 2, False)) for side in shape[:2]
    )
    return int(left), int(top), int(right - left), int(bottom - top)


@settings(max_examples=60, deadline=None)
@given(recordings())
def test_stacks_of_any_frames_keep_their_bounds(recording):
    images, frames, random = recording
    for chosen in (np.arange(len(frames)), np.flatnonzero(random.random(len(frames)) < 0.7)):
        if not len(chosen):
            continue
        ledger = ledger_of([frames[index] for index in chosen])
        error = np.mean([frames[index].values() - images[index] for index in chosen], 0)
        for number, plane in enumerate(plane_slices(error.shape, frames[0].cfa)):
            for size in (1, 3, 6):
                rows, columns = (side // size for side in error[plane].shape)
                bins = error[plane][: rows * size, : columns * size].reshape(
                    rows, size, columns, size
                )
                bound = ledger.bin_limit(number, size) / len(chosen) / size**2 + ledger.roundoff(
                    9e4, 20
                )
                assert np.abs(bins.mean((1, 3))).max(initial=0) <= bound


@settings(max_examples=60, deadline=None)
@given(recordings())
def test_rectangles_keep_their_bounds(recording):
    images, frames, random = recording
    for _ in range(4):
        x, y, width, height = box = any_box(random, images[0].shape)
        first = random.integers(len(frames))
        chosen = slice(first, first + 1 + random.integers(len(frames)))
        found = sdcam.photometry(frames[chosen], box)
        true = images[chosen, y : y + height, x : x + width].mean(0).sum()
        assert abs(found.flux - true) <= found.bound


@settings(max_examples=60, deadline=None)
@given(recordings())
def test_any_weights_keep_their_bound_even_if_they_follow_the_error(recording):
    images, frames, random = recording
    error = frames[-1].values() - images[-1]
    assert np.abs(error).max() <= sample_limit(frames[-1]) + 1e-9
    for _ in range(4):
        x, y, width, height = any_box(random, error.shape)
        x, y = x // 2 * 2, y // 2 * 2
        window = error[y : y + height, x : x + width]
        for weights in np.sign(window), np.ones(window.shape), random.normal(size=window.shape):
            assert (
                abs(np.vdot(weights, window)) <= weighted_error(frames[-1], weights, y, x)[0] + 1e-6
            )


def test_an_input_made_to_push_every_state_one_way_comes_near_the_bound():
    """Each sample in turn is given the value that makes the rectangle's error greatest."""
    image, step, box = np.full((6, 8), 5000, np.uint16), 64, (2, 2, 4, 3)

    def measure():
        frame = sdcam.encode(image, scheme="spacetime", step=step)
        return sdcam.photometry(frame, box), image[2:5, 2:6].sum()

    for place in [*np.ndindex(image.shape)] * 2:
        errors = {}
        for image[place] in range(5000 - step // 2, 5000 + step // 2, 8):
            found, true = measure()
            errors[image[place]] = found.flux - true
        image[place] = max(errors, key=errors.get)
    found, true = measure()
    assert 0.35 * found.bound < found.flux - true <= found.bound


def test_the_bound_and_the_error_fall_as_one_over_the_count():
    image = np.random.default_rng(0).integers(0, 4096, (20, 30), np.uint16)
    encoder = sdcam.Encoder(scheme="spacetime", step=50)
    frames = [encoder.encode(image) for _ in range(2000)]
    for count in (20, 2000):
        bound = ledger_of(frames[:count]).bin_limit(0, 1) / count
        assert np.abs(sdcam.stack(frames[:count]) - image).max() <= bound < 4.1 * 50 / count


def test_no_stack_averages_away_the_rounding_of_floats():
    image = np.random.default_rng(0).uniform(0, 4096, (8, 12))
    encoder = sdcam.Encoder(scheme="spacetime", step=50)
    frames = [encoder.encode(image) for _ in range(1000)]
    ledger = ledger_of(frames)
    falling = ledger.bin_limit(0, 1) / len(frames)
    assert falling < np.abs(sdcam.stack(frames) - image).max() <= falling + ledger.roundoff(0, 0)


@pytest.mark.parametrize("rows", [range(3, 9), range(60, 70), range(10, 140)])
@pytest.mark.parametrize("columns", [range(2, 4), range(3, 40), range(2, 41)])
def test_a_rectangles_bound_covers_the_worst_states(rows, columns):
    """Chance comes nowhere near it, so each state's weight in the sum is found by the recursion."""
    inside = np.zeros((142, 44))
    inside[np.ix_(rows, columns)] = 1
    below = np.roll(inside, -1, 0)
    below[63::64] = 0
    along, under = (np.roll(each, 1, 1) + np.roll(each, -1, 1) for each in (inside, below))
    weights = inside - below / 4 - 3 / 8 * np.where(np.arange(44) % 2, under, along)
    worst = np.abs(weights).sum()
    assert worst <= loose_states(rows, columns, 64) < 2 * worst


def test_the_usual_variance_of_an_aperture_is_true():
    images = np.random.default_rng(0).normal(900, 20, (300, 80, 24)).astype(np.uint16)
    frames = list(map(sdcam.Encoder(scheme="spacetime", step=30).encode, images))
    disc = (np.hypot(*(np.indices((13, 13)) - 6)) < 6).astype(float)
    for top in (4, 58):
        errors = [
            np.vdot(disc, (f.values() - x)[top : top + 13, 4:17])
            for f, x in zip(frames, images, strict=True)
        ]
        assert np.var(errors) == pytest.approx(weighted_error(frames[-1], disc, top, 4)[1], rel=0.2)


def test_frames_of_unequal_weight_do_not_pass_for_one_run():
    images = np.random.default_rng(0).normal(900, 20, (12, 40, 40)).astype(np.uint16)
    frames = list(map(sdcam.Encoder(scheme="spacetime").encode, images))
    weights = [1, 500] * 6
    frames = [
        replace(f, metadata=sdcam.Metadata(coadded=w)) for f, w in zip(frames, weights, strict=True)
    ]
    error = sdcam.stack(frames) - np.average(images, 0, weights)
    assert np.abs(error).max() <= ledger_of(frames).bin_limit(0, 1) / sum(weights)
