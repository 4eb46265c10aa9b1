import codecs
import re
from pathlib import Path

import pytest

from sdcam import Error
from sdcam.cli.main import main
from sdcam.config import settings
from sdcam.config.load import load
from sdcam.config.settings import SECTIONS, checked_config
from sdcam.sources.schedule import Hours
from tools.settings_table import with_table

ROOT = Path(__file__).parents[2]
SAMPLE = """\
# Caméra du jardin
[capture]
source = "sim"
output = "nuit d'été"
[camera]
exposure = "20ms"
size = "2028x1520"
hflip = true
[quantizer]
scheme = "temporal"
window = "auto"
[storage]
quota = "2GB"
when_full = "delete-oldest"
"""


@pytest.fixture
def given(tmp_path):
    def read(content, **flags):
        path = tmp_path / "sdcam.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(path, {f"--{name.replace('_', '-')}": text for name, text in flags.items()})

    return read


def test_values_have_their_units_and_paths_start_at_the_file(given, tmp_path):
    values = given(SAMPLE)
    assert values["capture"] == {"source": "sim", "output": tmp_path / "nuit d'été"}
    assert values["camera"] == {"exposure": 0.02, "size": (2028, 1520), "hflip": True}
    assert values["storage"] == {"quota": 2_000_000_000, "when_full": "delete-oldest"}


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + SAMPLE.encode(),
        SAMPLE.replace("\n", "\r\n"),
        SAMPLE.replace("\n", "\r"),
        SAMPLE.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + SAMPLE.encode("utf-16-be"),
        SAMPLE.encode("utf-16-le"),
        SAMPLE.encode("utf-16-be"),
        SAMPLE.encode("utf-32"),
        SAMPLE.encode().replace("Caméra".encode(), "Caméra".encode("cp1252")),
        re.sub(r"= (?!\"nuit).*", lambda value: value[0].upper(), SAMPLE),
        re.sub(r"= (?!\"nuit).*", lambda value: value[0].title(), SAMPLE),
    ],
    ids=lambda _: "",
)
def test_it_reads_the_same_however_it_was_saved(given, saved):
    assert given(saved) == given(SAMPLE)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ('camera.exposure = "1/200"', 0.005),
        ('camera.exposure = "2 min"', 120),
        ('camera.exposure = "250µs"', 250e-6),
        ("camera.exposure = 1.5", 1.5),
        ('camera.exposure = "Auto"', None),
        ("camera.size = [640, 480]", (640, 480)),
        ('camera.colour_gains = "1.8, 1.5"', (1.8, 1.5)),
        ('storage.quota = "1.5GiB"', 3 << 29),
        ("storage.min_free = 0", 0),
        ("quantizer.window = [58, 122]", (58, 122)),
        ('quantizer.window = "FULL"', None),
        ("page.listen = 9000", ("127.0.0.1", 9000)),
        ('page.listen = "[::1]:80"', ("::1", 80)),
        ('pictures.type = ".JPEG"', "jpg"),
    ],
)
def test_spellings(given, line, value):
    section, key = line.split(" ")[0].split(".")
    assert given(line)[section][key] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[quantizer]\nbitz = 3", r"unknown key bitz in \[quantizer\]; did you mean bits\?"),
        ("[storge]\nquota = 1", r"unknown section \[storge\]; did you mean \[storage\]"),
        ("[camera]\nfps = 3", r"did you mean fps in \[capture\]"),
        ("[storage]\nmin-free = 3", r"did you mean min_free\?"),
        ("[page]\nxyzzy = 3", "its keys are listen, token"),
        ("bits = 3", r"before any \[section\]; did you mean bits in \[quantizer\]"),
        ("[[camera]]", "camera is a section"),
        ('quantizer.scheme = "temproal"', "scheme = 'temproal': did you mean temporal"),
        ("quantizer.bits = 12", "from 1 to 8; the nearest is 8"),
        ("quantizer.bits = 2.4", "the nearest is 2"),
        ("quantizer.bits = true", "expected a number"),
        ('quantizer.window = "atuo"', "did you mean auto"),
        ('quantizer.window = "9:1"', "reversed"),
        ('camera.gain = "autto"', "did you mean auto"),
        ('camera.exposure = "5 sec"', r"did you mean s\?"),
        ('camera.exposure = "5m"', r"did you mean min\?"),
        ('camera.exposure = "0,5"', "expected an amount such as"),
        ("camera.hflip = 1", "choose one of true, false"),
        ("capture.fps = nan", "expected a number"),
        ("capture.fps = -1", "above 0"),
        ("capture.output = 3", "text in quotes"),
        ('storage.quota = "20G"', r"did you mean GB\?"),
        ("storage.quota = 20", "give a unit"),
        ('storage.when_full = "delete"', "did you mean delete-oldest"),
        ("[storage]\nquota = 20GB", r'line 2.*as in quota = "20GB"'),
        ("capture.source = “sim”", "straight quotes"),
        ("capture.fps =\u00a03", "no-break space"),
        ("[page]\n[page]", "once"),
        ('capture.output = "été"'.encode("cp1252"), "save the file as UTF-8"),
        (SAMPLE.encode("utf-16")[:-1], "save it as UTF-8"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda case: ascii(case)[:30],
)
def test_a_mistake_is_named_with_the_way_out(given, content, message):
    with pytest.raises(Error, match=rf"sdcam\.toml.*{message}"):
        given(content)


def test_flags_override_the_file_and_can_undo_it(given):
    values = given(SAMPLE, output="here", scheme="2d", quota="none")
    config = checked_config(values)
    assert config.capture.output == Path("here")
    assert config.quantizer["scheme"] == "2d"
    assert (config.storage.quota, config.storage.when_full) == (None, "delete-oldest")


def test_camera_settings_reach_the_camera_and_no_other_source(given):
    camera = checked_config(given(SAMPLE, source="picamera2", fps="5", bit_depth="10")).camera
    assert (camera.exposure_s, camera.fps, camera.size) == (0.02, 5, (2028, 1520))
    assert (camera.bit_depth, camera.hflip) == (10, True)
    assert checked_config(given(SAMPLE, source=".")).raw is None
    with pytest.raises(Error, match="--exposure is for the camera"):
        given(SAMPLE, exposure="1s")


def test_the_camera_is_the_default_only_on_a_pi(given, tmp_path, monkeypatch):
    monkeypatch.setattr(settings, "BOARD_MODEL", tmp_path / "model")
    with pytest.raises(Error, match="pass --source sim"):
        checked_config(given("", output="night"))
    settings.BOARD_MODEL.write_bytes(b"Raspberry Pi 5 Model B Rev 1.0\0")
    assert checked_config(given("", output="night")).camera is not None


@pytest.mark.parametrize("address", ["0.0.0.0:80", "[::]:80", "camera.example:80"])
def test_any_address_but_loopback_needs_a_token(given, address):
    with pytest.raises(Error, match="--token"):
        checked_config(given(SAMPLE, page=address))
    assert checked_config(given(SAMPLE, page=address, token="a" * 12)).page.token


def test_a_token_is_never_printed(given, tmp_path, capsys):
    with pytest.raises(Error) as refusal:
        given('page.token = "hunter2"')
    given(SAMPLE + '[page]\ntoken = "hunter2hunter2"')
    assert main(["capture", "--config", str(tmp_path / "sdcam.toml"), "--check"]) == 0
    printed = capsys.readouterr().out
    assert "storage.quota = 2000000000" in printed
    assert "hunter2" not in printed + str(refusal.value)
    assert not (tmp_path / "nuit d'été").exists()


def test_the_example_is_valid_with_every_commented_key_too(given):
    example = (ROOT / "deploy/sdcam.toml").read_text()
    assert checked_config(given(example)).camera is not None
    everything = re.sub(r"(?m)^# (\w+ = )", r"\1", example)
    assert given(everything)["link"] and given(everything)["page"]["token"]
    assert checked_config(given(everything, send="none")).pictures is not None


def test_the_manual_has_every_setting():
    manual = (ROOT / "docs/daemon.md").read_text()
    for section, declared in SECTIONS.items():
        for setting in declared:
            assert re.search(rf"`\[{section}\]` \|.*`{setting.key}`", manual), setting
    assert manual == with_table(manual), "run: python -m tools.settings_table"


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ('capture.schedule = "21:00 – 5:30"', Hours(21 * 60, 330)),
        ('capture.schedule = "Night"', "night"),
        ('capture.location = "-33.9, 151.2"', (-33.9, 151.2)),
        ('capture.location = "33.9°S,70.6 W"', (-33.9, -70.6)),
        ("capture.location = [51, -0.1]", (51, -0.1)),
        ("capture.roi = [0, 2, 64, 48]", (0, 2, 64, 48)),
        ("camera.controls = { A = 1, B = [0.5, 2] }", {"A": 1, "B": [0.5, 2]}),
    ],
)
def test_times_places_and_controls(given, line, value):
    section, key = line.partition(" ")[0].split(".")
    assert given(line)[section][key] == value


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--schedule night", "give --location"),
        ("--schedule 25:00-03:00", "24-hour clock"),
        ("--schedule 03:00-03:00", "ends as it starts"),
        ("--schedule 21:00-03:00 --source .", "files are played once"),
        ("--location 151.2,-33.9", "latitude from -90 to 90"),
        ("--location 0.1W,51N", "latitude"),
        ("--location 51,5,0,1", "expected 2 numbers"),
        ("--roi 0,0,0,8", "2 or more"),
        ("--control SyncMode", "NAME=VALUE"),
        ("--control A=1 --control A=2", "each name once"),
        ("--control A=nan", "a value is a number"),
    ],
)
def test_mistakes_in_them_are_named(capsys, flags, said):
    assert main(["capture", "--source", "picamera2", "-o", "x", "--check", *flags.split()]) == 1
    assert said in capsys.readouterr().err
