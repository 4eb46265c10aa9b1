"""Each page's `python` and `sh` examples run, in order, in an empty folder."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import sdcam
from sdcam.cli import commands
from sdcam.cli.main import build_parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page, *languages):
    blocks = re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, text) for language, text in blocks if language in languages]


def pages_with(*languages):
    pages = [page for page in PAGES if examples(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("python", "sh")
def test_examples_run(page, tmp_path):
    python = shlex.quote(sys.executable)
    prelude = f'python() {{ {python} "$@"; }}\nsdcam() {{ {python} -m sdcam "$@"; }}\n'
    for language, text in examples(page, "python", "sh"):
        shell = language == "sh"
        command = ["sh", "-ec", prelude + text] if shell else [sys.executable, "-c", text]
        environment = os.environ | {"HOME": str(tmp_path)}
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, text + result.stdout + result.stderr


@pages_with("console")
def test_commands_that_need_a_camera_or_a_host_at_least_parse(page):
    for _, text in examples(page, "console"):
        for line in re.findall(r"^\$ (?:sudo -u sdcam )?sdcam (.*)", text, re.MULTILINE):
            assert build_parser().parse_args(shlex.split(line, comments=True)).run


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], name


def test_the_reference_has_every_public_name_and_command():
    reference = (ROOT / "docs/reference.md").read_text()
    modules = Path(commands.__file__).parent.glob("[a-z]*.py")
    for name in [*sdcam.__all__, *(module.stem for module in modules)]:
        assert re.search(rf"`{name}\b", reference), name
