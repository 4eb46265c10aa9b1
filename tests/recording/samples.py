"""Frames and files for the recording's tests."""

from dataclasses import replace

import numpy as np

import sdcam
from sdcam.codec.attachment import Attachment
from sdcam.recording import encode_record
from sdcam.recording.header import FRAME
from sdcam.recording.walk import Entry, RecordFile

METADATA = sdcam.Metadata(
    sequence=70_000,
    timestamp_ns=1_772_400_600_123_456_789,
    sensor_timestamp_ns=-5,
    exposure_s=0.1,
    gain=2.5,
    black_levels=(64.0, 65.0, 66.0, 67.0),
    white_level=65535.0,
    colour_gains=(1.8, 1.5),
    colour_matrix=(1.6, -0.4, -0.2, -0.3, 1.5, -0.2, 0.0, -0.6, 1.6),
    temperature_c=-7.0,
    linear=True,
    camera="imx477 «garden»",
)
EVERY_FIELD = replace(
    METADATA,
    lens_position=0.25,
    coadded=100_000,
    middle_s=146.0,
    span_s=292.125,
    origin=(70_000, 0),
    line_time_s=2.87e-5,
    extra={"stage µm": 12.5, "list": [1, None, True, {"deep": "\udc80\n"}], "big": 2**70},
    original={"name": "a.tif"},
)


def frame(number, shape=(6, 7), **metadata):
    image = np.random.default_rng(number).integers(0, 256, shape, dtype=np.uint8)
    return sdcam.encode(image, metadata=sdcam.Metadata(**{"sequence": number, **metadata}))


def reference(seed, size):
    return Attachment.of(np.random.default_rng(seed).bytes(size))


def referring(number, attachment, shape=(6, 7)):
    """A lattice frame that has this as its reference, and does not use it."""
    image = np.random.default_rng(number).poisson(200, shape).astype(np.uint16)
    plain = sdcam.encode(image, step="auto", metadata=sdcam.Metadata(sequence=number))
    return replace(plain, reference=attachment)


def still_scenes(count, shape=(48, 64)):
    """Spacetime frames of two textures, one after the other, so that references come and go."""
    chance, encoder = np.random.default_rng(0), sdcam.Encoder(scheme="spacetime", threads=1)
    scenes = chance.uniform(200, 2000, (2, *shape))
    for number in range(count):
        image = chance.normal(scenes[2 * number // count], 5).astype(np.uint16)
        yield encoder.encode(image, metadata=sdcam.Metadata(sequence=number))


def fits_header(number, cards=60):
    """Five of its cards differ from frame to frame."""
    values = np.random.default_rng(0).random(cards)
    values[:: cards // 5] = np.random.default_rng(number + 1).random(5)
    lines = (f"KEY{key:<5}= {value:20.6f} / reading {key}" for key, value in enumerate(values))
    return {"name": f"light_{number:04}.fits", "fits": [line.ljust(80) for line in lines]}


def carrying(data, number):
    """A frame whose payload is these very bytes."""
    plain = sdcam.encode(np.zeros((1, len(data)), np.uint8), bits=8)
    codes = np.frombuffer(data, np.uint8)
    return replace(plain, packed_codes=codes, metadata=sdcam.Metadata(sequence=number))


def write(path, items):
    with sdcam.create(path) as writer:
        for item in items:
            writer.write(item)
    return path


def as_bytes(item):
    return b"".join(encode_record(item).pieces())


def numbers(frames):
    return [frame.metadata.sequence for frame in frames]


def frame_entries(path):
    with RecordFile(path) as file:
        return [
            each for each in file.walk() if isinstance(each, Entry) and each.header.kind == FRAME
        ]


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def flip(path, offset):
    overwrite(path, offset, bytes([path.read_bytes()[offset] ^ 1]))
