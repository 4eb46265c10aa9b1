"""Describes the cffi extension. Its declarations are the headers themselves."""

import re
from pathlib import Path

from cffi import FFI

HEADERS = [
    "csrc/include/sdcam.h",
    "csrc/src/best/best.h",
    "csrc/src/fast/schedules.h",
    "csrc/src/watch/watch.h",
]
# Fused multiply-adds would make results differ from one processor to the next.
COMPILER_FLAGS = [
    "-std=c11",
    "-O3",
    "-g0",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fvisibility=hidden",
]


def declarations(header: str) -> str:
    """The header without the preprocessor lines that cffi cannot read."""
    header = re.sub(r"#ifdef __cplusplus.*?#endif", "", header, flags=re.DOTALL)
    return re.sub(r"^#(?!define \w+ \d).*$", "", header, flags=re.MULTILINE)


def source_files(pattern: str) -> list[str]:
    return sorted(str(path) for path in Path("csrc/src").rglob(pattern))


builder = FFI()
for path in HEADERS:
    builder.cdef(declarations(Path(path).read_text(encoding="utf-8")))
builder.set_source(
    "_sdcam",
    "\n".join(f'#include "{path.split("/", 2)[2]}"' for path in HEADERS),
    sources=source_files("*.c"),
    depends=[HEADERS[0], *source_files("*.h")],
    include_dirs=["csrc/include", "csrc/src"],
    libraries=["m", "pthread"],
    extra_compile_args=COMPILER_FLAGS,
    py_limited_api=True,
)
