"""A reader that follows docs/format.md, and shares no code with sdcam."""

import hashlib
import json
import math
import struct
import zlib

from tests.recording import plain_lattice, plain_spacetime

COLOURS = ("grey", "RGB", "RGGB", "BGGR", "GRBG", "GBRG")
DTYPES = ("uint8", "uint16", "int16", "float32", "float64")
SCHEMES = ("2d", "column", "row", "temporal", "msq", "spacetime")
TYPES = {"count": " HIQ", "integer": " hiq", "real": " hfd"}
OF_EACH_PLANE = ("steps", "noise", "prior_steps", "growths", "knees")


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return crc ^ 0xFFFFFFFF


def records(data):
    """The kind, fields and payload of each record of a sound file."""
    offset = frames = 0
    while offset < len(data):
        sync, version, kind, fields_size, payload_size, file_id, place, number, *crcs = (
            struct.unpack_from("<4sBBH7I", data, offset)
        )
        fields = data[offset + 36 :][:fields_size]
        payload = data[offset + 36 + fields_size :][:payload_size]
        assert (sync, place, number) == (b"\x89\x53\x44\x43", offset, frames)
        assert version == (lowest_version(description(fields)) if kind == 2 else 1)
        assert file_id == int.from_bytes(data[12:16], "little")
        assert crcs == [crc32c(fields), crc32c(payload), crc32c(data[offset : offset + 32])]
        yield kind, fields, payload
        offset += 36 + fields_size + payload_size
        frames += kind == 2


def lowest_version(frame):
    if frame["scheme"] == "spacetime" or frame["reference_id"]:
        return 3
    return 1 if frame["bits"] else 2


def attachment(name, size, parts):
    """Its bytes, from all of its parts, whose parity is checked."""
    each = max(4096, math.ceil(size / 64))
    count = max(1, math.ceil(size / each))
    assert [len(part) for part in parts] == [min(each, size), *[each] * count, min(each, size)]
    sums = [0, 0]
    for number, part in enumerate(parts):
        sums[number % 2] ^= int.from_bytes(part, "little")
    data = b"".join(parts)[:size]
    assert sums == [0, 0] and hashlib.sha256(data).digest()[:8] == name.to_bytes(8, "little")
    return data


def original(edits, base):
    source, text, cursor = zlib.decompress(base, -15).decode() if base else "", "", 0
    for edit in json.loads(zlib.decompress(edits, -15)):
        if isinstance(edit, str):
            text += edit
        else:
            text += source[cursor + edit[0] :][: edit[1]]
            cursor += sum(edit)
    return json.loads(text)


def read(data):
    """The frames, as dictionaries, and the drops, as (count, cause, time)."""
    frames, drops, kinds, parts = [], [], [], {}
    for kind, fields, payload in records(data):
        kinds.append(kind)
        if kind == 6:
            name, size, number = struct.unpack_from("<QIB", fields)
            parts.setdefault((name, size), []).insert(number, payload)
        elif kind == 1 and fields and (missed := struct.unpack_from("<4Q", fields)[3]):
            drops.append((missed, None, None))
        elif kind == 2:
            frame = description(fields)
            attached = {key[0]: attachment(*key, each) for key, each in parts.items()}
            frame["reference"] = attached[frame["reference_id"]] if frame["reference_id"] else None
            base = attached[frame["base_id"]] if frame["base_id"] else None
            frame["original"] = original(frame["edits"], base) if frame["edits"] else {}
            frames.append(frame | (samples if frame["bits"] else lattice_samples)(frame, payload))
        elif kind == 3:
            count, time, known, size = struct.unpack_from("<QqBH", fields)
            drops.append((count, fields[19 : 19 + size].decode(), time if known else None))
    assert (kinds[0], kinds[-1]) == (1, 4)
    return frames, drops


def description(fields):
    colour, dtype, scheme, curve, bits, order, flags = fields[:7]
    planes = (1, 3, 4)[min(colour, 2)]
    groups = [
        ("size", "count", 2),
        ("patch", "count", 2),
        ("outliers", "count", 2),
        ("clipped", "count", 1),
        ("run_id", "count", 1),
        ("run_position", "count", 1),
        ("windows", "real", 2 * planes),
        ("steps", "real", planes),
        ("sequence", "integer", 1),
        ("timestamp_ns", "integer", 1),
        ("sensor_timestamp_ns", "integer", 1),
        ("exposure_s", "real", 1),
        ("gain", "real", 1),
        ("black_levels", "real", 4),
        ("white_level", "real", 1),
        ("colour_gains", "real", 2),
        ("colour_matrix", "real", 9),
        ("temperature_c", "real", 1),
        ("camera_size", "count", 1),
    ]
    frame = {
        "colour": COLOURS[colour],
        "dtype": DTYPES[dtype],
        "scheme": SCHEMES[scheme],
        "curve": ("linear", "sqrt")[curve],
        "bits": bits or None,
        "coarsened": bool(flags & 16),
        "order": order,
        "fine_tail": bool(flags & 1),
        "linear": bool(flags & 4) if flags & 2 else None,
    }
    later = [
        *((name, "real", planes) for name in ("noise", "prior_steps", "growths")),
        ("knees", "integer", planes),
        ("lens_position", "real", 1),
        ("coadded", "count", 1),
        ("middle_s", "real", 1),
        ("span_s", "real", 1),
        ("origin", "integer", 2),
        ("line_time_s", "real", 1),
        *((name, "count", 1) for name in ("reference_id", "base_id", "extra_size", "edits_size")),
        ("only_here", "count", 1),
    ]
    start = read_groups(frame, groups, fields[7:12], fields, 12)
    end = start + frame["camera_size"]
    rest = read_groups(frame, later, fields[end : end + 4] if flags & 8 else b"", fields, end + 4)
    return frame | {
        "camera": fields[start:end].decode(),
        "coadded": frame["coadded"] or None,
        "extra": json.loads(fields[rest:][: frame["extra_size"]] or "{}"),
        "edits": fields[rest + frame["extra_size"] :][: frame["edits_size"]],
    }


def read_groups(frame, groups, widths, fields, offset):
    for index, (name, kind, count) in enumerate(groups):
        numbers = (0 if kind == "count" else None,) * count
        if width := int.from_bytes(widths, "little") >> 2 * index & 3:
            form = f"<{count}{TYPES[kind][width]}"
            numbers = struct.unpack_from(form, fields, offset)
            offset += struct.calcsize(form)
        single = (count == 1 and name not in OF_EACH_PLANE) or numbers[0] is None
        frame[name] = numbers[0] if single else numbers
    return offset


def sample_order(frame):
    height, width = frame["size"]
    if frame["colour"] == "RGB":
        return [(y, x, c) for y in range(height) for c in range(3) for x in range(width)]
    return [(y, x) for y in range(height) for x in range(width)]


def spacetime_samples(frame, payload):
    unit, rows, _ = plain_spacetime.read(
        payload, frame["size"], frame["colour"], frame["reference"]
    )
    codes = dict(zip(sample_order(frame), (code for row in rows for code in row), strict=True))
    return {"codes": codes, "values": {place: unit * code for place, code in codes.items()}}


def lattice_samples(frame, payload):
    if frame["scheme"] == "spacetime":
        return spacetime_samples(frame, payload)
    places, codes, values = sample_order(frame), {}, {}
    width, kinds = frame["size"][1], {"grey": 2, "RGB": 6}.get(frame["colour"], 4)
    layers = plain_lattice.read_layers(payload, len(places) // width, width, kinds)
    for index, place in enumerate(places):
        plane, (row, x) = plane_of(frame, place), divmod(index, width)
        low, high = [*(layer[2 * row + x % 2][x // 2] for layer in layers), 0][:2]
        floor = -16384 * (payload[1] >> 2 * plane & 3)
        codes[place] = floor + (low - floor) % 65536 + 65536 * plain_lattice.signed(high, 16)
        values[place] = frame["steps"][plane] * codes[place]
        if frame["growths"]:
            values[place] += (
                frame["growths"][plane] * max(codes[place] - frame["knees"][plane], 0) ** 2
            )
    return {"codes": codes, "values": values}


def samples(frame, payload):
    """Codes and values, by (row, column) or (row, column, channel)."""
    places = sample_order(frame)
    codes_end = math.ceil(len(places) * frame["bits"] / 8)
    outliers_end = codes_end + frame["outliers"][1]
    codes = dict(zip(places, unpack(payload[:codes_end], len(places), frame["bits"]), strict=True))
    total_order = {"2d": 2 * frame["order"], "msq": 0}.get(frame["scheme"], frame["order"])
    positions = {place: code - (2 ** (total_order - 1) - 1) for place, code in codes.items()}
    states = [state for (state,) in struct.iter_unpack("<d", payload[outliers_end:])]
    if frame["fine_tail"]:
        add_tail(frame, positions, states)
    assert not states

    values = {}
    for place, position in positions.items():
        plane = plane_of(frame, place)
        (lo, hi), step = frame["windows"][2 * plane : 2 * plane + 2], frame["steps"][plane]
        if frame["curve"] == "sqrt":
            position = position * abs(position) / ((hi - lo) / step)
        values[place] = lo + position * step
    excesses = list(outliers(payload[codes_end:outliers_end]))
    assert len(excesses) == frame["outliers"][0]
    for sample, excess in excesses:
        values[places[sample]] += excess
    return {"codes": codes, "values": values}


def plane_of(frame, place):
    if frame["colour"] in ("grey", "RGB"):
        return place[2] if frame["colour"] == "RGB" else 0
    return 2 * (place[0] % 2) + place[1] % 2


def unpack(data, count, bits):
    mask = (1 << bits) - 1
    for start in range(0, count // 256 * 32 * bits, 32 * bits):
        words = struct.unpack_from(f"<{16 * bits}H", data, start)
        streams = [sum(words[16 * w + s] << 16 * w for w in range(bits)) for s in range(16)]
        yield from (streams[i % 16] >> i // 16 * bits & mask for i in range(256))
    rest = int.from_bytes(data[count // 256 * 32 * bits :], "little")
    yield from (rest >> k * bits & mask for k in range(count % 256))
    assert rest >> count % 256 * bits == 0


def outliers(data):
    data, sample = list(data), 0

    def number():
        byte = data.pop(0)
        return byte if byte < 128 else byte - 128 + 128 * number()

    while data:
        head = number()
        sample += number() if head & 1 else 0
        distance = head // 4 or struct.unpack("<d", bytes(data.pop(0) for _ in range(8)))[0]
        yield sample, -distance if head & 2 else distance
        sample += 1


def add_tail(frame, positions, states):
    """Takes the states that it uses from the list."""
    order, across = frame["order"], int(frame["scheme"] == "column")
    for plane in range(len(frame["steps"])):
        lines = {}
        for place in sorted(positions):
            if plane_of(frame, place) == plane:
                lines.setdefault(place[across], []).append(place)
        depth = min(order, *map(len, lines.values())) if lines else 0
        stored = [[states.pop(0) for _ in lines] for _ in range(depth)]
        for index, line in enumerate(lines.values()):
            for k, place in enumerate(line[-depth:]):
                positions[place] += sum(
                    (-1) ** j * math.comb(order, j) * stored[k - j][index] for j in range(k + 1)
                )
