"""Deriving everything again from the stored modes: in the caller's transaction, or beside a daemon that stores more."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.diagnosis.climate import DAY_S
from edgemon.errors import StoreError
from edgemon.monitoring import baseline, tracks, verdicts
from edgemon.monitoring.alarms import sensor_change, tracking
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.observations import Readings, load_readings, reload_readings
from edgemon.monitoring.sensors import changes
from edgemon.monitoring.shapes.geometry import adopt_geometry
from edgemon.store import corrections, drafts, references
from edgemon.store.sqlite.database import beside_writers, changing
from edgemon.support.blas import one_blas_thread
from edgemon.support.text import counted
from edgemon.support.times import ALL_TIME, Period, shifted

_DRAFTS = 3  # then it locks the others out, so that it is sure to end
_PATIENCE_S = 600.0  # for another writer's transaction, as giving up would waste the draft
_JOINED_WITHIN_S = 40 * DAY_S  # judging a record takes in about so much of what follows it


class _Derived(NamedTuple):
    records: int
    of_baseline: list[Notice]  # none if there was none


class _OutdatedError(Exception):
    """Something that all of a draft rests on has changed."""


@one_blas_thread()
def rebuild(connection: Connection, config: Config, *, with_sensors: bool = False) -> list[Notice]:
    """Derive the tracks, the baseline, the verdicts and their alarms again from the stored modes.

    `with_sensors` begins with the corrections that were found, which a change of the references does not call for.
    """
    return _update_alarms(connection, _derive(connection, config, with_sensors), config)


@one_blas_thread()
def rebuild_beside_writers(config: Config) -> list[Notice]:
    """Adopt the geometry and `rebuild` with the sensors, while others can write.

    All is derived in a draft, from the database as it was at one moment. One short transaction then puts that in place,
    tracks and judges what has arrived since, and only then updates the alarms. So nobody sees a part of the work.
    """
    for _ in range(_DRAFTS):
        with suppress(_OutdatedError):
            return _rebuild_in_a_draft(config)
    with changing(config.storage) as connection:
        return [*adopt_geometry(connection, config, judging=False), *rebuild(connection, config, with_sensors=True)]


def _rebuild_in_a_draft(config: Config) -> list[Notice]:
    with beside_writers(config.storage) as database:
        with database.transaction(write=False) as connection:
            retired = [track.key for track in references.load_tracks(connection) if track.state == "retired"]
            draft = drafts.begin_draft(connection, retired)
            notices = adopt_geometry(connection, config, judging=False)
            derived = _derive(connection, config, with_sensors=True)
            series = load_readings(connection, ALL_TIME)  # now, as years of them take long
            drafts.finish_draft(connection)
        database.pragma("foreign_keys = ON", write=False)
        with database.transaction(patience_s=_PATIENCE_S) as connection:
            if not database.is_in_place():
                raise StoreError(f"database {database.path} was moved or replaced meanwhile; run this again")
            if drafts.is_outdated(connection, draft):
                raise _OutdatedError
            earlier = corrections.load_corrections(connection)
            arrivals = drafts.put_in_place(connection, draft)
            # The arrivals were checked for changed sensors, but perhaps under other corrections.
            if corrections.load_corrections(connection) != earlier and any(
                changes.check_record(connection, start_utc).changed_utc for start_utc in arrivals.records_utc
            ):
                raise _OutdatedError
            _catch_up(connection, arrivals, config)
            series = reload_readings(connection, series, arrivals.reading_days[0]) if arrivals.reading_days else series
            return [*notices, *_update_alarms(connection, derived, config, series)]


def _derive(connection: Connection, config: Config, with_sensors: bool) -> _Derived:
    if with_sensors:
        count = tracks.retrack_records(connection, config.tracking, ALL_TIME, changes.find_again(connection))
    else:
        count = tracks.retrack(connection, config.tracking)
    return _Derived(count, baseline.relearn_without_alarms(connection, config))


def _catch_up(connection: Connection, arrivals: drafts.Arrivals, config: Config) -> None:
    """Track and judge them as if they had come after the draft."""
    for period in _periods(arrivals.records_utc, DAY_S):
        tracks.retrack(connection, config.tracking, period)
    days_utc = [f"{day}T{time}Z" for day in arrivals.reading_days for time in ("00:00:00", "23:59:59")]
    for period in _periods([*arrivals.records_utc, *days_utc], _JOINED_WITHIN_S):
        days = sum(period.from_utc <= each < period.until_utc for each in days_utc[::2])
        # The readings of several days also move the verdicts of a year later; see `update_verdicts`.
        verdicts.judge_again(connection, period, config, readings=days > 0, to_the_end=days > 2)


def _periods(times_utc: Iterable[str], longest_gap_s: float) -> list[Period]:
    """The fewest that hold these times and no longer gap."""
    periods: list[Period] = []
    for time_utc in sorted(times_utc):
        is_near = periods and time_utc < shifted(periods[-1].until_utc, longest_gap_s)
        periods.append(Period(periods.pop().from_utc if is_near else time_utc, shifted(time_utc, 1)))
    return periods


def _update_alarms(
    connection: Connection, derived: _Derived, config: Config, series: Readings | None = None
) -> list[Notice]:
    notices = [
        Notice(f"{counted(derived.records, 'record')} tracked again"),
        *sensor_change.update_alarms(connection, config),
    ]
    if derived.of_baseline:
        notices += [*derived.of_baseline, *verdicts.update_all_alarms(connection, config, series)]
    return [*notices, *tracking.update_alarms(connection, config)]
