"""Takes frames from a source as the daemon does."""

from collections import namedtuple
from itertools import islice

from sdcam.codec.raw import unpack
from sdcam.sources.base import Lost

Taken = namedtuple("Taken", "number samples cfa metadata")
MANUAL = {"exposure_s": 0.005, "gain": 2.0, "colour_gains": (2.0, 1.5)}


def keep(item):
    """Copies a shot and releases it. `number` is the one that the sensor wrote into it."""
    if isinstance(item, Lost):
        return item
    samples = unpack(item.image)
    item.release()
    return Taken(int(samples[0, 0]), samples, item.cfa, item.metadata)


def take(frames, count):
    return [keep(item) for item in islice(frames, count)]


def first(source):
    return take(source, 1)[0]


def story(items):
    return [item if isinstance(item, Lost) else item.number for item in items]
