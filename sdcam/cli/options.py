"""The options that several commands share."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from sdcam.batch.selection import IMAGE_TYPES, alike
from sdcam.cli.ranges import Ranges
from sdcam.common import values
from sdcam.common.options import Option, Settings, build, options_of
from sdcam.recording import Recording
from sdcam.recording.jobs import Frames, Resources
from sdcam.sources.files import RawLayout

Arguments = dict[str, Any]
"""By key: each of a command's OPTIONS, and those in its GROUPS that were given."""

FILES = Option("FILE...", Path, "files or folders", key="files")
FORCE = Option("--force", values.switch, "overwrite what is there")
KEYS = Option("--keys DIR", Path, "the folder of the host's keys (default: ~/.config/sdcam/keys)")
RECORDING = Option("RECORDING", Path, "a .sdc file, or a folder of segments")

RAW = {"what files leave in doubt": options_of(RawLayout)}
SKY_MASK = Option(
    "--mask FILE",
    values.path,
    "a picture of the frame's shape, white for the sky and black for the rest; else it is found",
)
MASTERS = (
    Option(
        "--dark PATH",
        Path,
        "subtract the mean of this recording, file or folder, and so the black level too",
    ),
    Option(
        "--dark-scale K", values.positive, "multiply the dark by K: 65535 if it runs from 0 to 1"
    ),
    Option("--flat PATH", Path, "divide by this one, each colour scaled to 1"),
    Option(
        "--flat-black LEVEL", values.number, "the flat's black level: 0 if its bias is off already"
    ),
    Option("--flat-dark PATH", Path, "bias frames or dark flats, to subtract from the flat"),
)
WHERE = (
    Option("--threads N", values.count, "the cores to use", unset="all", exclusive="where"),
    Option(
        "--scheduler ADDRESS", str, "on a Dask cluster, such as tcp://host:8786", exclusive="where"
    ),
)
HEADERS = (
    Option("--filter NAME", values.text, "only those whose header names this filter, or all"),
    Option("--image-type TYPE", IMAGE_TYPES, "only those whose header calls them"),
)
FRAMES = {"which frames": (*options_of(Ranges), *HEADERS), "where to work": WHERE}


def pick(recipe: type[Settings], arguments: Arguments, **others: Any) -> Settings:
    """Makes one of the library's dataclasses from the arguments that have its fields' names."""
    names = {field.name for field in fields(recipe)}  # type: ignore[arg-type]
    return recipe(**{name: arguments[name] for name in names & arguments.keys()} | others)


def chosen_view(arguments: Arguments, *, summed: bool = False) -> Frames:
    """From RECORDING and the groups in FRAMES. They may be of both kinds."""
    view = build(Ranges, arguments).select(Recording(arguments["recording"]))
    frames = Frames(view, pick(Resources, arguments, for_command=True))
    return alike(frames, arguments.get("filter"), arguments.get("image_type"), summed=summed)


def chosen_frames(
    arguments: Arguments, prefer: str | None = None, *, summed: bool = False
) -> Frames:
    """From RECORDING and the groups in FRAMES. They are all deep, or all single.

    Those that are to be `summed` are of one filter and type too.
    """
    resources = pick(Resources, arguments, for_command=True)
    recording = Recording(arguments["recording"])
    frames = build(Ranges, arguments).of_one_kind(recording, resources, prefer)
    return alike(frames, arguments.get("filter"), arguments.get("image_type"), summed=summed)
