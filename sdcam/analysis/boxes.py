"""Rectangles of an image, and the part of each plane that they cover."""

from collections.abc import Sequence
from typing import NamedTuple

from sdcam.codec.options import is_whole
from sdcam.errors import InputError


class Box(NamedTuple):
    """In the image's pixels, from (0, 0) at its top left."""

    x: int
    y: int
    width: int
    height: int

    def __str__(self) -> str:
        return ",".join(map(str, self))

    def grown(self, margin: int) -> "Box":
        x, y, width, height = self
        return Box(x - margin, y - margin, width + 2 * margin, height + 2 * margin)

    def overlap(self, other: "Box") -> "Box":
        """Empty if they do not meet."""
        x, y = max(self.x, other.x), max(self.y, other.y)
        right = min(self.x + self.width, other.x + other.width)
        bottom = min(self.y + self.height, other.y + other.height)
        return Box(x, y, max(right - x, 0), max(bottom - y, 0))

    def spans(self, shape: tuple[int, ...], cfa: str | None) -> list[tuple[range, range]]:
        """The rows and columns that it covers of each plane, in the plane's own pixels."""
        rows, columns = range(self.y, self.y + self.height), range(self.x, self.x + self.width)
        if not cfa:
            return [(rows, columns)] * (3 if len(shape) == 3 else 1)
        return [(_halved(rows, y), _halved(columns, x)) for y in (0, 1) for x in (0, 1)]


def _halved(span: range, parity: int) -> range:
    return range((span.start - parity + 1) // 2, (span.stop - parity + 1) // 2)


def checked_box(name: str, box: Sequence[int], shape: tuple[int, ...]) -> Box:
    """Raises InputError unless these four numbers are a rectangle inside the image."""
    try:
        given = Box(*box)
    except TypeError:
        given = None
    if given is None or not all(map(is_whole, given)) or min(given.width, given.height) < 1:
        raise InputError(
            f"the {name} must be four whole numbers, x, y and a positive width and height, "
            f"not {box!r}"
        )
    if given.overlap(Box(0, 0, shape[1], shape[0])) != given:
        raise InputError(
            f"the {name} {given} is not inside the {shape[1]}x{shape[0]} frame; "
            "give its left edge, top edge, width and height"
        )
    return Box(*map(int, given))


def parse_box(text: str) -> Box:
    try:
        x, y, width, height = map(int, text.split(","))
    except ValueError:
        raise InputError(
            f"cannot read the rectangle {text!r}; write X,Y,WIDTH,HEIGHT, such as 120,80,16,16"
        ) from None
    return Box(x, y, width, height)
