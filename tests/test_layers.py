"""Imports point one way, as docs/architecture.md says."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MANUAL = (ROOT / "docs/architecture.md").read_text()
TABLE = MANUAL.partition("| Layer |")[2].partition("\n\n")[0]
ROWS = [row.split("|")[1:4] for row in TABLE.splitlines()[2:]]
DEPTHS = {name: -int(layer) for layer, names, _ in ROWS for name in re.findall(r"`(\w+)`", names)}
SOURCES = list(ROOT.glob("sdcam/**/*.py"))
PACKAGES = sorted(path.parent.name for path in ROOT.glob("sdcam/*/__init__.py"))


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imported_packages(path):
    parts = (name.split(".") for name in imported(path) if name.startswith("sdcam."))
    return [part[1] for part in parts if part[1] in PACKAGES]


def test_every_package_has_a_layer():
    assert sorted(DEPTHS) == PACKAGES


def test_every_file_on_the_map_exists():
    for _, names, files in ROWS:
        folders = [ROOT / "sdcam" / name for name in re.findall(r"`(\w+)`", names)]
        for file in re.findall(r"`([\w/]+(?:\.py|\.js|/))`", files):
            assert any((folder / file).exists() for folder in folders), f"{names}: {file}"


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_imports_only_from_below(package):
    for path in (ROOT / "sdcam" / package).rglob("*.py"):
        for other in set(imported_packages(path)) - {package}:
            assert DEPTHS[other] > DEPTHS[package], f"{path} imports {other}"


def test_shared_modules_import_no_package():
    for path in ROOT.glob("sdcam/[a-z]*.py"):
        assert not list(imported_packages(path)), path


def test_importing_sdcam_loads_nothing_heavy():
    script = "import sdcam, sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "numpy" in loaded
    assert not {"cv2", "zmq", "tifffile", "matplotlib"} & set(loaded)


def test_the_list_of_commands_imports_none_of_them():
    command = [sys.executable, "-X", "importtime", "-m", "sdcam", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert re.search(r"stack +Average a recording's frames", result.stdout)
    assert "sdcam.cli.main" in result.stderr
    assert "sdcam.recording.jobs" not in result.stderr


def test_no_module_imports_in_a_circle():
    """Imports inside functions count too."""
    paths = {path.with_suffix("").parts[len(ROOT.parts) :]: path for path in SOURCES}
    modules = {".".join(parts).removesuffix(".__init__"): path for parts, path in paths.items()}
    imports = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imported(path)}
        for module, path in modules.items()
    }
    assert "sdcam.batch.stacking" in imports["sdcam.batch.public"]
    graphlib.TopologicalSorter(imports).prepare()
