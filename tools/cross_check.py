"""Checks that two machines make the same recordings from the same files. `.ci/arm64` runs it.

Run `inputs` on one machine and copy its folder. Then run `record` on each, and `compare` on each.
"""

import argparse
import contextlib
import hashlib
import io
import json
import logging
import os
import shutil
from pathlib import Path

import numpy as np

import sdcam
from sdcam.cli.main import main as sdcam_main
from sdcam.native.library import simd_name

QUANTIZERS = (
    "--bits 3",
    "--bits 2 --scheme temporal",
    "--bits 4 --scheme column --order 2 --window full",
    "--bits 4 --scheme row --curve sqrt",
    "--bits 5 --scheme msq",
    "--step auto",
    "--step auto --scheme temporal",
    "--step auto --scheme temporal --curve sqrt",
    "--step auto --scheme column --max-bits 1.5",
    "--step 1 --scheme msq",
    "--scheme spacetime",
    "--scheme spacetime --step 3",
    "--scheme spacetime --max-bits 1.5",
)
# These are large, so they get the first quantizer of each kind only.
REAL_FRAMES = ("pi/imx296_burstA_0.dng", "lowlight/sci_00001.png")
MAIN_QUANTIZERS = ("--bits 3", "--step auto", "--scheme spacetime")
# What an input needs said about it, by its name.
LAYOUTS = {
    "mosaic.npy": "--format SRGGB12",
    "packed10.raw": "--size 200x54 --format SBGGR10_CSI2P",
    "packed12.raw": "--size 200x54 --format SGRBG12_CSI2P",
}


def write_inputs(folder: Path) -> None:
    """Three frames each of a noisy slope with stars, at sizes that no vector divides.

    And six of a still texture, which is enough for a reference.
    """
    folder.mkdir(parents=True)
    random = np.random.default_rng(0)
    scene = np.linspace(70, 500, 203) + np.linspace(0, 150, 86)[:, None]
    scene += 3000 * (random.random(scene.shape) < 0.002)
    counts = random.poisson(scene, (3, *scene.shape)).astype(np.uint16)
    np.save(folder / "mosaic.npy", counts[..., :202])
    np.save(folder / "bytes.npy", (counts >> 2).clip(0, 255).astype(np.uint8))
    np.save(folder / "signed.npy", counts.astype(np.int16) - 300)
    np.save(folder / "floats.npy", random.normal(counts / 4096, 1e-4).astype(np.float32))
    np.save(folder / "colour.npy", np.moveaxis(counts << 4, 0, -1))
    texture = random.integers(500, 60000, scene.shape)
    np.save(folder / "still.npy", random.poisson(texture, (6, *scene.shape)).astype(np.uint16))
    for bits, group in (10, 4), (12, 2):
        samples = counts[:, :54, :200].clip(0, 2**bits - 1).reshape(-1, group)
        spare = bits - 8
        low = (samples % 2**spare << spare * np.arange(group)).sum(axis=1)
        np.c_[samples >> spare, low].astype(np.uint8).tofile(folder / f"packed{bits}.raw")
    if data := os.environ.get("SDCAM_TEST_DATA"):
        for name in REAL_FRAMES:
            shutil.copy(Path(data, name), folder / f"real-{Path(name).name}")


def record(inputs: Path, folder: Path) -> None:
    folder.mkdir(parents=True)
    logging.disable(logging.INFO)
    for file in sorted(inputs.iterdir()):
        for flags in MAIN_QUANTIZERS if file.name.startswith("real-") else QUANTIZERS:
            output = folder / f"{file.stem}{flags.replace('--', '_').replace(' ', '')}.sdc"
            options = f"{flags} {LAYOUTS.get(file.name, '')}".split()
            with contextlib.redirect_stdout(io.StringIO()):
                if sdcam_main(["encode", str(file), "-o", str(output), *options]):
                    raise SystemExit(f"cannot make {output}")
    (folder / "digests.json").write_text(json.dumps([simd_name(), digests(folder)]))


def digests(folder: Path) -> dict[str, str]:
    """Of each frame's bytes, and of what this machine reads from them."""
    found = {}
    for path in sorted(folder.glob("*.sdc")):
        for number, frame in enumerate(sdcam.open(path)):
            parts = {
                "payload": np.r_[frame.packed_codes, frame.packed_outliers],
                "reference": np.frombuffer(frame.reference.data if frame.reference else b"", "u1"),
                "steps": np.array(frame.steps),
                "values": frame.values(),
            }
            for part, array in parts.items():
                digest = hashlib.sha256(array.tobytes()).hexdigest()
                found[f"{path.name}, frame {number}: {part}"] = digest
    return found


def compare(ours: Path, theirs: Path) -> None:
    (our_kernels, made_here), (their_kernels, made_there) = (
        json.loads((folder / "digests.json").read_text()) for folder in (ours, theirs)
    )
    if len({our_kernels, their_kernels} - {"plain"}) != 2:
        raise SystemExit(f"both sides must use their own SIMD, not {our_kernels}, {their_kernels}")
    faults = [
        f"{key} {fault}"
        for fault, found in [("is made otherwise", made_here), ("reads otherwise", digests(theirs))]
        for key in sorted(found.keys() | made_there.keys())
        if found.get(key) != made_there.get(key)
    ]
    if faults or not made_there:
        raise SystemExit("\n".join(faults) or f"{theirs} holds no frames")
    frames = sum(key.endswith("payload") for key in made_there)
    print(f"{our_kernels} makes and reads the same {frames} frames as {their_kernels}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    steps = parser.add_subparsers(required=True)
    for name, step, folders in (
        ("inputs", write_inputs, ["folder"]),
        ("record", record, ["inputs", "folder"]),
        ("compare", compare, ["ours", "theirs"]),
    ):
        command = steps.add_parser(name)
        command.set_defaults(step=step)
        for folder in folders:
            command.add_argument(folder, type=Path)
    arguments = vars(parser.parse_args())
    arguments.pop("step")(**arguments)


if __name__ == "__main__":
    main()
