"""A rectangle of pixels."""

from typing import NamedTuple


class Region(NamedTuple):
    """In the image's pixels, from (0, 0) at its top left."""

    x: int
    y: int
    width: int
    height: int

    def __str__(self) -> str:
        return ",".join(map(str, self))

    def grown(self, margin: int) -> "Region":
        x, y, width, height = self
        return Region(x - margin, y - margin, width + 2 * margin, height + 2 * margin)

    def overlap(self, other: "Region") -> "Region":
        """Empty if they do not meet."""
        x, y = max(self.x, other.x), max(self.y, other.y)
        right = min(self.x + self.width, other.x + other.width)
        bottom = min(self.y + self.height, other.y + other.height)
        return Region(x, y, max(right - x, 0), max(bottom - y, 0))
