"""Estimates the NEON inner loops' cycles a pixel on a Pi 4's and a Pi 5's cores, with llvm-mca.

Each loop is compiled for aarch64 as the build would compile it. llvm-mca models the pipeline only:
it assumes that all data is in the first-level cache and every branch is foreseen.
"""

import argparse
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

from tools.measure import markdown_table

CSRC = Path(__file__).resolve().parent.parent / "csrc"
COMPILER = "aarch64-linux-gnu-gcc"
FLAGS = ("-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-S", "-o", "-", "-xc", "-")
# LLVM has no model of the A76, but from this release one of the Neoverse N1, its server twin.
FIRST_WITH_N1 = 17
ITERATIONS = 200


class Loop(NamedTuple):
    name: str
    call: str
    """A call of the kernel with the constants that specialise it."""
    stored: float
    """The bytes that it stores for each pixel, which tell how far it was unrolled."""
    passes: int = 1


class Source(NamedTuple):
    path: str
    parameters: str
    loops: tuple[Loop, ...]


def _load(layout: str) -> str:
    return (
        f"for (; n; n--, in += sdc_row_bytes({layout}, SDC_GROUP), out += SDC_GROUP)"
        f" if (load_group(in, {layout}, (word_settings){{s->lo, s->hi, 0}}, out)) return"
    )


_FIRST_2D = "tile, (stencil){1, 1, false}"
_PACK = "for (; n; n--, in += 256, out += 96) for (int i = 0; i < 16; i += 8) pack_streams"
SOURCES = (
    Source(
        "encode/load_simd.c",
        "const uint8_t *in, uint16_t *restrict out, size_t n, const word_settings *restrict s",
        (
            Loop("encode: read 16-bit samples", _load("SDC_LAYOUT_U16"), 2),
            Loop("encode: read CSI2P 10", _load("SDC_LAYOUT_CSI2P_10"), 2),
            Loop("encode: read CSI2P 12", _load("SDC_LAYOUT_CSI2P_12"), 2),
        ),
    ),
    Source(
        "encode/narrow_simd.c",
        "const sdc_line *line",
        (
            Loop("encode: quantize `2d`, mosaic", "quantize(line, true, true, 2)", 4),
            Loop("encode: quantize `column`, `temporal`", "quantize(line, true, false, 1)", 4),
        ),
    ),
    Source(
        "encode/packing_simd.c",
        "const uint16_t *in, uint8_t *out, size_t n",
        (Loop("encode: pack 3 bits", f"{_PACK}(in + i, 3, out + 2 * i)", 3 / 8),),
    ),
    Source(
        "fast/kernels_simd.c",
        "sdc_tile *tile, uint32_t y, const sdc_weighting *w, const sdc_output_map *map, "
        "sdc_descent descent, float *out",
        (
            Loop("decode: picture from states", f"compute_z({_FIRST_2D}, y)", 2, 21),
            Loop("decode: measure jumps", "measure_jumps(tile, y, splat(w->cap))", 16, 4),
            Loop("decode: weigh one direction", "finish_weights(tile, y, w)", 4, 16),
            Loop("decode: slopes", "compute_slopes(tile, y)", 4, 16),
            Loop("decode: move states", f"move_states({_FIRST_2D}, y, descent)", 2, 16),
            Loop("decode: convert to float", "convert(tile, y, *map, false, out)", 4),
        ),
    ),
)


def run(command: list[str], text: str = "") -> str:
    result = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    if result.returncode:
        raise SystemExit(f"{command[0]} failed:\n{result.stderr}")
    return result.stdout


def compile_loops(source: Source) -> list[list[str]]:
    """The assembly of one function for each of the source's loops."""
    text = f'#include "{source.path}"\n'
    for index, loop in enumerate(source.loops):
        text += f"void probe{index}({source.parameters}) {{ {loop.call}; }}\n"
    folders = (CSRC / "include", CSRC / "src")
    assembly = run([COMPILER, *(f"-I{folder}" for folder in folders), *FLAGS], text)
    bodies = dict(re.findall(r"^probe(\d+):\n(.*?)\.cfi_endproc", assembly, re.M | re.S))
    return [bodies[str(index)].splitlines() for index in range(len(source.loops))]


def stored_bytes(instructions: list[str]) -> int:
    """By whole vectors, spills to the stack aside."""
    stores = (re.match(r"\t(stp|stu?r)\tq(?!.*\[sp)", line) for line in instructions)
    return sum(32 if store[1] == "stp" else 16 for store in stores if store)


def inner_loop(function: list[str]) -> list[str]:
    """The shortest stretch that stores vectors and ends in a branch back to its start."""
    loops = []
    for end, line in enumerate(function):
        branch = re.fullmatch(r"\t(?:b\w*|[ct]bn?z)\t.*?(\.L\d+)", line)
        if branch and f"{branch[1]}:" in function[:end]:
            body = function[function.index(f"{branch[1]}:") : end + 1]
            loops.append([line for line in body if re.match(r"\t[a-z]", line)])
    storing = [loop for loop in loops if stored_bytes(loop)]
    if not storing:
        raise SystemExit("a kernel has no vector loop:\n" + "\n".join(function))
    return min(storing, key=len)


def cycles(analyser: str, model: str, loop: list[str]) -> float:
    command = [analyser, "-mtriple=aarch64", f"-mcpu={model}", f"-iterations={ITERATIONS}"]
    report = run([*command, "-all-views=false", "-summary-view"], "\n".join(loop))
    return int(report.split("Total Cycles:")[1].split()[0]) / ITERATIONS


def find_analyser() -> tuple[str, int]:
    """The newest llvm-mca, and its release."""
    names = [*(f"llvm-mca-{release}" for release in range(30, 13, -1)), "llvm-mca"]
    analyser = next(filter(shutil.which, names), None)
    if not analyser or not shutil.which(COMPILER):
        raise SystemExit(
            f"needs llvm-mca and {COMPILER}: apt install llvm-19 gcc-aarch64-linux-gnu"
        )
    return analyser, int(re.findall(r"version (\d+)", run([analyser, "--version"]))[0])


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--show", action="store_true", help="print each loop's instructions too")
    arguments = parser.parse_args(argv)
    analyser, release = find_analyser()
    models = {"Cortex-A72 (as an A57)": "cortex-a72"}
    if release >= FIRST_WITH_N1:
        models["Cortex-A76 (as a Neoverse N1)"] = "neoverse-n1"
    else:
        models[f"Cortex-A76 (as an A57; use LLVM {FIRST_WITH_N1} or later)"] = "cortex-a76"

    rows: list[tuple[object, ...]] = []
    decoding = dict.fromkeys(models.values(), 0.0)
    for source in SOURCES:
        for loop, function in zip(source.loops, compile_loops(source), strict=True):
            body = inner_loop(function)
            pixels = stored_bytes(body) / loop.stored
            costs = {model: cycles(analyser, model, body) / pixels for model in models.values()}
            figures = (f"{cost:.2f}" for cost in costs.values())
            rows.append((loop.name, loop.passes, f"{len(body) / pixels:.2f}", *figures))
            for model in decoding if loop.name.startswith("decode") else ():
                decoding[model] += loop.passes * costs[model]
            if arguments.show:
                print(f"{loop.name}, {pixels:g} pixels:", *body, "", sep="\n")
    totals = (f"{total:.0f}" for total in decoding.values())
    rows.append(("decode: all passes of `2d`, without halos", "", "", *totals))
    print(f"Estimated cycles a pixel and pass, by llvm-mca {release}. Not measured on a Pi.\n")
    print(markdown_table(("loop", "passes", "instructions a pixel", *models), rows))


if __name__ == "__main__":
    main()
