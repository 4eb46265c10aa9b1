"""The packages that sdcam needs: their versions, where they come from, and whether they load."""

import importlib
from collections.abc import Iterator
from pathlib import Path

from sdcam.doctor.isolation import run_isolated
from sdcam.doctor.report import Finding
from sdcam.sources.camera.library import numpy_clash

IMPORT_S = 120.0
# Each module's Debian package, its name on PyPI, and what needs it.
PACKAGES = {
    "numpy": ("python3-numpy", "numpy", "everything"),
    "_cffi_backend": ("python3-cffi", "cffi", "everything"),
    "zmq": ("python3-zmq", "pyzmq", "sending and receiving"),
    "tifffile": ("python3-tifffile", "tifffile", "TIFF and DNG files"),
    "tqdm": ("python3-tqdm", "tqdm", "progress bars"),
    "ephem": ("python3-ephem", "ephem", "the night's schedule"),
    "astropy": ("python3-astropy", "astropy", "reading FITS files"),
    "cv2": ("python3-opencv", "opencv-python-headless", "pictures and the page's preview"),
}


def describe_packages() -> Iterator[Finding]:
    outcome = run_isolated(_import_each, IMPORT_S)
    findings = [result for result in outcome.results if isinstance(result, Finding)]
    yield from findings
    if outcome.failure and len(findings) < len(PACKAGES):
        module = list(PACKAGES)[len(findings)]
        yield _broken(module, f"importing it {outcome.failure}")


def _import_each() -> Iterator[Finding]:
    for name in PACKAGES:
        try:
            module = importlib.import_module(name)
        except Exception as error:
            if clash := numpy_clash(_label(name), error):
                yield Finding(_label(name), clash, is_problem=True)
            else:
                yield _broken(name, f"it fails to import ({error})")
        else:
            yield Finding(_label(name), f"{getattr(module, '__version__', '?')} in {home(module)}")


def home(module: object) -> Path:
    """The folder of packages that a module was loaded from, which tells apt's from pip's."""
    file = Path(getattr(module, "__file__", None) or "?")
    return file.parent.parent if file.stem == "__init__" else file.parent


def _label(module: str) -> str:
    return {"_cffi_backend": "cffi", "cv2": "OpenCV", "zmq": "pyzmq"}.get(module, module)


def _broken(module: str, cause: str) -> Finding:
    debian, pypi, purpose = PACKAGES[module]
    return Finding(
        _label(module),
        f"{cause}, and it is needed for {purpose}; on a Pi, run: sudo apt install --reinstall "
        f"{debian}; elsewhere: pip install --force-reinstall {pypi}",
        is_problem=True,
    )
