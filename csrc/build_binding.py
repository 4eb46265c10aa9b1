"""Describes the cffi extension. Its declarations are the public header itself."""

import re
from pathlib import Path

from cffi import FFI

HEADER = Path("csrc/include/sdcam.h")
# Fused multiply-adds would make results differ from one processor to the next.
COMPILER_FLAGS = ["-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden"]


def declarations(header: str) -> str:
    """The header without the preprocessor lines that cffi cannot read."""
    header = re.sub(r"#ifdef __cplusplus.*?#endif", "", header, flags=re.DOTALL)
    return re.sub(r"^#(?!define \w+ \d).*$", "", header, flags=re.MULTILINE)


def source_files(pattern: str) -> list[str]:
    return sorted(str(path) for path in Path("csrc/src").rglob(pattern))


builder = FFI()
builder.cdef(declarations(HEADER.read_text(encoding="utf-8")))
builder.set_source(
    "_sdcam",
    '#include "sdcam.h"',
    sources=source_files("*.c"),
    depends=[str(HEADER), *source_files("*.h")],
    include_dirs=["csrc/include", "csrc/src"],
    libraries=["m", "pthread"],
    extra_compile_args=COMPILER_FLAGS,
    py_limited_api=True,
)
