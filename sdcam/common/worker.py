"""A child process at low priority, for decoding and drawing.

A thread would not do: starved of CPU while it held the interpreter's lock, it would stall capture.
A child's crash or appetite for memory does not end the recording either.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, Generic, ParamSpec, TypeVar

from sdcam.errors import Error

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Worker(Generic[Arguments, Result]):
    """Calls a picklable job in a child, which starts on first use and keeps the job's state.

    For one thread at a time, but `close` may come from another.
    """

    def __init__(self, job: Callable[Arguments, Result], niceness: int) -> None:
        self._job = job
        self._niceness = niceness
        self._child: subprocess.Popen[bytes] | None = None

    def call(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        """Raises Error if the job fails or the child dies; the next call then starts a new one."""
        try:
            child = self._child or self._start()
            assert child.stdout is not None
            _send(child.stdin, (arguments, keywords))
            result: Result | Error = pickle.load(child.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            self.close()
            raise Error("the decoding process ended; the device may be short of memory") from error
        if isinstance(result, Error):
            raise result
        return result

    def close(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            child.kill()
            with contextlib.suppress(OSError), child:
                pass

    def _start(self) -> subprocess.Popen[bytes]:
        child = self._child = subprocess.Popen(
            child_command(__name__),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=child_environment(),
            process_group=0,  # Out of Ctrl-C's reach, to finish its picture while we drain.
        )
        with contextlib.suppress(OSError):
            own = os.getpriority(os.PRIO_PROCESS, 0)
            os.setpriority(os.PRIO_PROCESS, child.pid, own + self._niceness)
            Path(f"/proc/{child.pid}/oom_score_adj").write_text("1000")
        _send(child.stdin, self._job)
        return child


def child_command(module: str) -> list[str]:
    """-P keeps a stray numpy.py or cv2.py in the current folder out of the child."""
    return [sys.executable, "-P", "-m", module]


def child_environment() -> dict[str, str]:
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}


def take_stdout() -> BinaryIO:
    """For a child's replies. Whatever a library prints goes to standard error from now on."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    return replies


def _send(pipe: Any, message: object) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _serve() -> None:
    """The child's side. It ends with its parent, whose end of the pipe then closes."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    replies = take_stdout()
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        job = pickle.load(sys.stdin.buffer)
        while True:
            arguments, keywords = pickle.load(sys.stdin.buffer)
            try:
                result = job(*arguments, **keywords)
            except Exception as error:
                result = Error(" ".join(str(error).split()) or type(error).__name__)
            _send(replies, result)


if __name__ == "__main__":
    _serve()
