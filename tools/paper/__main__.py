"""Reruns the paper's experiments. Writes their figures, and tables beside the paper's numbers."""

import argparse
import tempfile
from pathlib import Path

import sdcam
from tools.paper import images, signals, spectra
from tools.paper.pictures import ROLES, load_pictures


def at_least(least: int, text: str) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"give a whole number from {least} up, not {text!r}")
    return int(text)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m tools.paper", description=__doc__)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("paper"), help="a folder (default: paper)"
    )
    parser.add_argument("--force", action="store_true", help="overwrite an earlier run's files")
    parser.add_argument(
        "--data",
        type=Path,
        help=f"a folder of pictures (default: scikit-image's); those named {', '.join(ROLES)} "
        "go to those experiments",
    )
    parser.add_argument(
        "--seeds",
        type=lambda text: at_least(1, text),
        default=21,
        help="random signals of each kind (default: 21)",
    )
    parser.add_argument(
        "--side",
        type=lambda text: at_least(16, text),
        default=512,
        help="crop pictures to at most this many pixels a side (default: 512)",
    )
    return parser


def run(output: Path, data: Path | None, seeds: int, side: int) -> str:
    pictures = load_pictures(data, side)
    output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=output) as name:
        partial = Path(name)
        spectra.draw(partial)
        report = f"{signals.report(seeds, partial)}\n\n{images.report(pictures, partial)}\n"
        (partial / "tables.md").write_text(report, encoding="utf-8")
        for path in sorted(partial.iterdir()):
            path.replace(output / path.name)
    return report


def main(argv: list[str] | None = None) -> None:
    arguments = make_parser().parse_args(argv)
    output = arguments.output
    try:
        if output.exists() and any(output.iterdir()) and not arguments.force:
            raise SystemExit(f"{output} is not empty; choose another folder or pass --force")
        report = run(output, arguments.data, arguments.seeds, arguments.side)
    except (sdcam.Error, OSError) as error:
        raise SystemExit(str(error)) from None
    print(f"{report}\nThe figures and these tables are in {output}")


if __name__ == "__main__":
    main()
