"""Readiness and watchdog messages for systemd. Outside a service they do nothing."""

import contextlib
import os
import socket


def notify(state: str) -> None:
    """Sends a line such as "READY=1" or "WATCHDOG=1". Never blocks and never raises."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(state.encode(errors="replace"), address)


def watchdog_interval() -> float | None:
    """The seconds between "WATCHDOG=1" messages: half the service's limit. None if it has none."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    watched = os.environ.get("WATCHDOG_PID", str(os.getpid()))
    if not microseconds.isdecimal() or watched != str(os.getpid()):
        return None
    return int(microseconds) / 2e6 or None
