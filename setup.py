"""Builds the C kernels; everything else is in pyproject.toml."""

import shutil
import sysconfig
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from setuptools import setup
from setuptools.command.build_ext import build_ext

# More could exhaust the memory of a small Pi.
COMPILERS = 2


class BuildKernels(build_ext):
    """Names a missing compiler or Python header before the compiler fails obscurely."""

    def build_extensions(self) -> None:
        compiler = self.compiler.compiler_so[0]
        if shutil.which(compiler) is None:
            raise SystemExit(
                f"sdcam needs a C compiler, and '{compiler}' was not found. "
                "Install one with: sudo apt install build-essential"
            )
        if not Path(sysconfig.get_path("include"), "Python.h").exists():
            raise SystemExit(
                "sdcam needs Python's C headers. Install them with: sudo apt install python3-dev"
            )
        self.compiler.compile = partial(compile_side_by_side, self.compiler.compile)
        super().build_extensions()


def compile_side_by_side(
    compile_files: Callable[..., list[str]], sources: list[str], **options: Any
) -> list[str]:
    """setuptools would take an extension's files one at a time."""
    with ThreadPoolExecutor(COMPILERS) as pool:
        return list(pool.map(lambda source: compile_files([source], **options)[0], sources))


setup(
    cffi_modules=["csrc/build_binding.py:builder"],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
