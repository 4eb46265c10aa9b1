"""The board, its system and its health, as the kernel tells them."""

import os
import platform
import re
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sdcam.doctor.report import Finding

ROOT = Path("/")
THROTTLING_C = 80
_UNDER_VOLTAGE_NOW_OR_SINCE_BOOT = 0x10001
_CAMERA_BOOT_LINE = re.compile(
    r"^\s*(camera_auto_detect=\d|dtoverlay=(?:imx|ov\d|arducam|vc4-|cma)[\w,=-]*)", re.MULTILINE
)


def board_name() -> str:
    return _read("proc/device-tree/model")


def is_raspberry_pi() -> bool:
    return board_name().startswith("Raspberry Pi")


def delivers_16_bit_words() -> bool:
    """True for the boards that are built on the Pi 5's chip."""
    return "bcm2712" in _read("proc/device-tree/compatible")


def describe_device() -> Iterator[Finding]:
    board = board_name() or "not a Raspberry Pi"
    yield Finding("board", f"{board}; {os.cpu_count()} cores, {platform.machine()}")
    system = re.search(r'^PRETTY_NAME="?([^"\n]+)', _read("etc/os-release"), re.MULTILINE)
    yield Finding("system", f"{system[1] if system else platform.system()}; {platform.release()}")
    bits = 8 * struct.calcsize("P")
    yield Finding("python", f"{platform.python_version()}, {bits}-bit, {sys.executable}")
    yield from _memory()
    if load := _read("proc/loadavg").split():
        busy = float(load[0]) > (os.cpu_count() or 1) / 2
        caution = "; other work will lower the speeds below" if busy else ""
        yield Finding("load", load[0] + caution)
    if is_raspberry_pi():
        yield from _power()
        yield from _temperature()
        if lines := _CAMERA_BOOT_LINE.findall(_read("boot/firmware/config.txt")):
            yield Finding("config.txt", "; ".join(lines))
    if setting := _read("sys/module/imx477/parameters/dpc_enable"):
        state = "off, so expect hot pixels" if setting == "0" else "on, and can erase faint stars"
        yield Finding("imx477", f"the sensor's defect correction is {state} (dpc_enable={setting})")


def _memory() -> Iterator[Finding]:
    found = re.findall(r"^(\w+):\s+(\d+) kB", _read("proc/meminfo"), re.MULTILINE)
    mib = {name: int(kib) // 1024 for name, kib in found}
    if "MemAvailable" in mib:
        text = f"{mib['MemAvailable']} of {mib['MemTotal']} MiB available"
        if mib.get("CmaTotal"):
            text += f"; CMA, {mib['CmaFree']} of {mib['CmaTotal']} MiB free"
        yield Finding("memory", text)


def _power() -> Iterator[Finding]:
    alarms = [
        _read(f"{monitor.relative_to(ROOT)}/in0_lcrit_alarm") == "1"
        for monitor in ROOT.glob("sys/class/hwmon/*")
        if _read(f"{monitor.relative_to(ROOT)}/name") == "rpi_volt"
    ]
    for flags in ROOT.glob("sys/devices/platform/soc*/*firmware/get_throttled"):
        with suppress(OSError, ValueError):
            alarms.append(bool(int(flags.read_text(), 16) & _UNDER_VOLTAGE_NOW_OR_SINCE_BOOT))
    if any(alarms):
        advice = "the voltage has been too low, which stops cameras; use a stronger supply"
        yield Finding("power", advice, is_problem=True)
    elif alarms:
        yield Finding("power", "no under-voltage reported")


def _temperature() -> Iterator[Finding]:
    if (reading := _read("sys/class/thermal/thermal_zone0/temp")).isdigit():
        celsius = int(reading) / 1000
        hot = celsius >= THROTTLING_C
        advice = ", so the processor slows down; cool it" if hot else ""
        yield Finding("temperature", f"{celsius:.0f} C{advice}", is_problem=hot)


def _read(name: str) -> str:
    try:
        return (ROOT / name).read_text(errors="replace").replace("\0", " ").strip()
    except OSError:
        return ""
