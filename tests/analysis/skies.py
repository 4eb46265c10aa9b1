"""Simulated skies that move as a test says."""

import cv2
import numpy as np

import sdcam
from sdcam.analysis.calibration import Correction
from sdcam.analysis.sky.frames import Preparation
from sdcam.analysis.sky.tracking import track
from sdcam.batch.public import ready
from sdcam.sources.star_field import StarField

WIDTH, HEIGHT = 240, 180
MIDDLE = complex(WIDTH, HEIGHT) / 2
CODEC = {"step": "auto"}
SKY = 256 + 60


def tracked(frames, align="stars"):
    with ready(frames) as view:
        preparation = Preparation(Correction(sdcam.Metadata(), None, None))
        return track(view, preparation.with_hot_pixels(view), align)


def rigid(degrees, shift):
    turn = np.exp(1j * np.radians(degrees))
    shift = MIDDLE - turn * MIDDLE + shift
    return np.array(
        [[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]]
    )


def wide_lens(degrees):
    """The sky turning in front of a lens that sees 70°."""
    lens = np.array([[170, 0, MIDDLE.real], [0, 170, MIDDLE.imag], [0, 0, 1]])
    turn = cv2.Rodrigues(np.radians(degrees) * np.array([0.2, -0.8, 0.55]))[0]
    return lens @ turn @ np.linalg.inv(lens)


def through(transform, places):
    points = np.c_[np.real(places), np.imag(places)][None].astype(float)
    return cv2.perspectiveTransform(points, transform)[0] @ [1, 1j]


DRIFT = [rigid(0.3 * number, (3.3 - 2.1j) * number) for number in range(5)]


class Sky:
    """`change(number, light)` alters a frame's light before the sensor sees it."""

    def __init__(self, motions=DRIFT, stars=None, change=None, **options):
        self.field = field = StarField((WIDTH, HEIGHT), **options)
        self.motions, random = motions, np.random.default_rng(1)
        self.places, self.fluxes = field.places, field.fluxes
        if stars:
            margin = 30 if stars < 30 else -30
            x, y = (random.uniform(margin, side - margin, stars) for side in (WIDTH, HEIGHT))
            self.places = x + 1j * y
            self.fluxes = field.fluxes[0] * 0.85 ** (np.arange(stars) % 24)
        self.images = []
        for number, motion in enumerate(motions):
            light = field.light(through(motion, self.places), self.fluxes)
            self.images.append(field.expose(change(number, light) if change else light, random))

    def frames(self, **codec):
        encoder = sdcam.Encoder(cfa=self.field.cfa, **(codec or CODEC))
        return [encoder.encode(image, metadata=self.field.metadata) for image in self.images]

    def truth(self):
        """The first frame without noise or hot pixels."""
        return SKY + self.field.light(through(self.motions[0], self.places), self.fluxes)
