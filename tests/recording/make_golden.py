"""Adds the golden files that are missing: python -m tests.recording.make_golden

A golden file is never made again, since users' recordings are not either.
"""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import sdcam
from sdcam.recording import encode_record
from sdcam.recording.fields import KeptFrame
from sdcam.recording.json_fields import OriginalPacker
from sdcam.recording.records import (
    LeftOut,
    Mark,
    Missed,
    Origin,
    Record,
    RepeatedNote,
    Tally,
    end_record,
    start_record,
)
from sdcam.recording.segments import SegmentWriter
from tests.recording.samples import EVERY_FIELD, METADATA

FOLDER = Path(__file__).parent / "golden"
EXPECTED = FOLDER / "expected.json"
WINDOW = (20, 220)
VARIANTS = {
    "2d": [{"bits": 2}, {"bits": 3, "curve": "sqrt"}, {"bits": 5, "order": 2, "patch": (4, 6)}],
    "column": [{"bits": 1}, {"bits": 4, "order": 3, "fine_tail": True}, {"bits": 7, "patch": 5}],
    "row": [{"bits": 8}, {"bits": 6, "order": 2}, {"bits": 3, "order": 2, "fine_tail": True}],
    "temporal": [{"bits": 1}, {"bits": 2}, {"bits": 4, "curve": "sqrt"}],
    "msq": [{"bits": 1}, {"bits": 3}, {"bits": 8}],
}


def image(shape, dtype, phase=0):
    """A ramp with a few samples outside the window, made without random numbers."""
    index = np.arange(np.prod(shape)).reshape(shape) + phase
    samples = 20 + index * 7 % 200
    samples[index % 97 < 2] = 250
    samples[index % 151 == 150] = 3
    return samples.astype(dtype) + dtype(0.25)


def frames(scheme):
    """Grey, RGB and mosaic frames, each with more than one block of codes."""
    place = list(VARIANTS).index(scheme)
    cfa = ("RGGB", "BGGR", "GRBG", "GBRG")[place % 4]
    dtypes = (np.uint8, np.uint16, np.int16, np.float32, np.float64) * 2
    colours = [((17, 19), None), ((9, 11, 3), None), ((15, 21), cfa)]
    for index, (options, (shape, cfa)) in enumerate(zip(VARIANTS[scheme], colours, strict=True)):
        encoder = sdcam.Encoder(scheme=scheme, window=WINDOW, cfa=cfa, **options)
        for phase in range(2 if scheme == "temporal" else 1):
            pixels = image(shape, dtypes[place + index], phase)
            frame = encoder.encode(pixels, metadata=METADATA if cfa else None)
            yield replace(frame, run_id=(1 << 63) + index) if frame.run_id else frame


LATTICES = {
    "2d": [{"step": "auto"}, {"step": 1}, {"step": 2.5, "order": 2}],
    "column": [{"step": 7}, {"step": "1.5sigma", "order": 3}, {"step": "auto", "curve": "sqrt"}],
    "row": [{"step": "auto", "curve": "sqrt"}, {"step": 0.001}, {"step": 4}],
    "temporal": [{"step": 1, "max_bits": 3}, {"step": 12}, {"step": "auto", "curve": "sqrt"}],
    "msq": [{"step": 1}, {"step": 900}, {"step": "auto"}],
}


def noisy_image(shape, dtype, phase):
    """Noise that grows with the level, a black border and hot pixels, from a hash."""
    index = np.arange(np.prod(shape)).reshape(shape)
    digests = b"".join(
        hashlib.sha256(b"%d %d" % (phase, at)).digest() for at in range(index.size // 8 + 1)
    )
    noise = np.frombuffer(digests, np.uint8)[: 4 * index.size].reshape(*shape, 4).sum(-1, int) - 510
    spread = 1 + np.indices(shape)[1] * 16 // shape[1]
    samples = 10 * spread**2 + noise * spread // 100 - 300 * (np.dtype(dtype).kind != "u")
    samples[index % 397 == 5] = 30000
    samples[-12:, :140] = 0
    if dtype is np.uint8:
        return (samples // 16).clip(0, 255).astype(dtype)
    return (samples.clip(0) if dtype is np.uint16 else samples).astype(dtype)


def lattice_frames(scheme):
    place = list(LATTICES).index(scheme)
    dtypes = (np.uint16, np.float32, np.int16, np.uint8, np.float64) * 2
    colours = [
        ((30, 149), None),
        ((5, 21, 3), None),
        ((100, 135) if "curve" in LATTICES[scheme][2] else (15, 41), "GRBG"),
    ]
    metadata = replace(METADATA, lens_position=0.5, coadded=400)
    for index, (options, (shape, cfa)) in enumerate(zip(LATTICES[scheme], colours, strict=True)):
        encoder = sdcam.Encoder(scheme=scheme, cfa=cfa, **options)
        for phase in range(2 if scheme == "temporal" else 1):
            pixels = noisy_image(shape, dtypes[place + index], phase)
            frame = encoder.encode(pixels, metadata=metadata if cfa else None)
            yield replace(frame, run_id=7 + index) if frame.run_id else frame


def spacetime_frames():
    """With steps in counts, so that how the noise is measured plays no part."""
    cases = [
        ((67, 13), None, np.uint8, 3),
        ((5, 21, 3), None, np.int16, 1),
        ((66, 11), "GRBG", np.uint16, 12),
        ((15, 35), None, np.float32, 0.3),
        ((3, 9), "BGGR", np.float64, 2.5),
        ((6, 7), None, np.uint16, 40),
    ]
    for index, (shape, cfa, dtype, step) in enumerate(cases):
        encoder = sdcam.Encoder(scheme="spacetime", cfa=cfa, step=step)
        for phase in range(2):
            pixels = noisy_image((shape[0] + 12, *shape[1:]), dtype, phase)[: shape[0]]
            if step == 40:  # Neighbours at the two ends of the range need carries.
                pixels = np.where(pixels % 2, 65535 - pixels, pixels)
            yield replace(encoder.encode(pixels), run_id=7 + index)


def referring_frames():
    """The last two of long runs. A band of texture lies above one that needs no reference."""
    for shape, cfa in ((90, 41), None), ((24, 21, 3), None), ((40, 43), "RGGB"):
        chance, encoder = np.random.default_rng(0), sdcam.Encoder(scheme="spacetime", cfa=cfa)
        scene = np.geomspace(40, 4000, shape[1]).reshape(-1, *[1] * (len(shape) - 2))
        scene = scene * chance.uniform(1, 2, shape)
        scene[64:] = 100
        made = [encoder.encode(chance.poisson(scene).astype(np.uint16)) for _ in range(40)]
        assert made[-1].reference
        yield from made[-2:]


def carrying_frames():
    """With all that a frame of sdcam 0.2's options may now carry."""
    cards = [f"KEY{key:<5}= '{hashlib.sha256(bytes(key)).hexdigest()}'" for key in range(9)]
    for number, frame in enumerate(frames("2d")):
        original = {"name": f"{number}.fits", "cards": [*cards[number:], *cards[:number]]}
        frame = replace(frame, metadata=replace(EVERY_FIELD, original=original))
        yield KeptFrame.of(frame, in_event=number == 1, only_here=number + 5)


CARRYING_ORIGIN = Origin(0xABCDEF0123456789, 5000, 12, Tally(90, 4, 300))


def with_attachments(name):
    """As a writer stores them. Only `carrying` is a segment of a stream."""
    origin, originals = None, OriginalPacker()
    if name == "carrying":
        notes = [RepeatedNote(7, "co-added"), LeftOut(9, "no event"), Mark("lamp on", 10**18, 3)]
        items, origin = [*carrying_frames(), *notes], CARRYING_ORIGIN
    else:
        items = spacetime_frames() if name == "spacetime" else referring_frames()
    with TemporaryDirectory() as folder:
        with SegmentWriter(Path(folder)) as writer:
            for record in (encode_record(item, originals) for item in items):
                writer.write(record, origin, missed=Missed(4, 30))
                origin = origin and origin.after(record)
        return writer.segments[0].path.read_bytes()


def records(name):
    if name.startswith("step-"):
        items = [*lattice_frames(name.removeprefix("step-")), LeftOut(399, "co-added")]
        return [start_record(), *map(encode_record, items), end_record()]
    if name in VARIANTS:
        items = [*frames(name), sdcam.Drop(3, "queue full", 10**18), sdcam.Drop(1, "")]
        return [start_record(), *map(encode_record, items), end_record()]
    frame, drop = encode_record(next(frames("2d"))), encode_record(sdcam.Drop(2, "silence"))
    if name == "received":
        start = start_record(Origin(0xABCDEF0123456789, 5000, 12), missed=4)
        return [start, frame, drop, end_record(interrupted=True)]
    # What a later sdcam may write: more fields, more flags and a new kind of record.
    flagged = frame.fields[:6] + bytes([frame.fields[6] | 0x80]) + frame.fields[7:]
    grown = [replace(frame, fields=flagged + b"more"), replace(drop, fields=drop.fields + b"more")]
    return [start_record(), replace(frame, kind=99), *grown, Record(200, b"news"), end_record()]


FIXED_RATE_NAMES = [*VARIANTS, "received", "grown"]
THIRD_VERSION_NAMES = ["spacetime", "spacetime-references", "carrying"]
NAMES = [*FIXED_RATE_NAMES, *(f"step-{scheme}" for scheme in LATTICES), *THIRD_VERSION_NAMES]


def contents(name):
    if name in THIRD_VERSION_NAMES:
        return with_attachments(name)
    data, number = b"", 0
    for record in records(name):
        data += b"".join(record.pieces(0x5DC00001, len(data), number))
        number += record.frames
    return data


def digest(frame):
    return hashlib.sha256(frame.codes.tobytes() + frame.values().tobytes()).hexdigest()[:16]


if __name__ == "__main__":
    expected = json.loads(EXPECTED.read_text()) if EXPECTED.exists() else {}
    for name in NAMES:
        if not (path := FOLDER / f"{name}.sdc").exists():
            path.write_bytes(contents(name))
            expected[name] = [digest(frame) for frame in sdcam.open(path)]
    EXPECTED.write_text(json.dumps(expected, indent=2) + "\n")
