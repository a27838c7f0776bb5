"""Finds the columns of numbers that are times or counters, by their names and their first values."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from edgemon.errors import RecordError
from edgemon.records.channels.units import quantity_of, si_factor, without_unit
from edgemon.records.source import Clock, Context
from edgemon.records.timing.dates import from_seconds
from edgemon.support.arrays import FloatArray
from edgemon.support.channel_names import channel_key
from edgemon.support.text import listed

_TIME_NAME = re.compile(
    r"((rel|relative|abs|absolute|unix|utc|local|sample|elapsed)[ _]?)?"
    r"(times?|timestamps?|datetime|date|seconds|elapsed|epoch|utc|millis|micros|zeit|tempo|temps|tiempo|x_value)(?![a-z])"
)
_CALENDAR_NAMES = {"year", "month", "day", "doy", "hour", "minute", "min", "second", "sec", "millisecond", "msec"}
_DAY_S = 86_400


class _Epoch(NamedTuple):
    """A way to write a date as one number. It is recognised by the range in which the dates of our time lie."""

    title: str
    lowest: float
    highest: float
    unit_s: float
    origin_s: float  # since 1970


_EPOCHS = (
    *(_Epoch("Unix time", 6e8 / unit_s, 3.3e9 / unit_s, unit_s, origin_s=0) for unit_s in (1, 1e-3, 1e-6, 1e-9)),
    _Epoch("LabVIEW time", 3.3e9, 5e9, unit_s=1, origin_s=-2_082_844_800),
    _Epoch("spreadsheet days", 32_000, 70_000, unit_s=_DAY_S, origin_s=-25_569 * _DAY_S),
    _Epoch("MATLAB days", 726_000, 765_000, unit_s=_DAY_S, origin_s=-719_529 * _DAY_S),
)


@dataclass
class TimeColumn:
    """A column of times or a sample counter, with the conversion of its values to `Rows.times`."""

    position: int
    clock: Clock
    unit_s: float = 1.0
    origin_s: float = 0.0
    counter_step: float | None = None  # by which a counter rises from row to row
    _last_value: float | None = None
    _last_count: float = -1.0

    def convert(self, values: FloatArray) -> FloatArray:
        """Converts the next block of values to seconds, or for a counter to a count of samples from 0."""
        values = values.astype(np.float64)
        if self.counter_step is None or not len(values):
            return values * self.unit_s + self.origin_s
        before = values[0] if self._last_value is None else self._last_value
        steps = np.diff(values, prepend=before) / self.counter_step
        # Where a counter wraps round or starts over, no sample is taken to be lost.
        counts = self._last_count + np.cumsum(np.where(steps > 0, steps, 1))
        self._last_value, self._last_count = values[-1], counts[-1]
        return np.asarray(counts)


@dataclass(frozen=True)
class TimeColumns:
    chosen: TimeColumn | None  # the one that times the rows
    not_channels: dict[int, str]  # by position, what each column of times or counts is; the chosen one is among them


def is_time_name(name: str, unit: str, context: Context) -> bool:
    key = channel_key(without_unit(name))
    wanted = context.options.time_column
    return (
        bool(_TIME_NAME.match(key) and quantity_of(unit) in ("time", None))
        or quantity_of(unit) == "time"
        or bool(wanted and channel_key(wanted) in (key, channel_key(name)))
    )


def find_time_columns(
    names: Sequence[str], units: Sequence[str], first_rows: FloatArray, context: Context
) -> TimeColumns:
    """Finds the times and counters among the columns. `first_rows` is (rows, columns)."""
    with np.errstate(invalid="ignore"):  # of signalling NaN
        by_column = np.array(first_rows.T, np.float64, order="C")
    is_whole = np.asarray(np.isfinite(by_column).all(axis=1))
    opening = [
        column if whole else column[np.isfinite(column)] for column, whole in zip(by_column, is_whole, strict=True)
    ]
    # Most columns are ruled out at once, as they often fall.
    often_falls = is_whole & (np.sum(by_column[:, 1:] < by_column[:, :-1], axis=1) > 0.2 * len(first_rows))
    often_falls &= np.sum(by_column[:, 8:] < by_column[:, :-8], axis=1) > 0.02 * len(first_rows)
    keys = [channel_key(without_unit(name)) for name in names]
    counters = (
        at for at in np.flatnonzero(~often_falls).tolist() if _is_counter(opening[at]) or _rises_steadily(opening[at])
    )
    others = dict.fromkeys(counters, "a counter")
    if {"hour", "minute"} <= set(keys):
        others |= {at: "part of a date" for at, key in enumerate(keys) if key in _CALENDAR_NAMES}

    # A column holds times if its name says so. A bare `t` may be a sensor, so it counts only if it rises.
    times = [at for at, name in enumerate(names) if is_time_name(name, units[at], context)]
    times += [at for at in others if re.match(r"t(?![a-z0-9])", keys[at]) and at not in times]
    # Without such a name, a rising column at the start of the row does, if it has fractions or the size of a date.
    leading = itertools.takewhile(others.__contains__, range(len(names)))
    times = times or [at for at in leading if np.any(opening[at] % 1) or _epoch_of(opening[at], None)][:1]
    others |= dict.fromkeys(times, "times")

    wanted = context.options.time_column
    if wanted == "":
        return TimeColumns(None, others)
    if chosen := [at for at in times if wanted and channel_key(wanted) in (keys[at], channel_key(names[at]))]:
        times = chosen[:1]
    # This passes over a column with only the date, which is constant, or only the milliseconds, which wrap round.
    advancing = [at for at in times if len(opening[at]) > 1 and np.ptp(opening[at]) and not _wraps(opening[at])]
    columns = [_time_column(at, names[at], units[at], opening[at], context) for at in advancing or times[:1]]
    if columns:
        _refuse_several_rates(columns, opening)
        return TimeColumns(next((each for each in columns if each.clock.kind in ("utc", "local")), columns[0]), others)
    for at in others:
        if _is_counter(opening[at]):
            step = float(np.median(np.diff(opening[at])))
            return TimeColumns(TimeColumn(at, Clock(names[at] or "the counter", "ticks"), counter_step=step), others)
    return TimeColumns(None, others)


def moment_from_number(value: float) -> datetime | None:
    """The date that a single number stands for, judged by its size, or None."""
    for epoch in _EPOCHS:
        # A lone number of spreadsheet days may as well be seconds since midnight.
        if epoch.lowest < value < epoch.highest and not 0 < value < 100_000:
            moment = from_seconds(value * epoch.unit_s + epoch.origin_s)
            return moment.replace(tzinfo=None if epoch.unit_s == _DAY_S else UTC)
    return None


def _time_column(position: int, name: str, unit: str, values: FloatArray, context: Context) -> TimeColumn:
    """Takes the column's unit from the config, else from the file, else from the size of its values or their steps."""
    label, guesses = name or f"column {position + 1}", context.remarks.guesses
    last_word = re.split(r"[_ /]", name)[-1]
    in_file = next((each for each in (unit, last_word) if quantity_of(each) == "time"), "")
    stated = context.options.time_unit or in_file
    if stated == "ticks" or (not stated and _is_counter(values) and np.median(np.diff(values)) == 1):
        return TimeColumn(position, Clock(label, "ticks"), counter_step=float(np.median(np.diff(values))) or None)
    unit_s = si_factor(stated) if stated else None
    if len(values) and (epoch := _epoch_of(values, unit_s)):
        if epoch.origin_s or not stated:
            guesses.append(f"'{label}' is in {epoch.title}, by its size")
        clock = Clock(label, "local" if epoch.unit_s == _DAY_S else "utc")
        return TimeColumn(position, clock, epoch.unit_s, epoch.origin_s)
    if unit_s is None and len(values) > 1 and 1e-5 < _typical_step(values) < 0.5:
        guesses.append(f"'{label}' is in seconds, by its steps; input.time_unit sets another unit")
        unit_s = 1
    return TimeColumn(position, Clock(label, "seconds" if unit_s else "unknown"), unit_s or 1)


def _epoch_of(values: FloatArray, unit_s: float | None) -> _Epoch | None:
    """The epoch in which the values are dates. If their unit is unknown, their step must be a likely sample period."""
    for epoch in _EPOCHS:
        likely = len(values) < 2 or 2e-6 < _typical_step(values) * epoch.unit_s < 1.1
        if epoch.lowest < values[0] < epoch.highest and (unit_s == epoch.unit_s or (unit_s is None and likely)):
            return epoch
    return None


def _refuse_several_rates(columns: list[TimeColumn], opening: Sequence[FloatArray]) -> None:
    timed = [each for each in columns if each.clock.kind == "seconds"]
    steps = [_typical_step(opening[each.position]) * each.unit_s for each in timed]
    if steps and max(steps) > 1.01 * min(steps):
        raise RecordError(
            f"the time columns {listed(each.clock.name for each in timed)} run at different rates; "
            "name one in input.time_column, and its channels in input.include"
        )


def _typical_step(values: FloatArray) -> float:
    """The median step from row to row. It is measured over a quarter of the rows, so that rounding matters little."""
    lag = max(len(values) // 4, 1)
    return float(np.median(values[lag:] - values[:-lag])) / lag or float(values[-1] - values[0]) / len(values)


def _is_counter(values: FloatArray) -> bool:
    """Whether the values are whole numbers that nearly always rise by the same step."""
    if len(values) < 8 or values[1] % 1 or np.any(values % 1):
        return False
    steps = np.diff(values)
    return bool(np.median(steps) > 0 and np.mean(steps == np.median(steps)) >= 0.85)


def _wraps(values: FloatArray) -> bool:
    """Whether the values fall back by over half their range more than once."""
    return int(np.sum(np.diff(values) < -0.5 * np.ptp(values))) > 1


def _rises_steadily(values: FloatArray) -> bool:
    """Whether the values rise throughout, unlike a vibration, or a dead channel that once changed its level."""
    if len(values) < 16 or np.mean(values[8:] >= values[:-8]) < 0.99:
        return False
    if len(values) >= 500 and np.count_nonzero(np.diff(values)) > 2 and np.all(np.diff(values) >= 0):
        return True
    lag = max(len(values) // 32, 4)
    climbs = values[lag:] - values[:-lag]
    return bool(np.median(climbs) > 0 and np.mean(np.abs(climbs / np.median(climbs) - 1) < 0.2) > 0.8)
