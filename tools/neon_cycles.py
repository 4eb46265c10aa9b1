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

import numpy as np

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
    stored: float = 0
    """The bytes that it stores for each pixel, which tell how far it was unrolled."""
    pixels: int = 0
    """Or else, the pixels of one turn of the function's first loop."""
    function: str = ""
    """Where the loop is, if the call is not inlined."""
    passes: int = 1


class Source(NamedTuple):
    path: str
    parameters: str
    loops: tuple[Loop, ...]


def _load(layout: str, settings: str = "s->lo, s->hi, 0") -> str:
    return (
        f"for (; n; n--, in += sdc_row_bytes({layout}, SDC_GROUP), out += SDC_GROUP)"
        f" if (load_group(in, {layout}, (word_settings){{{settings}}}, out)) return"
    )


_FIRST_2D = "tile, (stencil){1, 1, false}"
_PACK = "for (; n; n--, in += 256, out += 96) for (int i = 0; i < 16; i += 8) pack_streams"
_UNLIMITED = ".unlimited = true"
_CHUNKS = "for (choices c; n; n--, values += 64, activities += 8, quads += 16, entries += 16)"
_PREDICT = "predict(*near, weights, FIVE_COLOUR"
SOURCES = (
    Source(
        "encode/load_simd.c",
        "const uint8_t *in, uint16_t *restrict out, size_t n, const word_settings *restrict s",
        (
            Loop("step: unpack CSI2P 10", _load("SDC_LAYOUT_CSI2P_10", _UNLIMITED), 2),
            Loop("step: unpack CSI2P 12", _load("SDC_LAYOUT_CSI2P_12", _UNLIMITED), 2),
            Loop("fixed: read 16-bit samples", _load("SDC_LAYOUT_U16"), 2),
            Loop("fixed: read CSI2P 10", _load("SDC_LAYOUT_CSI2P_10"), 2),
            Loop("fixed: read CSI2P 12", _load("SDC_LAYOUT_CSI2P_12"), 2),
        ),
    ),
    Source(
        "lattice/rows_simd.c",
        "const sdc_word_row *row, uint16_t *const *lines, const int32_t *floors, size_t n, "
        "int32_t *restrict places, const block_levels *restrict block, double *restrict values",
        (
            Loop("step: quantize `2d`", "quantize(*row, true, true, 2)", 4),
            Loop("step: quantize `temporal`", "quantize(*row, true, false, 1)", 4),
            Loop("values: join lines", "join_places(lines, floors, n, places)", 4),
            Loop("values: to float64", "take_block_values(places, block, false, n, values)", 8),
        ),
    ),
    Source(
        "spacetime/rows_simd.c",
        "const sdc_plane_row *row, const sdc_feedback *feedback, const sdc_geometry *geometry, "
        "uint8_t *bytes, uint16_t *words, uint16_t *const *lines, int32_t *whole, double *values, "
        "size_t n",
        (
            # A loop over one side, or over pairs, is one of two pixels.
            Loop("spacetime in: split", "split_planes(geometry, 2, bytes, words)", 2),
            Loop("spacetime in: choose steps", "choose_steps(*row, true)", 3),
            Loop("spacetime in: round", "round_line(*row, *feedback, SDC_EVEN)", 6),
            Loop(
                "spacetime in: pass errors on", "AT(words, 0) = pass_errors_on(n, *feedback, 0)", 6
            ),
            Loop("spacetime: predict evens", "predict(*row, SDC_EVEN)", 3),
            Loop("spacetime: predict odds", "predict(*row, SDC_ODD)", 2),
            Loop("spacetime: move levels", "move_levels(*row)", 1),
            Loop("spacetime out: choose steps", "choose_steps(*row, false)", 2),
            Loop("spacetime out: restore", "restore_line(*row, SDC_EVEN)", 2),
            Loop(
                "spacetime out: join",
                "join_planes(geometry, 2, lines, words, (uint16_t *)bytes)",
                2,
            ),
            Loop("spacetime out: unwrap", "unwrap(words, whole, n, whole)", 4),
            Loop("spacetime out: to float64", "to_doubles(whole, *values, n, 1, values + 1)", 8),
        ),
    ),
    Source(
        "lattice/predict_simd.c",
        "const sdc_neighbours *near, sdc_weights weights, const uint16_t *from, uint16_t *to",
        (
            Loop("step: predict", f"{_PREDICT}, false, from, to)", 2),
            Loop("values: predict", f"{_PREDICT}, true, from, to)", 2),
        ),
    ),
    # The coder's usual path: no raw bits, no escapes and no idle chunks.
    Source(
        "lattice/symbols_simd.c",
        "uint16_t *values, uint32_t *activities, uint32_t *quads, uint32_t *entries, size_t n, "
        "sdc_bit_writer *writer, const uint8_t *data",
        (
            Loop(
                "step: choose tables, make symbols",
                f"{_CHUNKS} {{ choose(activities, true, &c); if (c.kind != USUAL"
                " || summarise(values, &c, activities, quads)) return; }",
                pixels=64,
            ),
            Loop(
                "step: write codes",
                "put_quads(activities, quads, quads + n, writer)",
                pixels=16,
                function="put_quads",
            ),
            Loop(
                "values: read codes",
                "uint64_t at[2] = {n, n}; for (; n; n--, entries += 8, quads += 4)"
                " for (size_t i = 0; i < 2; i++) { uint64_t bits = sdc_peek_bits(data, at[i]);"
                " for (size_t group = 0; group < 4; group++) at[i] += (uint8_t)"
                "(entries[2 * group + i] ="
                " take_short_quad(activities + (quads[group] << SDC_LONGEST_CODE), &bits)); }",
                pixels=32,
            ),
            Loop(
                "values: choose tables, expand symbols",
                f"{_CHUNKS} {{ choose(activities, false, &c); expand(entries, values);"
                " if (c.kind != USUAL || summarise(values, &c, activities, quads)) return; }",
                pixels=64,
            ),
        ),
    ),
    Source(
        "encode/narrow_simd.c",
        "const sdc_line *line",
        (
            Loop("fixed: quantize `2d`", "quantize(line, true, true, 2)", 4),
            Loop("fixed: quantize `temporal`", "quantize(line, true, false, 1)", 4),
        ),
    ),
    Source(
        "encode/packing_simd.c",
        "const uint16_t *in, uint8_t *out, size_t n",
        (Loop("fixed: pack 3 bits", f"{_PACK}(in + i, 3, out + 2 * i)", 3 / 8),),
    ),
    Source(
        "fast/kernels_simd.c",
        "sdc_tile *tile, uint32_t y, const sdc_weighting *w, const sdc_output_map *map, "
        "sdc_descent descent, float *out",
        (
            Loop("fast: picture from states", f"compute_z({_FIRST_2D}, y)", 2, passes=15),
            Loop("fast: all jumps", "measure_jumps(tile, SDC_ALL_LINKS, false, y, w)", 16),
            Loop(
                "fast: the axes' jumps", "measure_jumps(tile, SDC_AXES, false, y, w)", 8, passes=3
            ),
            Loop("fast: weigh one direction", "finish_weights(tile, y, w)", 4, passes=10),
            Loop("fast: all slopes", "compute_slopes(tile, SDC_ALL_LINKS, y)", 4, passes=2),
            Loop("fast: diagonal slopes", "compute_slopes(tile, SDC_DIAGONALS, y)", 4, passes=8),
            Loop("fast: the axes' slopes", "compute_slopes(tile, SDC_AXES, y)", 4, passes=4),
            Loop("fast: move states", f"move_states({_FIRST_2D}, y, descent)", 2, passes=14),
            Loop("fast: to float", "convert(tile, y, *map, false, 4, tile->span, out)", 4),
        ),
    ),
)
_CODING = ("step: predict", "step: choose", "step: write")
# Each total adds up the loops whose names start so.
TOTALS = {
    "spacetime, from words": ("spacetime in:", "spacetime:", "step: choose", "step: write"),
    "`values()` of that": ("spacetime out:", "spacetime:", "values: read", "values: choose"),
    "a step, `2d`, from words": ("step: quantize `2d`", *_CODING),
    "a step, `temporal`, from words": ("step: quantize `temporal`", *_CODING),
    "`values()` of those": ("values:",),
    "3 bits, `2d`, from words": ("fixed: read 16", "fixed: quantize `2d`", "fixed: pack"),
    "`fast` on 3-bit `2d`, without halos": ("fast:",),
}


def run(command: list[str], text: str = "") -> str:
    result = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    if result.returncode:
        raise SystemExit(f"{command[0]} failed:\n{result.stderr}")
    return result.stdout


def compile_probes(source: Source, *flags: str) -> str:
    """The assembly of the source, with one more function for each of its loops."""
    # A row that is unrolled whole would leave no loop to find.
    text = f'#define UNROLL_ROWS 0\n#include "{source.path}"\n'
    for index, loop in enumerate(source.loops):
        text += f"void probe{index}({source.parameters}) {{ {loop.call}; }}\n"
    folders = (CSRC / "include", CSRC / "src")
    return run([COMPILER, *(f"-I{folder}" for folder in folders), *flags, *FLAGS], text)


def compile_loops(source: Source) -> list[list[str]]:
    """The function that holds each loop."""
    assembly = compile_probes(source)
    bodies = dict(re.findall(r"^(\w+)[\w.]*:\n(.*?)\.cfi_endproc", assembly, re.M | re.S))
    names = (loop.function or f"probe{index}" for index, loop in enumerate(source.loops))
    return [bodies[name].splitlines() for name in names]


def stored_bytes(instructions: list[str]) -> int:
    """By whole vectors, spills to the stack aside."""
    stores = (
        re.match(r"\t(stp|st[24]|stu?r)\t(q|{v\d+\.(4s|8h))(?!.*\[sp)", line)
        for line in instructions
    )
    return sum({"stp": 32, "st2": 32, "st4": 64}.get(store[1], 16) for store in stores if store)


def inner_loop(loop: Loop, function: list[str]) -> tuple[list[str], float]:
    """A stretch that ends in a branch back to its start, and the pixels of one turn."""
    loops = []
    for end, line in enumerate(function):
        branch = re.fullmatch(r"\t(?:b\w*|[ct]bn?z)\t.*?(\.L\d+)", line)
        if branch and f"{branch[1]}:" in function[:end]:
            body = function[function.index(f"{branch[1]}:") : end + 1]
            loops.append([line for line in body if re.match(r"\t[a-z]", line)])
    loops = [body for body in loops if loop.pixels or stored_bytes(body)]
    if not loops:
        raise SystemExit(f"{loop.name} has no vector loop:\n" + "\n".join(function))
    if loop.pixels:
        return loops[0], loop.pixels
    shortest = min(loops, key=len)
    return shortest, stored_bytes(shortest) / loop.stored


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

    costs = {}
    for source in SOURCES:
        for loop, function in zip(source.loops, compile_loops(source), strict=True):
            body, pixels = inner_loop(loop, function)
            turn = [len(body), *(cycles(analyser, model, body) for model in models.values())]
            costs[loop.name] = loop.passes * np.array(turn) / pixels
            if arguments.show:
                print(f"{loop.name}, {pixels:g} pixels:", *body, "", sep="\n")
    totals = {
        f"**{total}**": sum(cost for name, cost in costs.items() if name.startswith(parts))
        for total, parts in TOTALS.items()
    }
    rows = [
        (name, *(f"{figure:.2f}" for figure in np.asarray(cost)))
        for name, cost in [*sorted(costs.items(), key=lambda row: row[0][:4]), *totals.items()]
    ]
    print(f"Estimated cycles a pixel, over all of a loop's passes, by llvm-mca {release}.")
    print("Not measured on a Pi.\n")
    print(markdown_table(("loop", "instructions a pixel", *models), rows))


if __name__ == "__main__":
    main()
