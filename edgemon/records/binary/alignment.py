"""Lines up arrays that start or end at different times."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from edgemon.errors import RecordError
from edgemon.records.binary.arrays import Array
from edgemon.records.limits import MAX_GAPS_S, check_values
from edgemon.records.source import Context
from edgemon.support.text import listed, printable

_LONGEST_RAGGED_S = 86_400  # a day's file may hold the end of one channel right before the start of the next


@dataclass
class Columns:
    """The chosen columns of one array."""

    array: Array
    positions: list[int] = field(default_factory=list)
    lead: int = 0  # the array's rows before the record's start; negative if it starts late

    @property
    def ends(self) -> list[int]:
        return [(self.array.channels[at].samples or 0) - self.lead for at in self.positions]


class Extent(NamedTuple):
    rows: int
    start: datetime | None
    elapsed_s: float | None = None  # as `Stream.elapsed_s`


def align_record(columns: list[Columns], context: Context) -> Extent:
    """Sets each array's `lead`. The record has the median of their starts, and the length that keeps most values."""
    starts = _sorted_starts(columns)
    common = starts[len(starts) // 2] if starts else None
    for each in columns:
        rate = each.array.channels[0].rate
        if rate and (apart_s := _seconds_before(each.array.start, common)):
            each.lead = round(apart_s * rate.hz)
            if abs(apart_s) > MAX_GAPS_S or not -0.9 * each.array.rows < each.lead < 0.9 * each.array.rows:
                raise _not_the_same_time(each.array, apart_s)
    lengths = np.sort([end for each in columns for end in each.ends])
    rows = int(lengths[np.argmax(lengths * np.arange(len(lengths), 0, -1))])
    check_values(rows * len(lengths))
    _refuse_no_rows(rows, context)
    if rows < 0.9 * lengths[-1]:
        short = [each.array.channels[at].name for each in columns for at in each.positions if each.array.rows <= rows]
        context.remarks.warnings.append(f"the record ends where {printable(listed(short)) or 'some channels'} end")
    return Extent(rows, common)


def align_excerpt(columns: list[Columns], context: Context) -> Extent:
    """Sets each array's `lead`. The excerpt lasts from the first sample to the last, as others fill its ends."""
    earliest = next(iter(_sorted_starts(columns)), None)
    stated = next((each.array.channels[0].rate for each in columns if each.array.channels[0].rate), None)
    rate_hz = stated.hz if stated else context.options.sample_rate_hz
    first_s = 0.0
    if rate_hz:
        late_s = [
            (each.array.rows_before or 0) / rate_hz - _seconds_before(each.array.start, earliest) for each in columns
        ]
        first_s = min(late_s)
        for each, own_s in zip(columns, late_s, strict=True):
            if own_s - first_s > _LONGEST_RAGGED_S:
                raise _not_the_same_time(each.array, own_s - first_s)
            each.lead = round((first_s - own_s) * rate_hz)
    ends = {end for each in columns for end in each.ends}
    context.remarks.is_ragged = len(ends) > 1 or any(each.lead for each in columns)
    _refuse_no_rows(max(ends), context)
    if earliest:
        return Extent(max(ends), earliest + timedelta(seconds=first_s))
    return Extent(max(ends), None, None if columns[0].array.rows_before is None else first_s)


def _sorted_starts(columns: list[Columns]) -> list[datetime]:
    starts = (each.array.start for each in columns if each.array.start)
    return sorted(starts, key=lambda start: start.replace(tzinfo=start.tzinfo or UTC))


def _seconds_before(start: datetime | None, other: datetime | None) -> float:
    """It is 0 unless both are known, and either both have a zone or neither has."""
    return (other - start).total_seconds() if start and other and bool(start.tzinfo) == bool(other.tzinfo) else 0.0


def _not_the_same_time(array: Array, apart_s: float) -> RecordError:
    channel = array.channels[0]
    return RecordError(
        f"the channels do not cover the same time: {printable(channel.group + '/' * bool(channel.group))}"
        f"{printable(channel.name)} starts {abs(apart_s):g} s from the others; choose with input.include"
    )


def _refuse_no_rows(rows: int, context: Context) -> None:
    if rows <= 0:
        cut = context.remarks.cut_short
        raise RecordError(
            f"the file is cut short ({cut}) before its first sample" if cut else "the file has no samples"
        )
