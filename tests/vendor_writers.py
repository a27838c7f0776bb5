"""The vendors' binary formats, written from their descriptions. `writers.py` says what a writer is."""

import struct

import numpy as np

from tests.samples import RATE_HZ, START, names_for

_CAMPBELL_ORIGIN_S, _OLE_ORIGIN_S = 631_152_000, -25_569 * 86_400
_UDBF_TYPES = {"b1": 1, "i2": 4, "i4": 6, "u4": 7, "f4": 8, "f8": 12, "u8": 14}


def _rows(columns):
    return np.rec.fromarrays(columns).tobytes()


def udbf_bytes(variables, *, order="<", version=107, timed=True, checksum=False, outputs_stored=False, rows=None):
    """Each variable is (name, unit, values, direction). `rows` numbers the rows, if some were lost."""

    def pack(codes, *values):
        return struct.pack(order + codes, *values)

    def text(value):
        return pack("H", len(value) + 1) + value.encode("cp1252") + b"\0"

    rows = np.arange(len(variables[0][2])) if rows is None else rows
    ticks, tick_s = (rows * (10**9 // RATE_HZ)).astype("u8"), 1e-9
    if version < 107:
        ticks, tick_s = (ticks // 10**6).astype("u4"), 1e-3
    header = bytes([order == ">"]) + pack("H", version) + text("UniversalDataBinFile - Gantner Instruments")
    header += bytes([checksum]) + pack("HHH", 4, 1, 0) + pack("d", 1) + pack("H", 14) * (version >= 107)
    header += pack("dddH", tick_s * timed, (START.timestamp() - _OLE_ORIGIN_S) / 86_400, RATE_HZ, len(variables))
    for name, unit, values, direction in variables:
        header += text(name) + pack("HHHH", direction, _UDBF_TYPES[values.dtype.str[1:]], 8, 3) + text(unit) + bytes(2)
    header += b"*" * (8 + -(len(header) + 8) % 16)
    stored = [ticks] * timed + [values for _, _, values, direction in variables if direction != 1 or outputs_stored]
    return header + _rows([each.astype(each.dtype.newbyteorder(order)) for each in stored]) + b"\1\2\3\4" * checksum


def write_udbf(path, samples, **layout):
    variables = [(name, "m/s²", values, 0) for name, values in zip(names_for(samples), samples.T, strict=True)]
    path.write_bytes(udbf_bytes([("running", "", np.ones(len(samples), bool), 0), *variables], **layout))


def _quoted(*lines):
    return "".join(",".join(f'"{cell}"' for cell in line) + "\r\n" for line in lines).encode()


def write_tob1(path, samples):
    count, rows = samples.shape[1], np.arange(len(samples))
    header = _quoted(
        ["TOB1", "Bridge", "CR6", "1031", "CR6.Std.12", "CPU:deck.CR6", "4062", "Fast"],
        ["SECONDS", "NANOSECONDS", "RECORD", "state", *names_for(samples)],
        ["SECONDS", "NANOSECONDS", "RN", "", *["m/s^2"] * count],
        ["", "", "", "Smp", *["Smp"] * count],
        ["ULONG", "ULONG", "ULONG", "ASCII(3)", *["IEEE4"] * count],
    )
    seconds = rows // RATE_HZ + int(START.timestamp()) - _CAMPBELL_ORIGIN_S
    lead = [each.astype("<u4") for each in (seconds, rows % RATE_HZ * (10**9 // RATE_HZ), rows)]
    path.write_bytes(header + _rows([*lead, np.full(len(rows), b"ok", "S3"), *samples.astype("<f4").T]))


def tob3_parts(samples, *, lost=range(0), kind="TOB3", rows_per_frame=50, stamp=4711):
    """The header, and a list of frames. The rows in `lost` are left out, which ends a minor frame."""
    count, lead_bytes = samples.shape[1], 12 if kind == "TOB3" else 8
    frame_bytes = lead_bytes + 4 * count * rows_per_frame + 4
    header = _quoted(
        [kind, "Bridge", "CR6", "1031", "CR6.Std.12", "CPU:deck.CR6", "4062", "2023-03-27 14:00:00"],
        ["Fast", f"{1000 // RATE_HZ} MSEC", frame_bytes, 900_000, stamp, "Sec100Usec", 0, 0, 0],
        names_for(samples),
        ["m/s^2"] * count,
        ["Smp"] * count,
        ["IEEE4B"] * count,
    )

    def frame(rows, flags):
        seconds, rest = divmod(int(rows[0]), RATE_HZ)
        time = int(START.timestamp()) - _CAMPBELL_ORIGIN_S + seconds, rest * (10_000 // RATE_HZ)
        body = struct.pack("<III", *time, rows[0])[:lead_bytes] + samples[rows].astype(">f4").tobytes()
        return body + struct.pack("<HH", flags and flags | len(body) + 4, stamp)

    frames, kept = [], np.setdiff1d(np.arange(len(samples)), lost)
    for run in np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1):
        for first in range(0, len(run), rows_per_frame):
            rows = run[first : first + rows_per_frame]
            if len(rows) == rows_per_frame:
                frames.append(frame(rows, 0))
            else:
                minor = frame(rows, 0x8000)
                rest = frame_bytes - len(minor)
                frames.append(minor + bytes(rest - 4) + struct.pack("<HH", 0xC000 | rest, stamp))
    return header, frames


def write_tob3(path, samples, **layout):
    header, frames = tob3_parts(samples, **layout)
    path.write_bytes(header + b"".join(frames))


def catman_bytes(channels, export_format=1, version=5012):
    """Each channel is (name, unit, values, rate)."""

    def text(value):
        return struct.pack("<H", len(value)) + value.encode("cp1252")

    start_days, headers, data = (START.timestamp() - _OLE_ORIGIN_S) / 86_400, b"", b""
    for number, (name, unit, values, rate_hz) in enumerate(channels, 1):
        extended = struct.pack("<dd124xB7x", start_days, 1000 / rate_hz, export_format)
        headers += struct.pack("<HI", number, len(values)) + text(name) + text(unit) + text("")
        headers += struct.pack("<HHdI", 0, 8, start_days, len(extended)) + extended
        headers += (
            struct.pack("<BBBddH", 1, 0, 2, 0, 1, 0) + text("") + (struct.pack("<I", 2) + b"ab") * (version > 5011)
        )
        if export_format == 2 and len(values):
            steps = np.rint((values - values.min()) / np.ptp(values) * 32_767)
            data += struct.pack("<dd", values.min(), values.max()) + steps.astype("<u2").tobytes()
        else:
            data += values.astype("<f4" if export_format else "<f8").tobytes()
    opening = text("a comment") + text(" ") * 32 + struct.pack("<HI", len(channels), 0) + bytes(4 * len(channels) + 4)
    return struct.pack("<HI", version, 6 + len(opening + headers) + 9) + opening + headers + bytes(9) + data


def write_catman(path, samples, **layout):
    channels = [(name, "m/s²", values, RATE_HZ) for name, values in zip(names_for(samples), samples.T, strict=True)]
    times = "Zeit  - Standardmeßrate", "s", np.arange(len(samples)) / RATE_HZ, RATE_HZ
    path.write_bytes(catman_bytes([times, *channels], **layout))
