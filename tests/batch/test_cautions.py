from dataclasses import replace

import pytest


@pytest.mark.parametrize(
    ("scheme", "command", "cautioned"),
    [
        ("temporal", "decode", True),
        ("temporal", "stack --max", True),
        ("temporal", "stack", False),
        ("2d", "decode", False),
    ],
)
def test_single_temporal_frames_are_said_to_be_coarse(record, run, scheme, command, cautioned):
    record(count=2, scheme=scheme, bits=2)
    assert ("--scheme spacetime" in run(f"{command} night.sdc -o out.png").log) == cautioned


@pytest.mark.parametrize(
    ("command", "cautioned"),
    [
        ("decode dump.sdc -o out.dng", True),
        ("stack dump.sdc -o out.DNG", True),
        ("stack dump.sdc -o out.dng --dark dump.sdc", False),
        ("decode dump.sdc -o out.png", False),
        ("decode night.sdc -o out.dng", False),
    ],
)
def test_a_dng_without_a_black_level_is_warned_of(record, run, command, cautioned):
    record(count=2)
    record("dump.sdc", 2, change=lambda _, image, known: (image, replace(known, black_levels=None)))
    assert ("--black-level" in run(command).log) == cautioned
