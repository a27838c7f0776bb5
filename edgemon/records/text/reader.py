"""Reads text that has a row for each sample and a column for each channel. LabVIEW files are passed on to `lvm`."""

import itertools
import math
import os
from collections.abc import Iterator, Sequence
from datetime import UTC
from typing import Any, BinaryIO, Literal, cast

import numpy as np

from edgemon.errors import RecordError
from edgemon.records.excerpts import Excerpt
from edgemon.records.source import Channel, Clock, Context, Rows, Source, Stream
from edgemon.records.text import lvm
from edgemon.records.text.cells import number_in, split
from edgemon.records.text.ending import without_ending
from edgemon.records.text.header import is_toa5, read_header
from edgemon.records.text.layout import SAMPLE_LINES, Layout, detect_layout, known_layout, remember_layout
from edgemon.records.text.lines import Chunk, TextFile, count_lines, opening_lines
from edgemon.records.text.lvm_sections import lvm_sections
from edgemon.records.text.parser import Parser, as_numbers
from edgemon.records.text.stretches import TextSurvey
from edgemon.records.text.timestamps import TimestampColumn
from edgemon.records.timing.dates import DateReader, from_seconds
from edgemon.records.timing.time_columns import TimeColumn, find_time_columns, is_time_name
from edgemon.support.channel_names import channel_key
from edgemon.support.text import listed, printable

_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_REMARK_NAMES = ("comment", "note", "remark", "event", "marker", "message", "label", "annotation")
_FEW_LINES = 50
_OPENING_ROWS, _FEW_OPENING_ROWS = 4096, 512


def read(file: BinaryIO, context: Context) -> Source:
    text = TextFile(file, context)
    chunks = text.chunks()
    first = next(chunks)
    if first.data.lstrip().startswith(lvm.SIGNATURE):
        return lvm.read(text, itertools.chain([first], chunks), context)
    while not first.is_last and count_lines(first.data) < SAMPLE_LINES and len(first.data) < 2e7:
        following = next(chunks)
        first = Chunk(first.data + following.data, 1, following.is_last)
    return _TextTable(text, first, chunks, context).source()


def sections(file: BinaryIO, context: Context) -> Iterator[Excerpt]:
    """Other text than LabVIEW's is divided by its stretches."""
    is_labview = file.seekable() and os.pread(file.fileno(), 100, 0).lstrip().startswith(lvm.SIGNATURE)
    return lvm_sections(file, context.excerpt or Excerpt()) if is_labview else iter([Excerpt()])


def _layout_of(text: TextFile, data: bytes, context: Context) -> tuple[list[bytes], list[str], Layout]:
    """The first lines, as they are stored and decoded, and the layout. The files of a window mostly share theirs."""

    def first_lines(count: int) -> tuple[list[bytes], list[str]]:
        raw = opening_lines(data, count)
        return raw, [text.decode(line).rstrip("\r\n") for line in raw]

    if context.excerpt and (layout := known_layout((few := first_lines(_FEW_LINES))[1], context.options)):
        return *few, layout
    raw, lines = first_lines(SAMPLE_LINES)
    layout = detect_layout(lines, context.options)
    remember_layout(lines, layout, context.options)
    return raw, lines, layout


class _TextTable:
    def __init__(self, text: TextFile, first: Chunk, later: Iterator[Chunk], context: Context) -> None:
        self._text, self._context = text, context
        raw, lines, self._layout = _layout_of(text, first.data, context)
        layout = self._layout
        above = lines[: layout.header_lines]
        self._dates = DateReader(context)
        self._format = "toa5" if is_toa5(above) else "csv"
        self._header = read_header(above, layout, context, self._dates)
        self._parser = Parser(text, layout, context, header=raw[: layout.header_lines])
        if len(layout.kinds) > 1 and (layout.delimiter, layout.decimal_mark) != (",", "."):
            decimals = ", and decimals by commas" * (layout.decimal_mark == ",")
            context.remarks.guesses.append(f"columns are parted by {_DELIMITER_NAMES[layout.delimiter]}{decimals}")

        self._header_bytes = sum(map(len, raw[: layout.header_lines]))
        body = Chunk(first.data[self._header_bytes :], layout.header_lines + 1, first.is_last)
        body = without_ending(body, text, layout, context)
        self._chunks = itertools.chain([body], (without_ending(chunk, text, layout, context) for chunk in later))
        self._stamps = self._stamp_column()
        self._time: TimeColumn | None = None
        self._clock: Clock | None = None
        self._start = self._header.start
        self._opening: Any = None  # all that a survey needs to read
        # The opening is parsed twice: for a look at every column, and then for the chosen ones.
        self._columns = self._find_channels(text, body, raw[: layout.header_lines])

    def source(self) -> Source:
        names, units = self._header.names, self._header.units
        keys = [channel_key(names[at]) for at in self._columns if names[at]]
        if len(set(keys)) < len(keys) and not self._context.options.exclude:
            raise RecordError(
                f"more than one channel is named '{printable(next(key for key in keys if keys.count(key) > 1))}'; "
                "set input.header_line to another line of names, or to 0 to number the channels"
            )
        channels = [Channel(names[at], units[at], rate=self._header.rate) for at in self._columns]
        return Source(self._format, channels, self._read)

    def _read(self, chosen: Sequence[int]) -> Stream:
        time_of = self._time_of if self._clock and self._clock.kind in ("utc", "local", "seconds") else None
        survey = TextSurvey(
            self._text, self._header_bytes, time_of, self._context.options.window_s, wraps_daily=bool(self._stamps)
        )
        return Stream(self._rows(chosen), self._clock, self._start, stretches=survey.stretches)

    def _time_of(self, line: bytes) -> float:
        """The time of one line, or NaN if it has none."""
        cells = split(self._text.decode(line).rstrip("\r\n"), self._layout.delimiter)
        if len(cells) < len(self._layout.kinds) - 1 or max(self._timing) >= len(cells) - 1 + line.endswith(
            (b"\n", b"\r")
        ):
            return math.nan
        if self._stamps:
            stamp = self._dates.stamp(" ".join(cells[at] for at in self._stamps.columns))
            return stamp.seconds if stamp else math.nan
        return (
            float(self._time.convert(np.array([number_in(cells[self._time.position])], float))[0])
            if self._time
            else math.nan
        )

    def _stamp_column(self) -> TimestampColumn | None:
        """The column of dates and times, or of times of day, that may time the rows."""
        kinds, names, wanted = self._layout.kinds, self._header.names, self._context.options.time_column
        known = {channel_key(name) for name in names}
        if wanted and channel_key(wanted) not in known:
            raise RecordError(f"input.time_column '{wanted}' is none of the columns: {printable(listed(names))}")
        timed = [at for at, kind in enumerate(kinds) if kind in ("stamp", "clock")]
        timed = [at for at in timed if wanted is None or channel_key(names[at]) == channel_key(wanted) != ""]
        if not timed:
            return None
        at = min(timed, key=lambda at: kinds[at] != "stamp")
        dated = kinds[at] == "clock" and "date" in kinds
        return TimestampColumn([kinds.index("date"), at] if dated else [at], self._dates)

    def _find_channels(self, text: TextFile, body: Chunk, header: list[bytes]) -> list[int]:
        """Returns the columns that are channels. It also chooses the clock, and notes why the others are left out."""
        kinds, names, units = self._layout.kinds, self._header.names, self._header.units
        others = {at: "text" if kind == "text" else "times" for at, kind in enumerate(kinds) if kind != "number"}
        # A named column that is empty is a channel whose sensor is out, unless its name says that it is for remarks.
        empty = [at for at in others if kinds[at] == "empty"]
        others |= dict.fromkeys(empty, "empty")
        numeric = [at for at in range(len(kinds)) if at not in others]
        numeric += [at for at in empty if names[at] and not channel_key(names[at]).startswith(_REMARK_NAMES)]
        if not any(names):
            numeric += [at for at in empty if at < max(numeric)]
        numeric.sort()

        parser = Parser(text, self._layout, self._context, header=header)
        parser.timed = parser.lenient = True
        table = self._parse_opening(parser, body, numeric)
        others |= dict.fromkeys((at for at in empty if at in parser.text_columns), "text")
        numeric = [at for at in numeric if others.get(at) != "text"]
        values = as_numbers(table, numeric)
        times = find_time_columns([names[at] for at in numeric], [units[at] for at in numeric], values, self._context)
        self._choose_clock(table, times.chosen, numeric)

        others = {at: why for at, why in others.items() if at not in numeric}
        others |= {numeric[at]: why for at, why in times.not_channels.items()}
        for at, why in sorted(others.items()):
            if names[at] or why != "empty":
                self._context.remarks.other_columns[printable(names[at]) or f"column {at + 1}"] = why
        return [at for at in numeric if at not in others]

    def _parse_opening(self, parser: Parser, body: Chunk, numeric: list[int]) -> Any:
        """The table of the first rows. A window opens many files, so fewer do for it if they show enough."""

        def parsed(rows: int) -> Any:
            opening = Chunk(b"".join(opening_lines(body.data, rows)), body.first_line, False)
            return parser.parse(opening, numeric + (self._stamps.columns if self._stamps else []))

        if self._context.excerpt is None:
            return parsed(_OPENING_ROWS)
        table = parsed(_FEW_OPENING_ROWS)
        if self._stamps:
            first = TimestampColumn(self._stamps.columns, self._dates).seconds(table)
        else:
            first = as_numbers(table, numeric[:1])[:, 0]
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(first)
            is_even = len(steps) and steps.min() > 0 and np.ptp(steps) < 0.2 * steps.min()
        is_untimed = not self._stamps and int(np.sum(steps < 0)) > 0.1 * len(first)
        is_untimed &= not any(
            is_time_name(self._header.names[at], self._header.units[at], self._context) for at in numeric
        )
        if is_even or is_untimed:
            self._opening = table if self._context.is_survey else None
            return table
        return parsed(_OPENING_ROWS)

    def _choose_clock(self, table: Any, numeric_time: TimeColumn | None, numeric: list[int]) -> None:
        """Chooses what times the rows: the column of dates and times, or else a numeric time column.

        The dates lose if they hardly advance, or if most of them repeat and the numeric column has a known unit.
        """
        if self._stamps:
            stamps, name = self._stamps, self._header.names[self._stamps.columns[-1]]
            seconds = TimestampColumn(stamps.columns, self._dates)
            times = seconds.seconds(table)
            times = times[np.isfinite(times)]
            kind = "utc" if seconds.kind == "local" and "utc" in name.casefold() else seconds.kind or "seconds"
            if len(times) and kind != "seconds":
                self._start = from_seconds(times[0]).replace(tzinfo=UTC if kind == "utc" else None)
            changes = np.count_nonzero(np.diff(times))
            finer = numeric_time and numeric_time.clock.kind not in ("unknown", "ticks") and changes < len(times) / 2
            if not finer and changes >= min(2, len(times) - 1) and len(times):
                self._clock = Clock(name or "the time column", cast(Literal["utc", "local", "seconds"], kind))
            else:
                self._stamps = None
        if numeric_time and not self._stamps:
            numeric_time.position = numeric[numeric_time.position]
            self._time, self._clock = numeric_time, numeric_time.clock
        self._parser.timed = self._clock is not None

    @property
    def _timing(self) -> list[int]:
        """The columns that time the rows."""
        return self._stamps.columns if self._stamps else [self._time.position] if self._time else []

    def _rows(self, chosen: Sequence[int]) -> Iterator[Rows]:
        columns = [self._columns[position] for position in chosen]
        timing = self._timing
        tables = (self._parser.parse(chunk, columns + timing) for chunk in self._chunks)
        for table in tables if self._opening is None else [self._opening]:
            times = self._stamps.seconds(table) if self._stamps else None
            if self._time:
                times = self._time.convert(as_numbers(table, timing)[:, 0])
            yield Rows(as_numbers(table, columns), times)
