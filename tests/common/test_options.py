import argparse
import importlib
import pkgutil
from dataclasses import dataclass

import pytest

from sdcam import Error
from sdcam.cli import commands
from sdcam.cli.main import add_flags, main
from sdcam.codec.options import CURVES, SCHEMES
from sdcam.common import values
from sdcam.common.options import build, check, option, options_of
from sdcam.config.load import load
from sdcam.recording.moments import parse_moment


@dataclass
class Example:
    wait_s: float = option("--wait TIME", values.duration, "50% longer", "2min", key="wait")
    align: str | None = option("--align [HOW]", ("stars", "image"), "how", bare="stars")
    most: int | None = option("--most N", values.count, "how many", unset="all")
    quiet: bool = option("--quiet", values.switch, "say less")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("", (120, None, None, False)),
        ("--align --wait 1/4 --most 3 --quiet", (0.25, "stars", 3, True)),
        ("--align IMAGE --most all", (120, "image", None, False)),
    ],
)
def test_one_declaration_gives_the_flag_the_default_and_the_help(line, expected):
    parser = argparse.ArgumentParser()
    add_flags(parser, options_of(Example))
    assert build(Example, vars(parser.parse_args(line.split()))) == Example(*expected)
    assert "50% longer (default: 2min)" in parser.format_help()


def test_a_programs_values_meet_the_same_rules():
    check(Example(most=1))
    with pytest.raises(Error, match="most = 0"):
        check(Example(most=0))


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *[("1h30m", 5400), ("1h 30min", 5400), ("4m", 240), ("1m30", 90), ("90", 90)],
        *[("1/200", 0.005), ("20 MS", 0.02), ("250µs", 250e-6), ("1d12h", 129600), (".5h", 1800)],
    ],
)
def test_a_duration_reads_the_same_everywhere(text, seconds):
    assert load(None, {"--duration": text})["capture"]["duration"] == pytest.approx(seconds)
    assert parse_moment(text).total_seconds() == pytest.approx(seconds)


@pytest.mark.parametrize("text", ["", "h", "30m1h", "1 2", "1.2.3", "1h1h", "-5s", "1/0", "5x"])
def test_what_is_no_duration_is_refused(text):
    with pytest.raises(Error):
        values.duration(text)


@pytest.mark.parametrize(
    ("text", "host", "port"),
    [("9000", "127.0.0.1", 9000), ("tcp://[::1]:5", "[::1]", 5), ("localhost", "localhost", None)],
)
def test_an_address_reads_the_same_everywhere(text, host, port):
    assert values.parse_address(text) == (host, port or 8471)
    assert load(None, {"--page": text})["page"]["listen"] == (host.strip("[]"), port or 8470)


@pytest.mark.parametrize(
    "line",
    [
        "stack night -o a.npy --every 0",
        "decode night -o a.npy --method fats",
        "decode night -o a.npy --frame 1 --frames 1:",
        "doctor --seconds soon",
    ],
)
def test_a_line_that_cannot_be_parsed_exits_with_2(line, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(line.split())
    (message,) = capsys.readouterr().err.splitlines()
    assert line.split()[-2] in message


def test_the_headers_enums_keep_the_numbers_that_recordings_hold():
    assert SCHEMES[:5] == ("2d", "column", "row", "temporal", "msq")
    assert CURVES[:2] == ("linear", "sqrt")


@pytest.mark.parametrize("name", [found.name for found in pkgutil.iter_modules(commands.__path__)])
def test_no_two_options_of_a_command_share_a_key(name):
    command = importlib.import_module(f"{commands.__name__}.{name}")
    groups = [command.OPTIONS, *getattr(command, "GROUPS", {}).values()]
    keys = [declared.key for group in groups for declared in group]
    assert len(set(keys)) == len(keys)
