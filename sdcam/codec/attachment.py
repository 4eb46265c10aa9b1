"""Bytes that many frames share."""

import hashlib
from dataclasses import dataclass, field
from typing import Self


@dataclass(frozen=True)
class Attachment:
    """It never changes, and is named by its content, so a file stores it only once."""

    id: int
    data: bytes = field(compare=False, repr=False)

    @classmethod
    def of(cls, data: bytes) -> Self:
        return cls(int.from_bytes(hashlib.sha256(data).digest()[:8], "little"), data)
