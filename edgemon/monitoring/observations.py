"""The stored tracks, levels and readings of some periods, in the form that `diagnosis/` works on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple, TypeAlias

import numpy as np
from sqlalchemy import Connection

from edgemon.config import EnvironmentConfig
from edgemon.diagnosis.climate import DAY_S, MEMORY_S, Series, thermometers_among
from edgemon.diagnosis.observations import Observations
from edgemon.store import environment, levels, tracks
from edgemon.support.arrays import FloatArray, IntArray
from edgemon.support.times import ALL_TIME, LATEST_UTC, Period, shifted, unix_seconds

Readings: TypeAlias = dict[str, Series]  # by quantity


@dataclass(frozen=True)
class ObservedRecords:
    records: Sequence[tracks.RecordTime]  # one for each row of `data`
    data: Observations


class _Loaded(NamedTuple):
    last_utc: str
    record_ids: IntArray
    frequency_hz: FloatArray
    std_hz: FloatArray
    rms: Mapping[str, FloatArray]


def load_observations(
    connection: Connection, periods: Sequence[Period], reference_ids: Sequence[int | None], quantities: Iterable[str]
) -> ObservedRecords:
    """Load the records of these periods, and the readings from as far back as the thermal lags remember."""
    return Observer(connection, reference_ids, list(quantities)).load(periods)


@dataclass
class Observer:
    """For a pass through the years, in which each record is wanted several times. It reads each only once."""

    connection: Connection
    reference_ids: Sequence[int | None]
    quantities: Sequence[str]
    _kept: list[_Loaded] = field(default_factory=list, init=False)

    def load(self, periods: Sequence[Period]) -> ObservedRecords:
        """As `load_observations`. It forgets the records before these periods."""
        around = [Period(shifted(each.from_utc, -MEMORY_S), shifted(each.until_utc, DAY_S)) for each in periods]
        periods = _joined(periods)
        self._kept = [each for each in self._kept if each.last_utc >= periods[0].from_utc]
        records = [record for period in periods for record in self._records_of(period)]
        record_ids, rms = np.array([record.id for record in records], int), dict[str, FloatArray]()
        frequency_hz, std_hz = np.full((2, len(records), len(self.reference_ids)), np.nan)
        for each in self._kept:
            _, rows, own = np.intersect1d(record_ids, each.record_ids, assume_unique=True, return_indices=True)
            frequency_hz[rows], std_hz[rows] = each.frequency_hz[own], each.std_hz[own]
            for name in each.rms if len(rows) else ():
                rms.setdefault(name, np.full(len(records), np.nan, np.float32))[rows] = each.rms[name][own]
        series = environment.load_series(self.connection, self.quantities, *_joined(around))
        times_s = np.array([record.middle_s for record in records], float)
        return ObservedRecords(records, Observations(times_s, frequency_hz, series, std_hz, rms))

    def _records_of(self, period: Period) -> list[tracks.RecordTime]:
        """Those that are not kept yet are read."""
        records = tracks.record_times(self.connection, period)
        is_kept = np.isin(
            [each.id for each in records], np.concatenate([[], *(each.record_ids for each in self._kept)])
        )
        if starts_utc := [each.start_utc for each in compress(records, ~is_kept)]:
            span = Period(min(starts_utc), shifted(max(starts_utc), 1))
            new = [each for each in records if span.from_utc <= each.start_utc < span.until_utc]
            frequencies = tracks.tracked_frequencies(self.connection, span, new, self.reference_ids)
            rms = levels.rms_by_channel(self.connection, span, new)
            self._kept.append(_Loaded(max(starts_utc), np.array([each.id for each in new]), *frequencies, rms))
        return records


def load_readings(connection: Connection, period: Period) -> Readings:
    return environment.load_series(connection, environment.quantities(connection), period)


def reload_readings(connection: Connection, earlier: Readings, from_day: str) -> Readings:
    """Those of all time, of which only those from this day on have changed since the `earlier` ones were loaded."""
    from_utc, readings = f"{from_day}T00:00:00Z", dict(earlier)
    for name, later in load_readings(connection, Period(from_utc, LATEST_UTC)).items():
        times_s, values = earlier.get(name, later)
        kept = times_s < unix_seconds(from_utc)
        readings[name] = np.r_[times_s[kept], later[0]], np.r_[values[kept], later[1]]
    return readings


def load_thermometers(connection: Connection, config: EnvironmentConfig) -> dict[str, Series]:
    """All readings of the quantities that count as temperatures."""
    series = load_readings(connection, ALL_TIME)
    return {name: series[name] for name in thermometers_among(series, config.temperatures)}


def _joined(periods: Sequence[Period]) -> list[Period]:
    """The same time, in order and with no overlap."""
    joined: list[Period] = []
    for period in sorted(periods):
        if joined and period.from_utc <= joined[-1].until_utc:
            joined[-1] = Period(joined[-1].from_utc, max(joined[-1].until_utc, period.until_utc))
        else:
            joined.append(period)
    return joined
