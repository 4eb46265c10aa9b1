"""Runs a check in a process of its own: a broken library can crash or hang whoever loads it."""

import importlib
import io
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from sdcam.common.worker import child_command, child_environment, take_stdout

Check = Callable[..., Iterator[object]]


@dataclass(frozen=True)
class Outcome:
    results: list[object]
    """What the check yielded, even if it did not end."""
    failure: str | None
    """Why it did not end."""
    messages: list[str]
    """The lines that it printed."""


def run_isolated(check: Check, timeout_s: float, *arguments: object) -> Outcome:
    """`check` is a generator function at the top level of its module."""
    command = [*child_command(__name__), check.__module__, check.__name__]
    environment = child_environment() | {"LIBCAMERA_LOG_NO_COLOR": "1"}
    try:
        done = subprocess.run(
            command,
            input=pickle.dumps(arguments),
            capture_output=True,
            timeout=timeout_s,
            env=environment,
        )
        output, errors, failure = done.stdout, done.stderr, _failure(done.returncode)
    except subprocess.TimeoutExpired as late:
        output, errors = late.stdout or b"", late.stderr or b""
        failure = f"gave no answer in {timeout_s:g} s"
    results, stream = [], io.BytesIO(output)
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            results.append(pickle.load(stream))
    messages = [line for line in errors.decode(errors="replace").splitlines() if line.strip()]
    return Outcome(results, failure, messages)


def _failure(status: int) -> str | None:
    if status < 0:
        return f"crashed ({signal.strsignal(-status)})"
    return f"failed with status {status}" if status else None


def _serve(module: str, name: str) -> None:
    results = take_stdout()
    for result in getattr(importlib.import_module(module), name)(*pickle.load(sys.stdin.buffer)):
        pickle.dump(result, results)
        results.flush()


if __name__ == "__main__":
    _serve(*sys.argv[1:])
