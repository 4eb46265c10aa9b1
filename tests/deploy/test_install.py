"""The installer's decisions, on a miniature sdcam. `.ci/device` installs the real one."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

DEPLOY = Path(__file__).parents[2] / "deploy"
PROJECT = """
[build-system]
requires = ["setuptools"]
build-backend = "setuptools.build_meta"
[project]
name = "sdcam"
version = "1"
dependencies = ["numpy>=99"]
scripts = { sdcam = "sdcam:main" }
[tool.setuptools]
packages = ["sdcam"]
"""


class Machine:
    def __init__(self, folder):
        self.checkout, self.root, self.tools = folder / "a copy", folder / "root", folder / "tools"
        shutil.copytree(DEPLOY, self.checkout / "deploy")
        for made in self.checkout / "csrc", self.checkout / "sdcam", self.tools:
            made.mkdir()
        for name in "LICENSE", "README.md":
            (self.checkout / name).touch()
        (self.checkout / "pyproject.toml").write_text(PROJECT)
        (self.checkout / "setup.py").write_text("import setuptools; setuptools.setup()")
        (self.checkout / "sdcam/__main__.py").touch()

    def release(self, version):
        text = f"encode = print\ndef main():\n    print('sdcam {version}')"
        (self.checkout / "sdcam/__init__.py").write_text(text)

    def stand_in(self, name, script):
        (self.tools / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.tools / name).chmod(0o755)

    def run(self, *command, **variables):
        environment = {"PATH": f"{self.tools}:{os.defpath}", **variables}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    def install(self, *options):
        return self.run(self.checkout / "deploy/install.sh", "--prefix", self.root, *options)

    def version(self):
        return self.run(self.root / "usr/local/bin/sdcam").stdout.strip()


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_upgrades_keep_the_settings_and_a_failed_one_keeps_the_program(machine, tmp_path):
    needs = ["/usr/bin/python3", "-I", "-c", "import numpy, setuptools, wheel, pip"]
    if not shutil.which(needs[0]) or machine.run(*needs).returncode:
        pytest.skip("needs apt's python3-numpy, python3-pip, python3-setuptools and python3-wheel")
    machine.release(1)
    before = set(machine.checkout.rglob("*"))
    assert machine.install("--no-apt").returncode == 0
    assert machine.version() == "sdcam 1"
    assert set(machine.checkout.rglob("*")) == before
    settings = machine.root / "etc/sdcam/sdcam.toml"
    assert f'"{machine.root}/var/lib/sdcam/' in settings.read_text()
    assert settings.stat().st_mode & 0o007 == 0
    examples = {path.name for path in (settings.parent / "examples").iterdir()}
    assert examples == {path.name for path in DEPLOY.glob("*.toml")} - {"sdcam.toml"}
    further = (machine.root / "etc/systemd/system/sdcam-camera@.service").read_text()
    assert f"--config {settings.parent}/%i.toml" in further

    settings.write_text("mine")
    machine.release(2)
    assert machine.install("--no-apt").returncode == 0
    assert (machine.version(), settings.read_text()) == ("sdcam 2", "mine")

    (machine.checkout / "setup.py").write_text("raise SystemExit('no compiler')")
    failed = machine.install("--no-apt")
    assert failed.returncode == 1
    assert "no compiler" in failed.stderr
    assert machine.version() == "sdcam 2"

    # A numpy that the user has installed with pip must not hide apt's.
    python = machine.root / "opt/sdcam/current/bin/python"
    own = Path(machine.run(python, "-m", "site", "--user-site", HOME=tmp_path).stdout.strip())
    own.mkdir(parents=True)
    (own / "numpy.py").touch()
    found = machine.run(python, "-c", "import numpy; print(numpy.__file__)", HOME=tmp_path)
    assert found.stdout.startswith("/usr/lib/python3/dist-packages/")


@pytest.mark.parametrize(
    ("options", "known", "asked", "said"),
    [
        ([], True, True, "apt could not install"),
        (["--host"], False, False, "apt could not install"),
        ([], False, False, "on a machine without a camera, add --host"),
    ],
)
def test_what_is_asked_of_apt(machine, options, known, asked, said):
    machine.stand_in("id", "echo 0")
    machine.stand_in("dpkg-query", "echo not-installed")
    machine.stand_in("apt-cache", "echo Package" if known else "exit 100")
    machine.stand_in("apt-get", 'echo "apt-get $*"; [ "$1" = update ]')
    result = machine.install(*options)
    assert result.returncode == 1
    assert said in result.stderr
    assert ("python3-picamera2" in result.stdout) == asked
    assert not machine.root.exists()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--camera"], "unknown option"),
        (["--prefix"], "needs a folder"),
        (["--prefix", "with space"], "letters, digits"),
        ([], "run it with sudo"),
    ],
)
def test_mistakes_get_one_line(machine, options, said):
    machine.stand_in("id", "echo 1000")
    result = machine.install(*options)
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert said in line
