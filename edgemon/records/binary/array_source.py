"""Makes one `Source` of a file's arrays: finds their time columns, lines them up, and reads them side by side."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemon.errors import RecordError
from edgemon.records.binary.alignment import Columns, align_excerpt, align_record
from edgemon.records.binary.arrays import Array, ReadRows
from edgemon.records.excerpts import SHORTEST_STRETCH_S, Excerpt, Run, Stretch, steady_runs
from edgemon.records.limits import check_columns, check_stretches
from edgemon.records.record import rows_per_block
from edgemon.records.source import Clock, Context, Rows, Source, Stream
from edgemon.records.timing.time_columns import TimeColumn, TimeColumns, find_time_columns, is_time_name
from edgemon.support.arrays import FloatArray
from edgemon.support.text import printable

_OPENING_ROWS = 1024  # are searched for time columns
_MAX_READ_BYTES = 48_000_000  # are read at once from all arrays together
_SURVEYED_ROWS = 16_384  # enough for the rate of a time column
_UNWRITTEN_ROWS = 64  # more rows of zeros than this at the end were never written


class _Times(NamedTuple):
    """A time column, and the array that holds it."""

    array: Array
    column: TimeColumn


def source_from_arrays(
    format_name: str,
    arrays: Sequence[Array],
    context: Context,
    prepare_readers: Callable[[list[Array]], list[ReadRows]] | None = None,
) -> Source:
    """A source that offers every column of the arrays, except times and counters.

    `prepare_readers` is called once, with the arrays that will be read, and returns a function to use in place of each
    one's `Array.read`. These are only asked for rising rows, which lets a format read them in the file's own order.
    """
    check_columns(sum(len(array.channels) for array in arrays))
    offered: list[tuple[Array, int]] = []
    all_times: list[_Times] = []
    for array in arrays:
        found = _time_columns(array, context)
        if found.chosen:
            all_times.append(_Times(array, found.chosen))
        for at, channel in enumerate(array.channels):
            if at in found.not_channels:
                label = channel.name or f"{channel.group} column {at + 1}".strip()
                context.remarks.other_columns[printable(label)] = found.not_channels[at]
            else:
                offered.append((array, at))

    def read(chosen: Sequence[int]) -> Stream:
        by_array: dict[Array, Columns] = {}
        for array, at in (offered[position] for position in chosen):
            by_array.setdefault(array, Columns(array)).positions.append(at)
        columns = list(by_array.values())
        timing = _times_for(columns[0].array, all_times, context)
        extent = align_excerpt(columns, context) if context.excerpt else align_record(columns, context)
        wanted = list(dict.fromkeys([*by_array, *([timing.array] if timing else [])]))
        readers = prepare_readers(wanted) if prepare_readers else [array.read for array in wanted]
        rows = _rows_to_read(extent.rows, max(array.rows for array in arrays), context)
        blocks = _blocks(columns, rows, dict(zip(wanted, readers, strict=True)), timing, context.share)
        return Stream(
            rows=_without_unwritten_end(blocks, context),
            clock=timing.column.clock if timing else None,
            start=extent.start,
            elapsed_s=extent.elapsed_s,
            stretches=partial(_stretches, columns, extent.rows, timing, context.excerpt or Excerpt()),
        )

    return Source(format_name, [array.channels[at] for array, at in offered], read)


def _time_columns(array: Array, context: Context) -> TimeColumns:
    names, units = [each.name for each in array.channels], [each.unit for each in array.channels]
    if array.dtype.kind == "M":
        clock = Clock(names[0], "utc" if array.in_utc or "utc" in names[0].casefold() else "local")
        return TimeColumns(TimeColumn(0, clock), dict.fromkeys(range(len(names)), "times"))
    if not array.rows or not (array.cheap_to_peek or is_time_name(names[0], units[0], context)):
        return TimeColumns(None, {})
    opening = array.read(0, min(array.rows, _OPENING_ROWS))
    # A vector with a stated rate that rises at first is a slow signal, unless it counts in steps of exactly 1.
    if array.channels[0].rate and len(names) == 1 and not is_time_name(names[0], units[0], context):
        steps = np.diff(opening[:, 0].astype(float))
        if len(steps) < 16 or not np.all(steps == 1):
            return TimeColumns(None, {})
    return find_time_columns(names, units, opening, context)


def _times_for(array: Array, all_times: list[_Times], context: Context) -> _Times | None:
    """Chooses the array's time column among those of about its length.

    The one that the config names comes first, then times before counters, then the array's own, then its group's.
    """
    wanted, group = context.options.time_column, array.channels[0].group
    slack = 0.5 if context.remarks.cut_short else 0.01
    fitting = [each for each in all_times if abs(each.array.rows - array.rows) <= slack * array.rows and wanted != ""]
    return min(
        fitting,
        key=lambda each: (
            each.column.clock.name != wanted,
            each.column.clock.kind == "ticks",
            each.array is not array,
            each.array.channels[0].group != group,
        ),
        default=None,
    )


def _rows_to_read(rows: int, longest: int, context: Context) -> range:
    """The record's rows that the excerpt asks for. `longest` is the length of the file's longest array."""
    excerpt = context.excerpt or Excerpt()
    if context.is_survey:
        return range(min(rows, _SURVEYED_ROWS))
    scale = rows / longest if context.for_slow_channels else 1
    end = rows if excerpt.end_row is None else math.ceil(excerpt.end_row * scale)
    return range(rows)[int(excerpt.first_row * scale) : end]


def _stretches(
    columns: list[Columns], rows: int, timing: _Times | None, section: Excerpt, rate_hz: float, begin: Excerpt
) -> Iterator[Stretch]:
    rows = _written_rows(columns, rows)
    width = sum(len(each.positions) for each in columns)
    step = max(rows_per_block(width), math.ceil(SHORTEST_STRETCH_S * rate_hz))
    check_stretches((rows - begin.first_row) // step)
    # The last stretch takes the rest, so that none is very short.
    edges = [begin.first_row, *range(begin.first_row + step, rows - step // 2, step), rows]
    for first, end in itertools.pairwise(edges):
        runs = [Run(first, end, math.nan, math.nan)] * (end > first)
        if timing and timing.column.clock.kind in ("utc", "local", "seconds"):
            runs = steady_runs(first, min(end, timing.array.rows), partial(_time_at, timing), rate_hz)
        for run in runs:
            excerpt = replace(section, first_row=run.first_row, end_row=run.end_row)
            yield Stretch(excerpt, run.end_row - run.first_row, run.first_time, run.last_time)


def _written_rows(columns: list[Columns], rows: int) -> int:
    """The rows before the zeros at the end, where a logger has reserved space."""

    def is_unwritten(row: int) -> bool:
        reads = ((each, row + each.lead) for each in columns if 0 <= row + each.lead < each.array.rows)
        return not any(each.array.read(at, at + 1)[:, each.positions].any() for each, at in reads)

    if rows <= _UNWRITTEN_ROWS or not (is_unwritten(rows - 1) and is_unwritten(rows - _UNWRITTEN_ROWS)):
        return rows
    return bisect.bisect_left(range(rows), True, key=is_unwritten)


def _time_at(timing: _Times, row: int) -> float:
    return float(_seconds(timing, timing.array.read(row, row + 1))[0])


def _seconds(timing: _Times, values: NDArray[Any]) -> FloatArray:
    column = values[:, timing.column.position]
    if column.dtype.kind == "M":
        column = (column - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return timing.column.convert(column)


def _blocks(
    columns: list[Columns], rows: range, readers: dict[Array, ReadRows], timing: _Times | None, share: float
) -> Iterator[Rows]:
    width = sum(len(each.positions) for each in columns)
    dtype = np.float32 if all(each.array.dtype == np.float32 for each in columns) else np.float64
    step = rows_per_block(width, share)
    # Rows that are decoded together are read together, as far as memory allows.
    chunk = max(array.chunk_rows for array in readers)
    row_bytes = sum(len(array.channels) * max(array.dtype.itemsize, np.dtype(dtype).itemsize) for array in readers)
    rows_per_read = min(max(step // chunk, 1) * chunk, max(int(_MAX_READ_BYTES * share) // row_bytes, 256))
    for start in rows[::rows_per_read]:
        stop = min(start + rows_per_read, rows.stop)
        parts = {each.array: _read_padded(each.array, readers, start + each.lead, stop + each.lead) for each in columns}
        times = None
        if timing:
            values = parts[timing.array] if timing.array in parts else _read_padded(timing.array, readers, start, stop)
            times = _seconds(timing, values)
        for first in range(0, stop - start, step):
            part = slice(first, first + step)
            pieces = [_chosen(parts[each.array][part], each.positions) for each in columns]
            with np.errstate(over="ignore", invalid="ignore"):
                if len(pieces) == 1:
                    block = pieces[0].astype(dtype, copy=rows_per_read > step)
                else:
                    block = np.concatenate([piece.T for piece in pieces], dtype=dtype).T
            yield Rows(np.asarray(block, dtype), None if times is None else times[part])
        del parts, pieces  # before the next read, so that two are never held at once


def _chosen(values: NDArray[Any], positions: list[int]) -> NDArray[Any]:
    """The columns at these positions, without a copy if they are adjacent."""
    adjacent = positions[-1] - positions[0] == len(positions) - 1
    return values[:, positions[0] : positions[-1] + 1] if adjacent else values[:, positions]


def _read_padded(array: Array, readers: dict[Array, ReadRows], start: int, stop: int) -> NDArray[Any]:
    """Reads the rows from `start` to `stop`, with NaN for those that lie outside the array."""
    first, last = min(max(start, 0), array.rows), min(max(stop, 0), array.rows)
    if (first, last) == (start, stop):
        return readers[array](start, stop)
    dated = array.dtype.kind == "M"
    padded = np.full((stop - start, len(array.channels)), "NaT" if dated else np.nan, array.dtype if dated else float)
    if last > first:
        padded[first - start : last - start] = readers[array](first, last)
    return padded


def _without_unwritten_end(blocks: Iterator[Rows], context: Context) -> Iterator[Rows]:
    """Drops the rows of zeros at the end, where a logger reserved space that it never filled.

    Zeros are held back until a value follows them. So is the row before them, which may be only partly written.
    """
    held: list[Rows] = []
    all_zero = True
    for samples, times in blocks:
        filled = len(samples) if samples[-1].any() else int(np.max(np.flatnonzero(samples.any(axis=1)), initial=-1)) + 1
        if filled:
            all_zero = False
            yield from held
            last = filled - (filled < len(samples))
            yield Rows(samples[:last], None if times is None else times[:last])
            held = [Rows(samples[last:filled].copy(), None if times is None else times[last:filled])]
        if filled < len(samples):
            zeros = np.broadcast_to(np.zeros(1, samples.dtype), samples[filled:].shape)  # takes no memory
            held.append(Rows(zeros, None if times is None else times[filled:]))
    if held and all_zero:
        raise RecordError("every sample is zero: the channels are dead, or the file was never filled")
    if sum(len(each.samples) for each in held) > _UNWRITTEN_ROWS:
        context.remarks.cut_short = context.remarks.cut_short or "its last rows were never written"
    elif not context.remarks.cut_short or len(held) < 2:
        yield from held
