"""A lattice frame's layers, read as docs/format.md says, with the tables that it prints."""

import re
import struct
from functools import cache
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "format.md"
tables_used = set()
"""So that a test can tell that it reached them all."""


@cache
def codes(table, book):
    words = re.findall(rf"^ ?{table}  ((?:\w{{8}} ?){{8}})$", PAGE.read_text("utf-8"), re.M)[book]
    lengths = [int(digit, 16) for digit in words.replace(" ", "")]
    found, code, last = {}, 0, 0
    for length, pair in sorted((length, pair) for pair, length in enumerate(lengths) if length):
        code <<= length - last
        found[f"{code:0{length}b}"] = [pair % 8, pair // 8]
        code, last = code + 1, length
    return found


def signed(number, bits):
    return (number + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


class Stream:
    def __init__(self, data):
        self.bits = [byte >> place & 1 for byte in data for place in range(8)][::-1]

    def number(self, count):
        return sum(self.bits.pop() << place for place in range(count))

    def word(self, known):
        text = ""
        while text not in known:
            text += str(self.bits.pop())
        return known[text]

    def two_pairs(self, table, book):
        tables_used.add(table)
        prefixes = {"0": (0, 0), "10": (1, 0), "110": (0, 1), "111": (1, 1)}
        follow = (1, 1) if table else self.word(prefixes)
        return [t for there in follow for t in (self.word(codes(table, book)) if there else [0, 0])]

    def excess(self):
        zeros = 0
        while not self.bits.pop():
            zeros += 1
        return 2**zeros + self.number(zeros) - 1


def level_of(activity):
    n = activity.bit_length() - 1
    return 0 if activity < 8 else 2 * n - 5 + (activity >= 1.5 * 2**n)


def table_and_raw_bits(level):
    if level >= 13:
        return 9 if level % 2 else 10, min((level - 9) // 2, 13)
    return max(level - 4, 0), int(level >= 11)


def read_chunk(activities, first, second, extras, book):
    """Its ranks, and its new activities."""
    levels = list(map(level_of, activities))
    tables, raw_bits = zip(*map(table_and_raw_bits, levels), strict=True)
    if any(levels) or extras.number(1):
        groups = [first.two_pairs(table, book) + second.two_pairs(table, book) for table in tables]
    else:
        groups = [[0] * 8 for _ in levels]
    samples = [
        (t, b, extras.number(b)) for group, b in zip(groups, raw_bits, strict=True) for t in group
    ]
    ranks = [
        ((t + (extras.excess() if t == 7 else 0)) * 2**b + raw) % 65536 for t, b, raw in samples
    ]
    sizes = [(sum(group) + 4) * 2**b - 4 for group, b in zip(groups, raw_bits, strict=True)]
    return ranks, [
        min(a - a // 4 + 4 * s, 32 * s + 64) for a, s in zip(activities, sizes, strict=True)
    ]


def read_ranks(activities, count, streams, book=0):
    """Those of a line. It brings the activities up to date."""
    ranks = []
    for start in range(0, len(activities), 8):
        chunk = slice(start, start + 8)
        more, activities[chunk] = read_chunk(activities[chunk], *streams, book)
        ranks += more
    assert not any(ranks[count:])
    return ranks[:count]


def weighted_sum(lines, kinds, weights, x):
    def at(back, x):
        number = len(lines) - back
        line = lines[number if number >= 0 else number % kinds]
        return line[min(max(x, 0), len(line) - 1)] if line else 0

    even = len(lines) % 2 == 0
    j, left = 5 if even and kinds == 6 else 1, x - even
    above, beside = at(kinds, x), at(j, left) + at(j, left + 1)
    terms = [
        at(kinds, x - 1) + at(kinds, x + 1) - 2 * above,
        at(2 * kinds, x) - above,
        at(2 * kinds, x - 1) + at(2 * kinds, x + 1) - 2 * above,
        beside - at(j + kinds, left) - at(j + kinds, left + 1),
        beside - 2 * above if kinds == 2 else at(2, x) - at(2 + kinds, x),
    ]
    return signed(sum(w * term for w, term in zip(weights, terms, strict=True)), 16)


def read_line(lines, kinds, state, count, streams):
    extras, is_first = streams[2], len(lines) < kinds
    if is_first:
        state.update(activities=[2 ** extras.number(5)] * -(-count // 8), shift=2)
        state.update(weights=[1, 0, 0, 0, 0])
    elif extras.number(1):
        state.update(shift=extras.number(3) + 1)
        state.update(weights=[signed(extras.number(8), 8) for _ in range(5)])
    line = []
    for x, rank in enumerate(read_ranks(state["activities"], count, streams)):
        if is_first:
            prediction = line[-1] if x else 0
        else:
            halves = weighted_sum(lines, kinds, state["weights"], x) >> state["shift"] - 1
            prediction, rank = lines[-kinds][x] + halves // 2, rank ^ halves % 2
        line.append((prediction + ((rank + 1) // 2 if rank % 2 else -rank // 2)) % 65536)
    return line


def read_layers(payload, rows, width, kinds):
    """Each layer's lines."""
    method, _, first, second = struct.unpack_from("<BBII", payload)
    ends = (10, 10 + first, 10 + first + second, len(payload))
    streams = [Stream(payload[ends[index] : ends[index + 1]]) for index in range(3)]
    layers = [([], [{} for _ in range(kinds)]) for _ in range(method + 1)]
    for _ in range(rows):
        for lines, states in layers:
            for count in ((width + 1) // 2, width // 2):
                state = states[len(lines) % kinds]
                lines.append(read_line(lines, kinds, state, count, streams) if count else [])
    assert all(len(stream.bits) < 8 and not any(stream.bits) for stream in streams)
    return [lines for lines, _ in layers]
