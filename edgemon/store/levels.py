"""The rows of vibration levels, which the `vibration_levels` view shows channel by channel."""

import json
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
from sqlalchemy import Connection, insert, update

from edgemon.analysis.results import RecordResult
from edgemon.diagnosis.shocks import PastPeaks
from edgemon.store.tables import levels
from edgemon.store.tracks import RecordTime
from edgemon.support.arrays import FloatArray
from edgemon.support.channel_names import channel_key
from edgemon.support.times import Period

_DIGITS = 4  # so that a record of 114 channels fits one page of the database
_RECORDS_A_STEP = 200
_FROM = """FROM records r CROSS JOIN levels l ON l.record_id = r.id JOIN analyses a ON a.record_id = r.id
           JOIN channel_sets c ON c.id = a.channel_set_id"""
_IN_PERIOD = f"SELECT r.id, c.names, l.channels {_FROM} WHERE r.start_utc >= ? AND r.start_utc < ?"
_BEFORE = f"""SELECT strftime('%s', r.start_utc) + 0, l.is_shock, c.names, l.channels {_FROM}
              WHERE r.start_utc < ? AND l.unit IS ? ORDER BY r.start_utc DESC LIMIT ?"""


def add_levels(connection: Connection, record_id: int, result: RecordResult) -> None:
    if not result.levels:
        return
    channels = [
        level and [float(f"{value:.{_DIGITS}g}") for value in (level.rms, level.peak, level.background)]
        for level in map(result.levels.get, result.identification.channels)
    ]
    connection.execute(
        insert(levels).values(
            record_id=record_id,
            unit=result.unit,
            median_rms=float(np.median([level.rms for level in result.levels.values()])),
            highest_peak=max(level.peak for level in result.levels.values()),
            channels=json.dumps(channels, separators=(",", ":")),
        )
    )


def mark_shock(connection: Connection, record_id: int) -> None:
    connection.execute(update(levels).where(levels.c.record_id == record_id).values(is_shock=True))


def rms_by_channel(connection: Connection, period: Period, times: Sequence[RecordTime]) -> dict[str, FloatArray]:
    """By `channel_key`, with a value for each of the period's `times`; NaN where it is unknown."""
    row_of, keys = {record.id: at for at, record in enumerate(times)}, _Keys()
    by_set: dict[str, FloatArray] = {}
    for part in connection.exec_driver_sql(_IN_PERIOD, tuple(period)).partitions(_RECORDS_A_STEP):
        for names, group in groupby(part, itemgetter(1)):
            record_ids, _, channels = zip(*group, strict=True)
            if names not in by_set:
                by_set[names] = np.full((len(times), len(keys[names])), np.nan, np.float32)
            by_set[names][[row_of[each] for each in record_ids]] = _rms_in(channels, len(keys[names]))
    found: dict[str, FloatArray] = {}
    for names, rms in by_set.items():
        for key, values in zip(keys[names], rms.T, strict=True):
            if not np.isnan(values).all():
                found[key] = np.fmax(found.get(key, values), values)
    return found


def past_peaks(
    connection: Connection, before_utc: str, channels: Sequence[str], unit: str | None, count: int
) -> PastPeaks:
    """Of these channels, in at most so many of the latest records that have this unit."""
    wanted, keys, unknown = list(map(channel_key, channels)), _Keys(), [np.nan] * 3
    heads: list[tuple[Any, Any]] = []
    values = []
    for time_s, is_shock, names, stored in connection.exec_driver_sql(_BEFORE, (before_utc, unit, count)):
        by_key = dict(zip(keys[names], json.loads(stored), strict=True))
        heads.append((time_s, is_shock))
        values.append(np.array([by_key.get(key) or unknown for key in wanted], np.float32))
    times_s, was_shock = np.array(heads, float).reshape(-1, 2).T
    _, peak, background = np.moveaxis(np.array(values).reshape(-1, len(wanted), 3), 2, 0)
    return PastPeaks(times_s, peak, background, was_shock > 0)


def _rms_in(records: Sequence[str], channels: int) -> FloatArray:
    """The first of each channel's three values. A verdict needs those of a thousand records, and `json` parses all."""
    lines = [each.replace("null", "nan,,").replace("[", "") for each in records]
    return np.loadtxt(lines, np.float32, comments=None, delimiter=",", usecols=range(0, 3 * channels, 3), ndmin=2)


class _Keys(dict[str, list[str]]):
    """The keys of a channel set's names, worked out once."""

    def __missing__(self, names: str) -> list[str]:
        return self.setdefault(names, list(map(channel_key, json.loads(names))))
