"""An sdcam command in a process of its own, watched from outside as an operator would."""

import http.client
import json
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, Self, TypeVar

Found = TypeVar("Found")
PATIENCE_S = 60.0


def wait_for(what: str, find: Callable[[], Found | None], patience_s: float = PATIENCE_S) -> Found:
    deadline = time.monotonic() + patience_s
    while not (found := find()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return found


class Command:
    """Its output goes to the file `log`. Leaving the `with` block kills it."""

    def __init__(self, log: Path, *arguments: object) -> None:
        self._log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "sdcam", *map(str, arguments)], stdout=output, stderr=output
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def wait_for_output(self, pattern: str) -> re.Match[str]:
        def find() -> re.Match[str] | None:
            ended = self.process.poll() is not None
            if not (match := re.search(pattern, self.output)) and ended:
                raise RuntimeError(f"sdcam ended early:\n{self.output}")
            return match

        return wait_for(repr(pattern), find)

    def status(self) -> dict[str, Any] | None:
        """What a capture's page says, or None while there is no page."""
        match = re.search(r"http://127\.0\.0\.1:(\d+)/", self.output)
        if match is None or self.process.poll() is not None:
            return None
        try:
            with closing(
                http.client.HTTPConnection("127.0.0.1", int(match[1]), timeout=10)
            ) as page:
                page.request("GET", "/status.json")
                return dict(json.load(page.getresponse()))
        except (OSError, http.client.HTTPException):
            return None

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def memory_bytes(self, kind: str = "VmRSS") -> int:
        match = re.search(rf"{kind}:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())
        return int(match[1]) * 1024 if match else 0

    def terminate(self) -> int:
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(PATIENCE_S)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
