"""Trains the network of the "best" decoder. Needs the train extra.

It is seeded, and takes about 75 minutes on one core. The network learns what `fast` gets wrong, so
train it again after refitting any schedule but `quick_2d`, which "best" does not use.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sdcam.common.libraries import require
from sdcam.errors import Error


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.train", description=__doc__)
    parser.add_argument("output", type=Path, help="sdcam reads sdcam/codec/best/weights.npz")
    parser.add_argument("--steps", type=int, default=24000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--force", action="store_true", help="overwrite the output")
    arguments = parser.parse_args(argv)
    if arguments.output.exists() and not arguments.force:
        parser.error(f"{arguments.output} exists; add --force to overwrite it")
    if not arguments.output.parent.is_dir():
        parser.error(f"there is no folder {arguments.output.parent}")
    try:
        require("skimage", package="scikit-image", extra="train", purpose="training")
        torch = require("torch", package="torch", extra="train", purpose="training")
    except Error as error:
        raise SystemExit(str(error)) from None

    from tools.train.examples import Gallery
    from tools.train.fit import fit, learning_rate
    from tools.train.model import Network

    # With more threads, the result would depend on their number.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(arguments.seed)
    network = Network().to(memory_format=torch.channels_last)
    gallery = Gallery(np.random.default_rng(arguments.seed))
    rates = [learning_rate(step, arguments.steps) for step in range(arguments.steps)]
    with tqdm(fit(network, gallery, rates), total=len(rates), disable=None) as progress:
        for loss in progress:
            progress.set_postfix(loss=f"{loss:.4f}", refresh=False)
    with arguments.output.open("wb") as file:
        np.savez_compressed(file, **network.export())


if __name__ == "__main__":
    main()
