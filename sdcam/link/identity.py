"""Tells a camera from another that has its key, as one started from a copy of its card does."""

import json
import logging
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from sdcam.common.atomic import replace_text
from sdcam.link.messages import HELLO, PIECES_IN_FLIGHT, Message
from sdcam.recording.records import Origin

log = logging.getLogger(__name__)

SERIAL_NUMBER = Path("/sys/firmware/devicetree/base/serial-number")
FILE_NAME = ".camera.json"
MOST_REMEMBERED = 64
SHARED_KEY = (
    "two cameras have the same key, as when a card is copied; on the host, run 'sdcam pair' with "
    "a new name for the one that is refused, or with --force if it replaces the other"
)


class Caller(NamedTuple):
    """What a hello says. Cameras before 0.3 give only the stream."""

    stream: int
    run: int | None = None
    """The stream of the run that is calling, which may be sending an earlier one."""
    board: str = ""
    """A Pi's serial number."""

    @classmethod
    def of(cls, hello: Message) -> Self:
        data = bytes(hello.data[:72])
        run = int.from_bytes(data[:8], "little") if data else None
        return cls(hello.origin.stream, run, data[8:].decode(errors="replace"))

    def hello(self) -> bytes:
        data = (self.run or 0).to_bytes(8, "little") + self.board.encode()
        return Message(HELLO, Origin(self.stream, 0, 0), 0, data).pack()

    def is_same_run(self, other: "Caller") -> bool:
        return self.run == other.run and (self.run is not None or self.stream == other.stream)


def board_serial() -> str:
    with suppress(OSError):
        return SERIAL_NUMBER.read_bytes().strip(b"\0").decode(errors="replace")
    return ""


class Owner:
    """Which camera a folder on the host belongs to. Pairing it again starts afresh."""

    def __init__(self, folder: Path, key: Callable[[], str]) -> None:
        self._path, self._current_key = folder / FILE_NAME, key
        self._key, self._board, self._refused = "", "", list[int]()
        with suppress(OSError, ValueError, KeyError, TypeError):
            kept = json.loads(self._path.read_bytes())
            self._key, self._board, self._refused = kept["key"], kept["board"], [*kept["refused"]]

    def refuses(self, caller: Caller) -> bool:
        if (key := self._current_key()) != self._key:
            self._key, self._board, self._refused = key, "", []
        if caller.board and self._board and caller.board != self._board:
            return True
        return caller.stream in self._refused or caller.run in self._refused

    def admit(self, caller: Caller) -> None:
        if caller.board and not self._board:
            self._board = caller.board
            self._save()

    def refuse_for_good(self, streams: set[int]) -> None:
        """A camera sends its oldest stream first, so its later runs are refused too."""
        self._refused = [*self._refused, *streams][-MOST_REMEMBERED:]
        self._save()

    def _save(self) -> None:
        kept = {"key": self._key, "board": self._board, "refused": self._refused}
        try:
            replace_text(self._path, json.dumps(kept))
        except OSError as error:
            log.warning("cannot write %s: %s", self._path, error.strerror)


@dataclass
class Newcomer:
    """A hello that waits while the connected camera is asked whether it is still there.

    Mostly it is not: it has been started again, and this is its new run.
    """

    connection: bytes
    hello: bytes
    caller: Caller
    question: int = field(default_factory=lambda: secrets.randbits(63) + 1)
    asked_at: float = field(default_factory=lambda: time.monotonic() - 1)
    messages: int = 0
    """Those that the connected camera has sent since."""
    answered: bool = False
    probed: bool = False
    """True once a message has been sent to the newcomer, to see if it has hung up."""

    @property
    def has_a_rival(self) -> bool:
        """Cameras before 0.3 do not answer, but a dead one cannot have left so many messages."""
        return self.answered or self.messages > 2 * PIECES_IN_FLIGHT
