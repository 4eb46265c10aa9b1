"""Builds the C kernels; everything else is in pyproject.toml."""

import shutil
import sysconfig
from pathlib import Path

from setuptools import setup
from setuptools.command.build_ext import build_ext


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
        super().build_extensions()


setup(
    cffi_modules=["csrc/build_binding.py:builder"],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
