"""A host and a port."""

import re
from typing import NamedTuple

from sdcam.errors import InputError

DEFAULT_PORT = 8471
_ADDRESS = re.compile(r"(?:tcp://)?(\[[0-9A-Fa-f:.]+\]|\w[\w.-]*)(?::([0-9]{1,5}))?", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def endpoint(self) -> str:
        return f"tcp://{self}"

    @property
    def ipv6(self) -> bool:
        return self.host.startswith("[")


def parse_address(text: str) -> Address:
    match = _ADDRESS.fullmatch(text.strip())
    if not match or int(match[2] or 0) > 0xFFFF:
        raise InputError(
            f"cannot read the address {text!r}; write HOST or HOST:PORT, "
            f"such as 192.168.1.20:{DEFAULT_PORT}"
        )
    return Address(match[1], int(match[2] or DEFAULT_PORT))
