"""Reads Campbell Scientific's TOB3, and the older TOB2, which loggers write to their cards.

Six lines of header are followed by frames of one size. A frame begins with the time of its first row, and ends in a
stamp that tells it from what the card held before. Where the logger paused, a frame is divided into minor frames.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edgemon.errors import RecordError
from edgemon.records import excerpts
from edgemon.records.binary.array_source import source_from_arrays
from edgemon.records.binary.campbell import ORIGIN_S, header_lines, table_fields
from edgemon.records.binary.file_slice import file_size
from edgemon.records.binary.rows import Field, read_bytes, row_bytes, times_array, values_array
from edgemon.records.excerpts import Excerpt
from edgemon.records.limits import MAX_LINE_BYTES
from edgemon.records.source import Context, Source
from edgemon.records.timing.rates import StatedRate
from edgemon.support.arrays import FloatArray, IntArray

_UNITS_S = {"NSEC": 1e-9, "USEC": 1e-6, "MSEC": 1e-3, "SEC": 1.0, "MIN": 60.0, "HR": 3600.0, "DAY": 86_400.0}
_FOOTER_BYTES = 4  # a word of flags and a size, and then the stamp
_SIZE, _EMPTY, _MINOR = 0x0FFF, 1 << 14, 1 << 15
_PIECE_BYTES = 8_000_000
_RUN = np.dtype([("offset", "i8"), ("rows", "i8"), ("time_s", "f8"), ("number", "i8")])  # rows that follow each other


class _Header(NamedTuple):
    format: str
    fields: list[Field]
    interval_s: float
    tick_s: float  # of the fraction of a frame's time
    stamp: int
    frame_bytes: int
    data_offset: int

    @property
    def lead_bytes(self) -> int:
        """Before a frame's rows: its time and, in TOB3, the number of its first row."""
        return 12 if self.format == "tob3" else 8


def read(file: BinaryIO, context: Context) -> Source:
    header, excerpt = _read_header(file), context.excerpt or Excerpt()
    size = row_bytes(header.fields)
    end = min(excerpt.end_byte or file_size(file), file_size(file))
    if (end - header.data_offset) % header.frame_bytes:
        context.remarks.cut_short = "its last frame is incomplete"
    runs = _runs(file, header, max(excerpt.first_byte, header.data_offset), end)
    # A file that is used as a ring has its newest frames before its oldest.
    runs = runs[np.argsort(runs["number" if header.format == "tob3" else "time_s"], kind="stable")]
    first_rows = np.cumsum(runs["rows"]) - runs["rows"]

    def places(start: int, stop: int) -> tuple[NDArray[np.void], IntArray]:
        """For each row, its run and its position in that."""
        at = np.searchsorted(first_rows, np.arange(start, stop), side="right") - 1
        return runs[at], np.arange(start, stop) - first_rows[at]

    def seconds(start: int, stop: int) -> FloatArray:
        own, position = places(start, stop)
        return np.asarray(own["time_s"] + position * header.interval_s)

    @lru_cache(maxsize=1)
    def read_rows(start: int, stop: int) -> NDArray[np.uint8]:
        own, position = places(start, stop)
        offsets = own["offset"] + position * size
        steps = np.diff(offsets)
        parts = []
        for near in np.split(offsets, np.flatnonzero((steps < 0) | (steps > 2 * header.frame_bytes)) + 1):
            data = read_bytes(file, int(near[0]), int(near[-1] - near[0]) + size)
            parts.append(sliding_window_view(data, size)[near - near[0]])
        return np.concatenate(parts)

    rows, rate = int(runs["rows"].sum()), StatedRate.from_interval(header.interval_s)
    arrays = [*values_array(header.fields, rows, read_rows, rate, context), times_array("TIMESTAMP", rows, seconds)]
    return source_from_arrays(header.format, arrays, context)


def sections(file: BinaryIO, context: Context) -> Iterator[Excerpt]:
    """The file has its full size from the start, so they end where the frames that were written do."""
    header, size = _read_header(file), file_size(file)
    step = max(excerpts.SECTION_BYTES // header.frame_bytes, 1) * header.frame_bytes
    first = max((context.excerpt or Excerpt()).first_byte, header.data_offset)
    while True:
        end = min(first + step, size)
        following = int(_runs(file, header, end, min(end + step, size))["rows"].sum())
        if following < 2:  # which alone would be refused
            yield Excerpt(first, min(end + step * following, size))
            return
        yield Excerpt(first, end)
        first = end


def _read_header(file: BinaryIO) -> _Header:
    file.seek(0)
    environment, table, names, units, _, types = header_lines(file, 6)
    _, interval, frame_size, _, stamp, resolution = table[:6]
    step = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([A-Z]+)", interval.upper(), re.ASCII)
    tick = re.fullmatch(r"SEC(\d*)([MUN]SEC)", resolution.upper(), re.ASCII)
    if not (step and tick and step[2] in _UNITS_S and 16 < int(frame_size) <= MAX_LINE_BYTES):
        raise ValueError("the second line of its header is not understood")
    if not float(step[1]):
        raise RecordError("the table has no interval, so its rows are not evenly spaced; give it a DataInterval")
    return _Header(
        format=environment[0].lower(),
        fields=table_fields(names, units, types),
        interval_s=float(step[1]) * _UNITS_S[step[2]],
        tick_s=int(tick[1] or 1) * _UNITS_S[tick[2]],
        stamp=int(stamp) & 0xFFFF,
        frame_bytes=int(frame_size),
        data_offset=file.tell(),
    )


def _runs(file: BinaryIO, header: _Header, first: int, end: int) -> NDArray[np.void]:
    """The rows of each valid frame and minor frame among these bytes."""
    size, step = header.frame_bytes, max(_PIECE_BYTES // header.frame_bytes, 1) * header.frame_bytes
    found = [np.empty(0, _RUN)]
    for offset in range(first, end - size + 1, step):
        data = read_bytes(file, offset, min(step, (end - offset) // size * size))
        flags, stamps = data.reshape(-1, size)[:, -_FOOTER_BYTES:].copy().view("<u2").T
        # The stamp is inverted each time that a ring begins again.
        valid = (stamps == header.stamp) | (stamps == header.stamp ^ 0xFFFF)
        whole = valid & (flags & (_MINOR | _EMPTY) == 0)
        frames = [(at * size, size) for at in np.flatnonzero(whole).tolist()]
        for at in np.flatnonzero(valid & (flags & _MINOR > 0)).tolist():
            frames += _minor_frames(data, at * size, (at + 1) * size)
        starts, sizes = np.array(frames, int).reshape(-1, 2).T
        rows = (sizes - header.lead_bytes - _FOOTER_BYTES) // row_bytes(header.fields)
        starts, rows = starts[rows > 0], rows[rows > 0]
        leads = sliding_window_view(data, header.lead_bytes)[starts].view("<u4").astype(np.int64)
        runs = np.empty(len(starts), _RUN)
        runs["offset"], runs["rows"], runs["number"] = offset + starts + header.lead_bytes, rows, leads[:, -1]
        runs["time_s"] = ORIGIN_S + leads[:, 0] + leads[:, 1] * header.tick_s
        found.append(runs[leads[:, 1] * header.tick_s <= 1])  # old data matches the stamp by chance, once in 30,000
    return np.concatenate(found)


def _minor_frames(data: NDArray[np.uint8], first: int, end: int) -> Iterator[tuple[int, int]]:
    """The start and size of each that is not empty. Each ends in its size, so they are found from the last."""
    while end - first >= _FOOTER_BYTES:
        flags = int.from_bytes(data[end - _FOOTER_BYTES : end - 2].tobytes(), "little")
        if not _FOOTER_BYTES <= (size := flags & _SIZE) <= end - first:
            return
        end -= size
        if not flags & _EMPTY:
            yield end, size
