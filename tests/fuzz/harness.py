"""What the Python fuzzers share. Run one with a folder for its corpus and libFuzzer's flags:

python -m tests.fuzz.fuzz_recording corpus -max_total_time=600 -rss_limit_mb=1024
"""

import gc
import inspect
import logging
import random
import struct
import sys
import tempfile
import warnings
from pathlib import Path

from sdcam.native.library import crc32c
from sdcam.recording.header import HEADER_SIZE, SYNC


def scratch_folder():
    """In memory if possible, since the code under test syncs."""
    return tempfile.TemporaryDirectory(dir="/dev/shm" if Path("/dev/shm").is_dir() else None)


def with_sound_checksums(data):
    """Mends every record, so that mutations reach the code behind the checksums."""
    data, at = bytearray(data), max(0, len(data) - HEADER_SIZE + len(SYNC))
    while (at := data.rfind(SYNC, 0, at)) >= 0:
        fields_size, payload_size = struct.unpack_from("<HI", data, at + 6)
        body = bytes(data[at + HEADER_SIZE : at + HEADER_SIZE + fields_size + payload_size])
        struct.pack_into(
            "<II", data, at + 24, crc32c(body[:fields_size]), crc32c(body[fields_size:])
        )
        struct.pack_into("<I", data, at + 32, crc32c(bytes(data[at : at + 32])))
    return bytes(data)


def mutations(seeds, count):
    """A seeded stand-in for atheris."""
    chance = random.Random(0)
    for _ in range(count):
        data = bytearray(chance.choice(seeds))
        for _ in range(chance.randrange(1, 5)):
            at, size = chance.randrange(len(data)), chance.choice([1, 1, 1, 2, 4, 8])
            new = chance.choice([chance.randbytes(size), bytes(size), b"\xff" * size])
            data[at : at + (size if chance.random() < 0.9 else 0)] = new
        yield bytes(data)


def fuzz(check, seeds):
    import atheris

    logging.disable()
    warnings.simplefilter("error")
    for corpus in [Path(word) for word in sys.argv[1:] if not word.startswith("-")][:1]:
        if not corpus.is_file():
            corpus.mkdir(exist_ok=True)
            for number, seed in enumerate(seeds):
                (corpus / f"seed-{number}").write_bytes(seed)
    for function in filter(inspect.isfunction, gc.get_objects()):
        if str(function.__module__).startswith(
            ("sdcam.recording", "sdcam.link", "sdcam.codec", "sdcam.sources")
        ):
            atheris.instrument_func(function)
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
