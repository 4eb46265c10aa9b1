"""A spacetime frame, read as docs/format.md says."""

import struct

from tests.recording.plain_lattice import Stream, read_ranks, signed


def zigzag(number):
    return -(number + 1) // 2 if number % 2 else number // 2


def limited(value, limit):
    return max(-limit, min(value, limit))


def blurred(left, centre, right):
    return centre + (signed(left + right - 2 * centre + 2, 16) >> 2)


class Plane:
    """Within one band."""

    def __init__(self, table, pairs, streams):
        self.dark, self.scale, self.reach, self.steps = table
        self.pairs, self.streams = pairs, streams
        spacing, level, self.even = -(-self.steps[0] // 4), 0, []
        while len(self.even) < pairs:
            level += spacing * zigzag(streams[2].excess())
            self.even += [level] * 16
        self.even = self.odd = self.even[:pairs]
        self.levels = [8 * each for each in self.even]
        self.activities = [2 ** streams[2].number(5)] * -(-pairs // 8)

    def step(self, near, references):
        darker = min((near + each - self.dark + 8192) % 65536 for each in references) - 8192
        t = max(darker, 0) * self.scale >> 16
        return self.steps[min(t, 4 + t // 4, 9 + t // 16, len(self.steps) - 1)]

    def line(self, nears, smooth, steps):
        """Its differences and its levels."""
        ranks = read_ranks(self.activities, self.pairs, self.streams, book=1)
        differences, levels = [], []
        for near, level, step, rank in zip(nears, smooth, steps, ranks, strict=True):
            lean = limited(signed(level - 8 * near, 16), self.reach * step)
            differences.append((near + (lean + 4 >> 3) + zigzag(rank) * step) % 65536)
            level = 8 * near + lean
            levels.append(level + (signed(8 * differences[-1] - level + 2, 16) >> 2))
        return differences, levels

    def row(self, reference):
        """The low 16 bits of its samples."""
        lefts = [self.even[0], *self.odd[:-1]]
        nears = list(map(blurred, lefts, self.even, self.odd))
        steps = [self.step(near, reference[2 * i : 2 * i + 2]) for i, near in enumerate(nears)]
        ends = [self.levels[0], *self.levels, self.levels[-1]]
        smooth = list(map(blurred, ends, ends[1:], ends[2:]))
        self.even, first = self.line(nears, smooth, steps)
        rights = [*self.even[1:], self.even[-1]]
        nears = [a + (signed(b - a, 16) >> 1) for a, b in zip(self.even, rights, strict=True)]
        self.odd, second = self.line(nears, smooth, steps)
        self.levels = [a + (signed(b - a, 16) >> 1) for a, b in zip(first, second, strict=True)]
        both = [each for pair in zip(self.even, self.odd, strict=True) for each in pair]
        return [(d + r) % 65536 for d, r in zip(both, reference, strict=True)]


def header(payload, planes, bands):
    """The unit, each plane's table, and each band's kind and streams."""
    method, unit = struct.unpack_from("<Bd", payload)
    assert method == 0
    at, tables = 9, []
    for _ in range(planes):
        *table, count = struct.unpack_from("<4x4H", payload, at)
        tables.append((*table, struct.unpack_from(f"<{count}H", payload, at + 12)))
        at += 12 + 2 * count
    entries, at = struct.iter_unpack("<B3I", payload[at : at + 13 * bands]), at + 13 * bands
    found = []
    for kind, *sizes in entries:
        found.append((kind, [Stream(payload[at : (at := at + size)]) for size in sizes]))
    assert at == len(payload)
    return unit, tables, found


def whole_numbers(low, above, extras):
    carries, x = [0] * len(low), 0
    while skip := extras.excess():
        carries[x := x + skip - 1] = zigzag(extras.excess())
        x += 1
    numbers = []
    for x, (bits, carry) in enumerate(zip(low, carries, strict=True)):
        base = above[x] if above else numbers[-1] if x else 0
        numbers.append(base + signed(bits - base, 16) + 65536 * carry)
    return numbers


def read(payload, size, colour, reference=None):
    """The unit, each row's whole numbers, and each row's planes with their filling."""
    (height, width), channels = size, 3 if colour == "RGB" else 1
    in_row = 1 if colour in ("grey", "RGB") else 2
    kinds, pairs = channels * in_row, -(-width // (2 * in_row))
    unit, tables, bands = header(payload, kinds * in_row, -(-height // 64))
    picture = read(reference, size, colour)[2] if reference else None
    zeros, rows, lines = [[0] * 2 * pairs] * in_row, [], []
    for kind, streams in bands:
        planes, first = {}, len(rows)
        for row in range(first, min(first + 64 * channels, height * channels)):
            if kind == 2:
                rows.append(None)
                lines.append(zeros)
                continue
            lines.append([])
            for part, base in enumerate(picture[row] if kind == 1 else zeros):
                if (index := row % kinds * in_row + part) not in planes:
                    planes[index] = Plane(tables[index], pairs, streams)
                lines[-1].append(planes[index].row(base))
            low = [lines[-1][x % in_row][x // in_row] for x in range(width)]
            rows.append(whole_numbers(low, row - first >= kinds and rows[-kinds], streams[2]))
        assert all(len(stream.bits) < 8 and not any(stream.bits) for stream in streams)
    return unit, rows, lines
