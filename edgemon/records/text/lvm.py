"""Reads LabVIEW measurement files: a file header, then segments that may each have a header of their own."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from edgemon.errors import RecordError
from edgemon.records.channels.units import time_unit_s
from edgemon.records.excerpts import Excerpt
from edgemon.records.limits import MAX_HEADER_LINES, check_columns
from edgemon.records.source import Channel, Clock, Context, Rows, Source, Stream
from edgemon.records.text.cells import Kind, number_in
from edgemon.records.text.ending import without_ending
from edgemon.records.text.layout import Layout
from edgemon.records.text.lines import Chunk, TextFile, TextPlace
from edgemon.records.text.parser import Parser, as_numbers
from edgemon.records.timing.dates import DateReader
from edgemon.records.timing.rates import StatedRate, resolve_rate_hz
from edgemon.support.arrays import FloatArray

SIGNATURE = b"LabVIEW Measurement"
_TAG_LINE = re.compile(rb"[\r\n](?!NaN|Inf)(?=[A-Za-z*])")  # the line end before a header line
_LINE = re.compile(rb"[^\r\n]*(\r\n?|\n|$)")
_LASTING_TAGS = "Delta_X", "X_Unit_Label", "Y_Unit_Label"
_STAMP_TOLERANCE_S = 0.05  # segments are often stamped by software, so one that is less late opens no gap


@dataclass(frozen=True)
class _Segment:
    """The header that applies to a run of data lines."""

    tags: dict[str, list[str]]  # the cells of each header line, by its first cell, such as `Delta_X`
    names: list[str]

    def with_line(self, cells: list[str]) -> "_Segment":
        """This header after one more of its lines, which is the row of names or a tag."""
        if cells[0] == "X_Value":
            return replace(self, names=[_unescaped(cell) for cell in cells])
        return replace(self, tags=self.tags | {cells[0]: cells})

    def value(self, tag: str, column: int) -> str:
        cells = self.tags.get(tag, [])
        return cells[column].strip() if column < len(cells) else ""


def read(text: TextFile, chunks: Iterator[Chunk], context: Context) -> Source:
    return _LvmFile(text, chunks, context).source()


class _LvmFile:
    def __init__(self, text: TextFile, chunks: Iterator[Chunk], context: Context) -> None:
        self._text, self._context, self._dates = text, context, DateReader(context)
        first = next(chunks)
        self._delimiter = "," if re.search(rb"[\r\n]Separator\WComma", first.data[:2000]) else "\t"
        runs = self._segments(itertools.chain([first], chunks))
        opening = next(runs, None)
        if opening is None:
            raise RecordError("the LabVIEW file has no data below its header")
        self._segment, body = opening
        # An excerpt that begins amid a segment is read with the first header, whose start is not its own.
        excerpt = context.excerpt or Excerpt()
        self._shares_header = (
            bool(excerpt.first_byte) and b"X_Value" in first.data[: TextPlace.of(excerpt).header_bytes]
        )
        self._runs = itertools.chain([opening], runs)
        names = self._segment.names
        check_columns(len(names))
        self._columns = [at for at, name in enumerate(names) if at and name not in ("X_Value", "Comment", "")]
        first_row = body.data.lstrip(b"\r\n")[:100_000].splitlines()[0].decode("latin-1").split(self._delimiter)
        self._has_times = bool(first_row[0].strip())
        self._layout = self._layout_of(first_row)

    def _layout_of(self, first_row: list[str]) -> Layout:
        # The data shows the decimal mark: older files declare none, and their header may use the other one.
        commas = self._delimiter != "," and any(re.fullmatch(r"-?\d+,\d+(E.\d+)?", cell) for cell in first_row)
        width = max(len(first_row), max(self._columns, default=0) + 1)
        times = [at for at, name in enumerate(self._segment.names) if self._has_times and name == "X_Value"]
        kinds: list[Kind] = ["number" if at in self._columns or at in times else "text" for at in range(width)]
        return Layout(self._delimiter, "," if commas else ".", tuple(kinds), header_lines=0)

    def source(self) -> Source:
        segment = self._segment
        channels = []
        for at in self._columns:
            dimension, samples = segment.value("X_Dimension", at), segment.value("Samples", at)
            if dimension and not re.match("time|zeit|temp[so]|tiempo", dimension, re.IGNORECASE):
                self._context.remarks.other_columns[segment.names[at]] = f"over {dimension.lower()}, not time"
                continue
            unit, count = segment.value("Y_Unit_Label", at), int(samples) if samples.isdigit() else None
            channels.append((at, Channel(segment.names[at], unit, rate=self._rate(segment, at), samples=count)))
        self._columns = [at for at, _ in channels]
        return Source("lvm", [channel for _, channel in channels], self._read)

    def _read(self, chosen: Sequence[int]) -> Stream:
        columns = [self._columns[position] for position in chosen]
        rate, start = self._rate(self._segment, columns[0]), self._start(self._segment, columns[0])
        if self._shares_header:
            start = None
        if self._has_times and self._context.options.time_column != "":
            times_at = max(at for at, name in enumerate(self._segment.names[: columns[0]]) if name == "X_Value")
            rows = self._rows(columns, times_at, None)
            first = next(rows)
            # For data without timing, LabVIEW writes row numbers as X_Value, and 1 as Delta_X.
            counted = rate is None and first.times is not None and not np.any(np.nan_to_num(first.times) % 1)
            return Stream(itertools.chain([first], rows), Clock("X_Value", "ticks" if counted else "seconds"), start)
        rate_hz = resolve_rate_hz(rate, self._context.options.sample_rate_hz, []) if rate else None
        timed = rate_hz and self._context.options.time_column != ""
        return Stream(self._rows(columns, None, rate_hz), Clock("Time", "ticks") if timed else None, start)

    def _rows(self, columns: list[int], times_at: int | None, rate_hz: float | None) -> Iterator[Rows]:
        """Yields the rows with their times, which run on from segment to segment.

        Without a time column, the times are row numbers. A segment that starts late skips some, which makes a gap.
        """
        parser = Parser(self._text, self._layout, self._context, free_text=True)
        parser.timed = True
        origin = self._start(self._segment, columns[0])
        current, offset, latest, rows = self._segment, 0.0, -np.inf, 0
        for segment, chunk in self._runs:
            chunk = without_ending(chunk, self._text, self._layout, self._context)
            table = parser.parse(chunk, columns + ([] if times_at is None else [times_at]))
            times: FloatArray = np.arange(rows, rows + len(table), dtype=float)
            if times_at is not None:
                times = as_numbers(table, [times_at])[:, 0] * self._unit_s(columns[0])
            if segment is not current and len(table):
                self._check_same_channels(segment, columns)
                current, start = segment, self._start(segment, columns[0])
                elapsed_s = (start - origin).total_seconds() if start and origin else 0
                if times_at is not None and times[0] + offset <= latest:  # its times start over
                    offset = elapsed_s - times[0]
                elif times_at is None and rate_hz:
                    late_s = elapsed_s - (rows + offset) / rate_hz
                    offset += round(late_s * rate_hz) if late_s > max(_STAMP_TOLERANCE_S, 2 / rate_hz) else 0
            rows += len(table)
            latest = times[-1] + offset if len(table) else latest
            yield Rows(as_numbers(table, columns), times + offset)

    def _check_same_channels(self, segment: _Segment, columns: list[int]) -> None:
        def described(each: _Segment) -> list[object]:
            return [(each.names[at : at + 1], [each.value(tag, at) for tag in _LASTING_TAGS]) for at in columns]

        if described(segment) != described(self._segment):
            raise RecordError(
                "the LabVIEW file's segments differ in their channels, rates or units; log each to its own file"
            )

    def _rate(self, segment: _Segment, column: int) -> StatedRate | None:
        step, unit_s = segment.value("Delta_X", column), self._unit_s(column)
        is_timed = step and number_in(step) is not None and (number_in(step), unit_s) != (1, 1)
        return StatedRate.from_printed_interval(step, unit_s) if is_timed else None

    def _unit_s(self, column: int) -> float:
        return time_unit_s(self._segment.value("X_Unit_Label", column))

    def _start(self, segment: _Segment, column: int) -> datetime | None:
        stamp = self._dates.moment(f"{segment.value('Date', column)} {segment.value('Time', column)}")
        first = self._segment
        # From segment to segment, either the time stamp advances or the offset X0 does. Only one may be counted.
        moved = segment.value("Time", column) != first.value("Time", column)
        offset_s = number_in((first if moved else segment).value("X0", column) or "0") or 0
        offset_s *= self._unit_s(column)
        return stamp + timedelta(seconds=offset_s) if stamp and 0 <= offset_s < 1e8 else stamp

    def _segments(self, chunks: Iterator[Chunk]) -> Iterator[tuple[_Segment, Chunk]]:
        """Yields each run of data lines with the header that applies to it. LabVIEW's special blocks are skipped."""
        segment, in_special_block, header_lines = _Segment({}, []), False, 0
        for chunk in chunks:
            data, position, line = b"\n" + chunk.data, 1, chunk.first_line
            while position < len(data):
                found = _TAG_LINE.search(data, position - 1)
                end = found.end() if found else len(data)
                if end > position:  # data lines come before the next header line
                    if segment.names and not in_special_block and data[position:end].strip():
                        yield segment, Chunk(data[position:end], line, chunk.is_last and end == len(data))
                        header_lines = 0
                    line += data.count(b"\n", position, end)
                    position = end
                    continue
                end = next(_LINE.finditer(data, position)).end()
                cells = self._text.decode(data[position:end]).rstrip("\r\n").split(self._delimiter)
                if cells[0] in ("***Start_Special***", "***End_Special***"):
                    in_special_block = cells[0] == "***Start_Special***"
                if not in_special_block:
                    segment = segment.with_line(cells)
                position, line, header_lines = end, line + 1, header_lines + 1
                if header_lines > MAX_HEADER_LINES:
                    raise RecordError(f"more than {MAX_HEADER_LINES} lines stand above the data, which is the limit")
        if header_lines and segment.names:
            self._context.remarks.cut_short = "it ends in a header"


def _unescaped(cell: str) -> str:
    return re.sub(r"\\(09|2C)", lambda match: chr(int(match[1], 16)), cell).strip()
