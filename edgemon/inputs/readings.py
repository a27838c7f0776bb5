"""Reads a table of values over time: a column of times, and a column for each mode or quantity."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from edgemon.errors import RecordError
from edgemon.records.channels.units import in_celsius, quantity_of, units_in_names, without_unit
from edgemon.records.limits import MAX_HEADER_LINES, check_size
from edgemon.records.options import ReadOptions
from edgemon.records.record import Remarks
from edgemon.records.source import Context
from edgemon.records.text.cells import is_blank, is_comment, kind_of, number_in, split
from edgemon.records.text.header import is_toa5
from edgemon.records.text.lines import TextFile
from edgemon.records.timing.dates import DateReader, from_seconds
from edgemon.records.timing.time_columns import moment_from_number
from edgemon.support.channel_names import channel_key
from edgemon.support.text import printable
from edgemon.support.times import format_utc

# The codes that weather stations write for a missing reading.
_NO_READING = {-999.0, -9999.0, 9999.0, -99999.0, -6999.0, -7999.0, 7999.0}
_LONGEST_HEADER = 4  # lines, as in TOA5; a growing file with no more than these may still be waiting for its first row
_TIME_HEADING = re.compile("time|date|datum|zeit", re.IGNORECASE)
_ROW_HEADING = re.compile(
    r"#|n[or]?\.?|(station|sensor|logger|site)?[ _]?(id|no)?|index|row|line|record|scan", re.IGNORECASE
)
_DAY_AND_MONTH = re.compile(r'"?(\d\d?)[-/](\d\d?)[-/]\d{4}')


@dataclass(frozen=True)
class Reading:
    line: int
    time_utc: str
    values: dict[str, float]  # without those that are missing


@dataclass(frozen=True)
class _Column:
    position: int
    name: str
    unit: str
    holds_text: bool  # judged by the first row; such a column gives a value only where it has a number


@dataclass(frozen=True)
class _Layout:
    """What the header and the first row of data show."""

    header_lines: list[str]
    first_line: int  # the number of the first line of data
    delimiter: str
    width: int  # the number of names, with those of the time
    time_columns: tuple[int, ...]  # the position of the time, or those of the date and the time of day
    columns: list[_Column]

    def time_in(self, cells: list[str]) -> str:
        return " ".join(cells[at] for at in self.time_columns if at < len(cells))


def read_readings(path: Path, options: ReadOptions, after_line: int = 0, *, growing: bool = False) -> Iterator[Reading]:
    """Yields the readings in the lines after `after_line`. Raises `RecordError` with the line at fault.

    A `growing` file is still being written, so a last line without its line end is left for the next call.
    """
    try:
        yield from _Reader(path, options, growing).readings(after_line)
    except OSError as error:
        raise RecordError(f"{printable(path)}: cannot read the file: {error.strerror}") from None
    except RecordError as error:
        raise RecordError(f"{printable(path)}: {error}") from None


class _Reader:
    def __init__(self, path: Path, options: ReadOptions, growing: bool) -> None:
        if not path.is_file():
            raise RecordError("there is no such file")
        check_size(path.stat().st_size)
        # The context has no name and no modification time: in a long history, they cannot tell day from month.
        self._context = Context(Path(), datetime.fromtimestamp(0, UTC), options, Remarks(), ExitStack())
        self._path, self._growing = path, growing
        self._latest_s = -math.inf

    def readings(self, after_line: int) -> Iterator[Reading]:
        layout = self._find_layout()
        if layout is None:
            return
        dates = DateReader(self._with_date_order(layout))
        for number, line in self._lines(max(after_line, layout.first_line - 1)):
            if line not in layout.header_lines:
                cells = split(line, layout.delimiter)
                values = _values(cells, layout, number)
                yield Reading(number, self._time(layout.time_in(cells), dates, number), values)

    def _find_layout(self) -> _Layout | None:
        """The data begins at the first line that has a time. Returns None if a growing file has none yet."""
        above: list[str] = []
        for number, line in self._lines():
            for delimiter in "\t;,|":
                if delimiter in line and (times := _time_columns(split(line, delimiter), above, delimiter)):
                    return _layout(above, number, split(line, delimiter), delimiter, times)
            above.append(line)
            if number > MAX_HEADER_LINES:
                break
        if self._growing and len(above) <= _LONGEST_HEADER:
            return None
        raise RecordError("found no row with a date and time, such as 2023-03-27T14:00:00Z")

    def _lines(self, after_line: int = 0) -> Iterator[tuple[int, str]]:
        """Yields the lines that are not blank, with their numbers.

        Comments are yielded only when reading from the top, because the header may be written as one.
        """
        with self._path.open("rb") as file:
            text = TextFile(file, self._context)
            for chunk in text.chunks():
                skipped = max(after_line + 1 - chunk.first_line, 0)
                raw_lines = chunk.data.splitlines(keepends=True)[skipped:]
                for number, raw in enumerate(raw_lines, chunk.first_line + skipped):
                    line = text.decode(raw.rstrip(b"\r\n"))
                    unfinished = self._growing and not raw.endswith((b"\n", b"\r"))
                    if not (unfinished or is_blank(line) or "\0" in line or (is_comment(line) and after_line)):
                        yield number, line

    def _with_date_order(self, layout: _Layout) -> Context:
        """The context with the order of day and month filled in, if some date in the file has a day above 12."""
        options = self._context.options
        if options.date_order is None:
            for number, line in self._lines(layout.first_line - 1):
                match = _DAY_AND_MONTH.match(layout.time_in(split(line, layout.delimiter)))
                if not match and number == layout.first_line:
                    break
                if match and max(int(match[1]), int(match[2])) > 12:
                    order = "day_first" if int(match[1]) > 12 else "month_first"
                    return replace(self._context, options=options.model_copy(update={"date_order": order}))
        return self._context

    def _time(self, text: str, dates: DateReader, line: int) -> str:
        """The row's time in UTC, to the second. A date without a time stands for noon."""
        number = number_in(text)
        moment = (
            moment_from_number(number) if number else dates.moment(text if kind_of(text) != "date" else f"{text} 12:00")
        )
        if moment is None:
            raise RecordError(f"line {line}: '{printable(text[:40])}' is not a date and time like the others")
        if moment.tzinfo is None:
            # When daylight saving ends, an hour comes twice. A time that would step back lies in the second pass.
            first, second = (moment.replace(tzinfo=self._context.options.zone, fold=fold) for fold in (0, 1))
            moment = second if first.timestamp() <= self._latest_s < second.timestamp() else first
        self._latest_s = moment.timestamp()
        return format_utc(from_seconds(round(self._latest_s)).replace(tzinfo=UTC))


def _layout(above: list[str], first_line: int, cells: list[str], delimiter: str, times: tuple[int, ...]) -> _Layout:
    """From the lines `above` the data, and the `cells` of its first row."""
    names, units = _names_and_units(above, delimiter, len(cells), times)
    texts = {at for at, cell in enumerate(cells) if kind_of(cell) == "text" and not re.search(r"[\d#]", cell)}
    columns = []
    for at in (at for at in range(len(names)) if at not in times):
        name = without_unit(names[at]) + (" [°C]" if quantity_of(units[at]) == "temperature" else "")
        # RECORD is a Campbell logger's row counter.
        if name not in ("", "RECORD") and not (at < min(times) and _ROW_HEADING.fullmatch(name)):
            columns.append(_Column(at, name, units[at], holds_text=at in texts))
    return _Layout(above, first_line, delimiter, len(names), times, columns)


def _names_and_units(
    above: list[str], delimiter: str, width: int, times: tuple[int, ...]
) -> tuple[list[str], list[str]]:
    toa5 = is_toa5(above)
    rows = [split(line.lstrip("# "), delimiter) for line in (above[1:] if toa5 else above)]
    rows = [row for row in rows if any(_besides(row, times))]
    unit_rows = [row for row in rows[1:] if _is_unit_row(row, times)]
    # A title can have as many cells as the names, so of rows that fit equally well the lowest is taken.
    candidates = rows[:1] if toa5 else [row for row in reversed(rows) if row not in unit_rows]
    names = max(candidates, key=lambda row: (len(row) == width, len(set(_besides(row, times)) - {""})), default=[])
    if len(names) < width - 1:
        raise RecordError("the columns need a header: time, and a name for each mode or quantity")
    names = [printable(name) for name in names]
    keys = [channel_key(name) for name in names if name]
    if len(set(keys)) < len(keys):
        raise RecordError("two columns have the same name")
    stated = [*(unit_rows[0] if unit_rows else []), *[""] * len(names)]
    return names, [unit or named for unit, named in zip(stated, units_in_names(names), strict=False)]


def _besides(row: list[str], times: tuple[int, ...]) -> list[str]:
    return [cell for at, cell in enumerate(row) if at not in times]


def _is_unit_row(row: list[str], times: tuple[int, ...]) -> bool:
    """Whether at least half its cells are units. After a heading such as `Time`, cells such as A or C are names."""
    others = [cell for at, cell in enumerate(row) if at not in times and (at > times[0] or cell)]
    known = sum(bool(quantity_of(cell)) for cell in others)
    return 2 * known >= len(others) and not _TIME_HEADING.match("".join(row[times[0] :][:1]))


def _values(cells: list[str], layout: _Layout, line: int) -> dict[str, float]:
    """The row's values by name, without those that are missing."""
    if any(cells[layout.width :]):
        raise RecordError(f"line {line} has {len(cells)} values, but there are {layout.width} names")
    values = {
        column.name: _value(cells[column.position], column.unit, line)
        for column in layout.columns
        if column.position < len(cells) and (not column.holds_text or kind_of(cells[column.position]) == "number")
    }
    return {name: value for name, value in values.items() if math.isfinite(value)}


def _value(cell: str, unit: str, line: int) -> float:
    value = number_in(cell)
    if value is None:
        raise RecordError(f"line {line}: '{printable(cell[:40])}' is not a number")
    return math.nan if value in _NO_READING else in_celsius(value, unit) if unit else value


def _time_columns(cells: list[str], above: list[str], delimiter: str) -> tuple[int, ...]:
    """The positions of the cells that give a row's time; none if it is no row of data.

    A line above the data may hold a date too. So a time in a later column needs a header, and a number beside it.
    """
    kinds = [kind_of(cell) for cell in cells]
    headings = [row for line in above[-_LONGEST_HEADER:] if len(row := split(line, delimiter)) == len(cells)]

    def is_headed_time(at: int) -> bool:
        return any(_TIME_HEADING.search(row[at]) for row in headings)

    written = [at for at, kind in enumerate(kinds) if kind in ("stamp", "date")]
    counted = [
        at for at, kind in enumerate(kinds) if kind == "number" and moment_from_number(number_in(cells[at]) or 0)
    ]
    is_row = bool(headings) and "number" in kinds
    candidates = [
        *(at for at in written if at == 0),
        *(at for at in counted if at == 0 and is_headed_time(at)),
        *(at for at in [*written, *counted] if is_row and is_headed_time(at)),
        *(at for at in counted if at == 0),
        *(at for at in written if is_row),
    ]
    if not candidates or len(cells) < 2:
        return ()
    first = candidates[0]
    clocks = [
        at for at in (first + 1, first - 1) if kinds[first] == "date" and at >= 0 and kinds[at : at + 1] == ["clock"]
    ]
    return (first, *clocks[:1])
