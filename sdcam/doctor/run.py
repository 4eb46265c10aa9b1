"""Every check, in the order of the report."""

from collections.abc import Callable, Sequence
from pathlib import Path

from sdcam import __version__
from sdcam.doctor import capacity
from sdcam.doctor.cameras import find_cameras
from sdcam.doctor.capacity import Cost, measure_quantizer
from sdcam.doctor.device import delivers_16_bit_words, describe_device, is_raspberry_pi
from sdcam.doctor.packages import describe_packages
from sdcam.doctor.report import Finding, Report, amount
from sdcam.doctor.storage import Storage, measure_storage
from sdcam.errors import Error
from sdcam.native.library import simd_name
from sdcam.sources.camera.mode import ListedCamera, ListedMode

IN_MEMORY = ("tmpfs", "ramfs")


def examine(output: Path, seconds: float, show: Callable[[str], None]) -> int:
    """Shows the report line by line, and returns the number of problems.

    The quantizer and the storage under `output` are each measured for about `seconds`.
    """
    report = Report(show)
    show(f"sdcam {__version__}")
    report.heading("Device")
    report.add(*describe_device())
    report.heading("Packages")
    report.add(*describe_packages())
    report.heading("Camera")
    cameras = find_cameras(wanted=is_raspberry_pi())
    report.add(*cameras.findings)

    own = [camera for camera in cameras.listed if camera.modes]
    shown = own or capacity.USUAL_CAMERAS
    in_words = delivers_16_bit_words() or any(
        mode.format.endswith("16") for mode in cameras.delivered
    )
    storage = _storage(report, output, seconds)
    costs = _quantizer(report, shown, seconds, in_words=in_words)

    whose = "" if own else ", if it had one of the usual cameras"
    report.heading(f"Frames a second that this device can sustain{whose}")
    report.table(capacity.capacity_table(shown, costs, storage))
    report.note(
        f"These count on {capacity.USABLE_SHARE:.0%} of the speeds above. "
        "'cpu' or 'disk' marks a rate below the sensor's."
    )
    report.note(f"'disk lasts' is at the {capacity.DEFAULT_DEPTH}-bit rate.")
    if storage is None:
        report.note("The storage was not measured, and may allow less.")
    report.conclude()
    return report.problems


def _storage(report: Report, output: Path, seconds: float) -> Storage | None:
    report.heading("Storage")
    try:
        storage = measure_storage(output, seconds)
    except Error as error:
        report.add(Finding("folder", str(error), is_problem=True))
        return None
    caution = "; it is in memory, and lost at power-off" * (storage.file_system in IN_MEMORY)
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
    report: Report, cameras: Sequence[ListedCamera], seconds: float, *, in_words: bool
) -> dict[ListedMode, dict[int, Cost]]:
    report.heading(f"Quantizer, in megapixels a second on one core ({simd_name()} kernels)")
    formats = {
        mode: capacity.timed_format(mode, in_words=in_words)
        for camera in cameras
        for mode in camera.modes
    }
    names = sorted(set(formats.values()))
    costs = {name: measure_quantizer(name, seconds / len(names)) for name in names}
    report.table(
        [
            ["format", *capacity.depth_headings()],
            *(
                [name, *(amount(cost.pixels_per_s / 1e6) for cost in costs[name].values())]
                for name in names
            ),
        ]
    )
    report.note("1 bit is the temporal scheme; the others are 2d.")
    return {mode: costs[name] for mode, name in formats.items()}
