"""Plain CSV: an optional header line, an optional time column, and a column a channel."""

import io
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, BinaryIO, TextIO

import numpy as np
import pyarrow
import pyarrow.csv
from numpy.typing import NDArray

from edgemon.arrays import FloatArray
from edgemon.errors import RecordError
from edgemon.records.csv_layout import MISSING, Layout, detect_layout
from edgemon.records.record import Record, numbered_channels
from edgemon.records.timeline import Timeline
from edgemon.text import marked_encoding

_LONGEST_LINE = 1_000_000
_LAYOUT_LINES = 100
_CHARACTERS_PER_BLOCK = 4_000_000
_OPENING_ROWS = 16_384  # fix the rate to about 1e-7 from times rounded to a millisecond

_TIME_NAME = re.compile(r"(time|timestamp|datetime|date|seconds|elapsed|epoch|utc)(?![a-z])", re.IGNORECASE)
_STATED_UNIT = re.compile(r"[(\[]\s*(\w+)\s*[)\]]$|[_ /](s|ms|us|ns|min|h)$", re.IGNORECASE)
_UNITS_S = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60, "h": 3600}
_EPOCH_RANGE_S = (6e8, 4.2e9)  # 1989 to 2103


@contextmanager
def read(file: BinaryIO) -> Iterator[Record]:
    encoding = marked_encoding(file.read(4))
    file.seek(0)
    with io.TextIOWrapper(file, encoding, errors="backslashreplace") as text:
        yield _record(text)


def _record(text: TextIO) -> Record:
    lines = list(itertools.islice(iter(lambda: _read_line(text), ""), _LAYOUT_LINES))
    layout = detect_layout([line[:-1] for line in lines if line.endswith("\n")])
    tables = _tables(text, "".join(lines[layout.header_lines :]), layout)
    parts = []
    for table in tables:
        parts.append(table)
        if sum(map(len, parts)) >= _OPENING_ROWS:
            break
    opening = np.concatenate(parts)

    time_column = _time_column(opening, layout)
    columns = [
        column
        for column, name in enumerate(layout.names)
        # Counters only rise. A nameless empty column comes from a separator at the end of each line.
        if column != time_column and not _rises(opening[:, column]) and (name or not np.isnan(opening[:, column]).all())
    ]
    numbered = numbered_channels(len(columns))
    channels = tuple(layout.names[column] or default for column, default in zip(columns, numbered, strict=True))
    everything = itertools.chain([opening], tables)
    if time_column is None:
        return Record("csv", channels, (table[:, columns] for table in everything))

    times = opening[:, time_column]
    unit_s = 1 if layout.dates != "none" else _time_unit_s(layout.names[time_column], times)
    timeline = Timeline(times * (unit_s or 1))

    def blocks() -> Iterator[FloatArray]:
        for table in everything:
            timeline.follow(table[:, time_column] * (unit_s or 1))
            yield table[:, columns]
        timeline.finish()

    if unit_s is None:
        return Record("csv", channels, blocks())
    dated = _EPOCH_RANGE_S[0] < times[0] * unit_s < _EPOCH_RANGE_S[1]
    start = datetime.fromtimestamp(times[0] * unit_s, UTC) if dated else None
    return Record("csv", channels, blocks(), timeline.rate_hz, start)


def _read_line(text: TextIO) -> str:
    line = text.readline(_LONGEST_LINE)
    if len(line) == _LONGEST_LINE:
        raise RecordError(f"a line is longer than {_LONGEST_LINE:,} characters; this is not a CSV record")
    return line


def _tables(text: TextIO, already_read: str, layout: Layout) -> Iterator[FloatArray]:
    """All columns as numbers, block by block; ISO times become seconds since 1970."""
    # Left to itself, pyarrow would fix each column's type from the first rows.
    types = {str(column): pyarrow.float64() for column in range(len(layout.names))}
    if layout.dates != "none":
        types["0"] = pyarrow.timestamp("ns", "UTC" if layout.dates == "zoned" else None)
    options = (
        pyarrow.csv.ReadOptions(column_names=list(types), use_threads=False, block_size=8 * _CHARACTERS_PER_BLOCK),
        pyarrow.csv.ParseOptions(
            delimiter=layout.delimiter, invalid_row_handler=lambda row: "error" if row.text.strip() else "skip"
        ),
        pyarrow.csv.ConvertOptions(column_types=types, null_values=MISSING, decimal_point=layout.decimal_mark),
    )
    line_number = layout.header_lines + 1
    while block := already_read + text.read(_CHARACTERS_PER_BLOCK) + _read_line(text):
        already_read = ""
        # A last line without its line end may be cut inside a number, which no parser would notice.
        block = block[: block.rfind("\n") + 1]
        # Spreadsheets leave rows of bare separators at the end.
        body = block[: block.find("\n", len(block.rstrip(" \t\n,;"))) + 1]
        if body.strip():
            try:
                table = pyarrow.csv.read_csv(pyarrow.py_buffer(body.encode()), *options)
            except pyarrow.ArrowInvalid as error:
                raise RecordError(layout.first_fault(body, line_number) or f"not readable as CSV: {error}") from None
            yield np.stack([_as_numbers(column.to_numpy()) for column in table.columns]).T
        line_number += block.count("\n")


def _as_numbers(column: NDArray[Any]) -> FloatArray:
    if column.dtype.kind == "M":
        return np.asarray((column - np.array(0, column.dtype)) / np.timedelta64(1, "s"))
    return column


def _rises(column: FloatArray) -> bool:
    """Whether it climbs steadily, unlike a vibration, or a dead channel that once changed its level."""
    steps = np.diff(column)
    return bool(np.all(steps >= 0) and np.count_nonzero(steps) > 2)


def _time_column(opening: FloatArray, layout: Layout) -> int | None:
    if layout.dates != "none":
        return 0
    named = next((column for column, name in enumerate(layout.names) if _TIME_NAME.match(name)), None)
    if named is None and _rises(opening[:, 0]) and (np.any(opening[:, 0] % 1) or layout.names[0].startswith("t")):
        return 0
    return named


def _time_unit_s(name: str, times: FloatArray) -> float | None:
    """None where the unit cannot be told: steps of 8 may be milliseconds as well as a counter."""
    stated = _STATED_UNIT.search(name)
    if stated and (unit := (stated[1] or stated[2]).casefold()) != "utc":
        return _UNITS_S.get(unit)
    for unit_s in (1, 1e-3, 1e-6, 1e-9):
        if _EPOCH_RANGE_S[0] < times[0] * unit_s < _EPOCH_RANGE_S[1]:
            return unit_s
    return 1 if 1e-5 < (times[-1] - times[0]) / len(times) < 0.5 else None
