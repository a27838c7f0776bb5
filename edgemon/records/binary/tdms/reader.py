"""Makes arrays of a TDMS file's channels. The library is given no path, so it never trusts a stale `.tdms_index`."""

import io
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache, partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager
from numpy.typing import NDArray

from edgemon.errors import RecordError
from edgemon.records.binary.array_source import source_from_arrays
from edgemon.records.binary.arrays import Array, ReadRows
from edgemon.records.binary.file_slice import SplicedFile
from edgemon.records.binary.tdms.channel_reader import ChannelReader, split_interleaved_segments
from edgemon.records.binary.tdms.contents import Contents, Stamp, contents_of
from edgemon.records.binary.tdms.objects import Property
from edgemon.records.binary.tdms.properties import other_axis, rate_of, start_s_of, unit_of
from edgemon.records.excerpts import Excerpt
from edgemon.records.limits import MAX_GAPS_S
from edgemon.records.source import Channel, Context, Source
from edgemon.records.timing.rates import StatedRate
from edgemon.records.timing.time_columns import is_time_name
from edgemon.support.text import printable

# Starts are often stamped by software. Only a delay of this much that is not made up for is a pause.
_SHORTEST_PAUSE_S, _STAMPS_TO_CATCH_UP = 2.0, 8
_CLOCK_ERROR = 1e-3
_ROWS_AT_A_CUT = 256  # are taken as lost where the file does not say how many were


class _Gap(NamedTuple):
    row: int  # among the stored ones, the first after the gap
    lost: int


class _Stored(NamedTuple):
    channel: Any
    gaps: list[_Gap]


def read(file: BinaryIO, context: Context) -> Source:
    log_manager.console_handler.setLevel(logging.CRITICAL)
    contents = contents_of(file, context.excerpt or Excerpt())
    context.remarks.cut_short = contents.cut_short or context.remarks.cut_short
    if contents.cut_short and not contents.series:
        raise RecordError("the file is cut short before its first sample")
    if contents.cuts:
        context.remarks.warnings.append(
            f"the file was cut off and resumed at byte {contents.cuts[0]}; both parts are used"
        )
    tdms = context.stack.enter_context(TdmsFile.open(io.BufferedReader(SplicedFile(file, contents.sound_file()))))
    split_interleaved_segments(tdms)
    found = []
    with _scaling_warnings() as warnings:
        for channel in (channel for group in tdms.groups() for channel in group.channels()):
            path = channel.path.encode().decode("latin-1")
            if array := _array(channel, contents, path, warnings, context):
                found.append((array, channel, contents.series[path].stamps))
    # A channel of times shows the gaps better.
    is_timed = any(
        each.dtype.kind == "M" or is_time_name(each.channels[0].name, each.channels[0].unit, context)
        for each, *_ in found
    )
    stored: dict[Array, _Stored] = {}
    for array, channel, stamps in found:
        gaps = [] if is_timed or context.options.time_column == "" else _gaps(stamps, array)
        stored[_with_gaps(array, gaps)] = _Stored(channel, gaps)

    def prepare_readers(arrays: list[Array]) -> list[ReadRows]:
        reader = ChannelReader(tdms, [stored[array].channel for array in arrays])
        for array in arrays:
            array.chunk_rows = 1 if reader.in_file_order else array.rows
        worst = max((stored[array].gaps for array in arrays), key=len)
        context.remarks.gaps, context.remarks.lost_samples = len(worst), sum(gap.lost for gap in worst)
        return [partial(_read, partial(reader.read, at), stored[array].gaps) for at, array in enumerate(arrays)]

    return source_from_arrays("tdms", list(stored), context, prepare_readers)


def _array(channel: Any, contents: Contents, path: str, warnings: list[str], context: Context) -> Array | None:
    warnings.clear()
    dtype, is_empty = channel.dtype, path not in contents.series or not len(channel)
    properties = {} if is_empty else contents.properties(path)
    axis, rate, start_s, unit = _meaning(tuple(properties.items()))
    why = "empty" if is_empty else axis
    if why := why or ("not real numbers" if dtype.kind not in "fiuM" else None):
        context.remarks.other_columns[printable(f"{channel.group_name}/{channel.name}")] = why
        return None
    series = contents.series[path]
    unscaled = f"the file's scale is unknown ({warnings[0]})" if warnings else None
    described = Channel(channel.name, unit, channel.group_name, rate, len(channel), unscaled=unscaled)
    start = datetime.fromtimestamp(start_s, UTC) if start_s else None
    rows_before = -series.stamps[0].row if series.stamps[0].time_s else series.rows_before
    return Array(
        [described],
        partial(_read_alone, channel),
        dtype,
        start,
        cheap_to_peek=False,
        in_utc=True,
        rows_before=rows_before,
    )


@lru_cache(maxsize=16)  # most channels have the same properties
def _meaning(stated: tuple[tuple[str, Property], ...]) -> tuple[str | None, StatedRate | None, float | None, str]:
    properties = dict(stated)
    return other_axis(properties), rate_of(properties), start_s_of(properties), unit_of(properties)


def _gaps(stamps: Sequence[Stamp], array: Array) -> list[_Gap]:
    """Where the channel's renewed starts run ahead of its rows, and where the file was cut."""
    if len(stamps) == 1:
        return []
    rate = array.channels[0].rate
    rate_hz = rate.hz if rate else np.nan
    # The start that each stamp implies for the first row.
    levels_s = np.array([np.nan if each.time_s is None else each.time_s - each.row / rate_hz for each in stamps])
    gaps = []
    for at, stamp in enumerate(stamps[1:], 1):
        before_s = np.fmax.reduce(levels_s[max(at - _STAMPS_TO_CATCH_UP, 0) : at])
        lasting_s = np.fmin.reduce(levels_s[at : at + _STAMPS_TO_CATCH_UP]) - before_s
        least_s = _SHORTEST_PAUSE_S + _CLOCK_ERROR * (stamp.row - stamps[at - 1].row) / rate_hz
        if stamp.time_s and lasting_s > (0 if stamp.follows_cut else least_s):
            gaps.append(_Gap(stamp.row, round((levels_s[at] - before_s) * rate_hz)))
        elif stamp.follows_cut:
            gaps.append(_Gap(stamp.row, _ROWS_AT_A_CUT))
    if rate and sum(gap.lost for gap in gaps) > MAX_GAPS_S * rate.hz:
        name = printable(array.channels[0].name)
        raise RecordError(f"the pauses in {name} add up to over {MAX_GAPS_S // 3600} h; set input.window_minutes")
    return [gap for gap in gaps if gap.lost and 0 < gap.row < array.rows]


def _with_gaps(array: Array, gaps: list[_Gap]) -> Array:
    if not gaps:
        return array
    channels = [replace(array.channels[0], samples=array.rows + sum(gap.lost for gap in gaps))]
    return replace(
        array, channels=channels, read=partial(_read, array.read, gaps), dtype=np.promote_types(array.dtype, "f4")
    )


def _read_alone(channel: Any, start: int, stop: int) -> NDArray[Any]:
    return np.asarray(channel.read_data(start, stop - start))[:, None]


def _read(read_stored: ReadRows, gaps: list[_Gap], start: int, stop: int) -> NDArray[Any]:
    """The rows, counted with those that were lost."""
    if not gaps:
        return read_stored(start, stop)
    values, shift, first = np.full((stop - start, 1), np.nan), 0, 0
    for end, lost in [*gaps, _Gap(stop, 0)]:
        if (low := max(first, start - shift)) < (high := min(end, stop - shift)):
            values[low + shift - start : high + shift - start] = read_stored(low, high)
        shift, first = shift + lost, end
    return values


@contextmanager
def _scaling_warnings() -> Iterator[list[str]]:
    """Collects the library's warnings. For a scale that it does not know, it only logs one and returns raw counts."""
    warnings: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        warnings.append(printable(record.getMessage()))
        return False

    logger = logging.getLogger("nptdms.scaling")
    logger.addFilter(note)
    try:
        yield warnings
    finally:
        logger.removeFilter(note)
