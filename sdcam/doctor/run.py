"""Every check, in the order of the report."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from sdcam import __version__
from sdcam.codec.encoder import Encoder
from sdcam.doctor import capacity
from sdcam.doctor.cameras import find_cameras
from sdcam.doctor.capacity import Costs, Quantizer, measure_quantizer
from sdcam.doctor.device import delivers_16_bit_words, describe_device, is_raspberry_pi
from sdcam.doctor.needs import Setup, describe_needs, likely_mode
from sdcam.doctor.packages import describe_packages
from sdcam.doctor.privacy import redactor
from sdcam.doctor.report import Finding, Report, amount
from sdcam.doctor.storage import Storage, measure_storage
from sdcam.errors import Error
from sdcam.native.library import simd_name
from sdcam.sources.camera.mode import ListedCamera, ListedMode

IN_MEMORY = ("tmpfs", "ramfs")
SERVICE_SETTINGS = Path("/etc/sdcam/sdcam.toml")
ASSUMED_CAMERA = next(camera for camera in capacity.USUAL_CAMERAS if "HQ" in camera.model)


def examine(
    output: Path,
    seconds: float,
    show: Callable[[str], None],
    *,
    files: Sequence[Path] = (),
    step: float | str | None = None,
    max_bits: float | None = None,
    for_others: bool = False,
) -> int:
    """Shows the report line by line, and returns the number of problems.

    The quantizer and the storage under `output` are each measured for about `seconds`. `files`
    are settings of `capture`. A report `for_others` lists them, and has nothing private in it.
    """
    columns = capacity.quantizers(step, max_bits)
    for quantizer in columns.values():
        Encoder(**quantizer)
    setups, faults = [Setup.read(file) for file in files], []
    if not files and os.access(SERVICE_SETTINGS, os.R_OK):
        try:
            setups = [Setup.read(SERVICE_SETTINGS)]
        except Error:
            # The error may quote a private value.
            advice = f"they have a mistake; run: sdcam capture --config {SERVICE_SETTINGS} --check"
            faults = [Finding("settings", advice, is_problem=True)]
    report = Report(show)
    if for_others:
        redact = redactor(
            [output, *(value for setup in setups for value in setup.private_values())]
        )
        report = Report(lambda line: show(redact(line)))
        show("```text")
    show(f"sdcam {__version__}")
    report.heading("Device")
    report.add(*describe_device())
    report.heading("Packages")
    report.add(*describe_packages())
    report.heading("Camera")
    cameras = find_cameras([setup.camera for setup in setups], wanted=is_raspberry_pi())
    report.add(*faults, *cameras.findings)

    own = [camera for camera in cameras.listed if camera.modes]
    shown = own or capacity.USUAL_CAMERAS
    in_words = delivers_16_bit_words() or any(
        mode.format.endswith("16") for mode in cameras.delivered
    )
    storage = _storage(report, output, seconds)
    costs = _quantizer(report, shown, columns, seconds, in_words=in_words)

    whose = "" if own else ", if it had one of the usual cameras"
    report.heading(f"Frames a second that this device can sustain{whose}")
    report.table(capacity.capacity_table(shown, costs, storage))
    report.note(
        f"These count on {capacity.USABLE_SHARE:.0%} of the speeds above. "
        "'cpu' or 'disk' marks a rate below the sensor's."
    )
    report.note("'disk lasts' is at the first of these rates.")
    if storage is None:
        report.note("The storage was not measured, and may allow less.")

    for place, setup in enumerate(setups):
        camera = next((one for one in own if setup.camera.names(one.index, one.id)), ASSUMED_CAMERA)
        whose = "" if camera in own else f", with an {camera.model}"
        report.heading(f"What {setup.file.name} needs{whose}")
        if for_others:
            report.add(Finding("settings", setup.public_text()))
        mode = likely_mode(cameras.granted.get(place) or setup.camera, camera.modes)
        name = capacity.timed_format(mode, in_words=in_words)
        cost = measure_quantizer(name, setup.config.quantizer, seconds / len(columns))
        report.add(*describe_needs(setup, mode, cost, storage))
    report.conclude()
    show("```" if for_others else "For a bug report, add --report, which leaves out private data.")
    return report.problems


def _storage(report: Report, output: Path, seconds: float) -> Storage | None:
    report.heading("Storage")
    try:
        storage = measure_storage(output, seconds)
    except Error as error:
        report.add(Finding("folder", str(error), is_problem=True))
        return None
    caution = "; it is in memory, and lost at power-off" if storage.file_system in IN_MEMORY else ""
    report.add(
        Finding(
            "folder",
            f"{storage.folder}, {storage.file_system}, "
            f"{amount(storage.free_bytes / 1e9)} GB free{caution}",
        ),
        Finding(
            "writing",
            f"{amount(storage.bytes_per_s / 1e6)} MB/s, synced; "
            f"the longest sync took {amount(1000 * storage.longest_sync_s)} ms",
        ),
    )
    return storage


def _quantizer(
    report: Report,
    cameras: Sequence[ListedCamera],
    columns: Mapping[int | str, Quantizer],
    seconds: float,
    *,
    in_words: bool,
) -> dict[ListedMode, Costs]:
    report.heading(f"Quantizer, in megapixels a second ({simd_name()} kernels)")
    formats = {
        mode: capacity.timed_format(mode, in_words=in_words)
        for camera in cameras
        for mode in camera.modes
    }
    names = sorted(set(formats.values()))
    each_s = seconds / len(names) / len(columns)
    costs = {
        name: {key: measure_quantizer(name, one, each_s) for key, one in columns.items()}
        for name in names
    }
    rows = [["format", *capacity.headings(columns), "the first's bits a pixel"]]
    for name, by_column in costs.items():
        stepped, *_ = measured = list(by_column.values())
        speeds = (amount(cost.pixels_per_s / 1e6) for cost in measured)
        rows.append([name, *speeds, f"{8 * stepped.bytes_per_pixel:.2f}"])
    report.table(rows)
    report.note("Only spacetime uses more than one core. 1 bit is temporal; the rest are 2d.")
    report.note("Bits depend on the scene, here a simulated town. Spacetime's fall if it is still.")
    return {mode: costs[name] for mode, name in formats.items()}
