"""What becomes of a result, from top to bottom. The daemon and the commands all come through here.

Each function is everything that one arrival changes, and runs in one transaction of its caller. What was measured is
stored first; tracks, verdicts and alarms derive from it, and `rebuild` derives them again.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import TypeAlias

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.errors import TooFewRecordsError
from edgemon.monitoring import baseline, duplicates, false_references, messages, tracks
from edgemon.monitoring.alarms import sensor, sensor_change, shock, tracking
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.outcomes import Analysed, Duplicate
from edgemon.monitoring.sensors import changes
from edgemon.monitoring.verdicts import update_verdicts
from edgemon.store import baselines, ledger, results, surveyed, verdicts, windows
from edgemon.store.environment import store_readings
from edgemon.store.imports import store_frequencies
from edgemon.support.blas import one_blas_thread
from edgemon.support.text import printable
from edgemon.support.times import LATEST_UTC, Period, format_utc

ValuesByTime: TypeAlias = Mapping[str, Mapping[str, float]]  # by time, then by the name of a mode or quantity


@dataclass(frozen=True)
class Accepted:
    tracked: tracks.Tracked
    notices: list[Notice]
    judging_fault: str | None  # why the record has no verdict, if the numerics failed
    replaces_earlier: bool  # the record had a result already, and has grown or was analysed again
    reuses_name: bool  # another record was stored under the same file name
    unjudged_from_utc: str | None = None  # for `accept_history`


@one_blas_thread()
def accept_record(
    connection: Connection, record: Analysed, setup_id: int, config: Config, *, is_history: bool = False
) -> Accepted | Duplicate:
    """Store an analysed record, check its sensors, track its modes, judge it, and raise or end alarms.

    `is_history` is for one of many old records. It keeps its earlier verdict until `accept_history` judges them all,
    and says nothing about the present state of the installation.
    """
    earlier = duplicates.earlier_versions(connection, record, config.input.directory)
    if duplicate := duplicates.shorter_copy(record, earlier):
        accept_duplicate(connection, duplicate, setup_id)
        return duplicate
    reuses_name = not earlier and duplicates.has_result(connection, record.entry)

    if is_history:
        verdicts.hand_over(connection, [each.id for each in earlier], record.entry.id)
        ledger.mark_as_history(connection, record.entry)
    _store(connection, record, earlier, setup_id, config)
    sensors, sensor_fault = _check_sensors(connection, record, config)
    tracked = tracks.track_record(
        connection, record.entry, record.start_utc, config.tracking, is_suspect=sensors.is_suspect
    )
    doubts = false_references.point_out(connection, config.tracking)
    changed = _changed_period(record, earlier, sensors.changed_utc)
    judged = _Judged([]) if is_history else _judge(connection, changed, config, may_relearn=bool(sensors.changed_utc))
    alarms = sensor_change.update_alarms(connection, config) if sensors.changed_utc else []
    alarms += shock.update_alarms(connection, record, config)
    alarms += [] if is_history else _check_arrivals(connection, config)
    messages.post_record(connection, record.entry.id, config)
    notices = [*tracked.notices, *doubts, *judged.notices, *alarms]
    unjudged_from_utc = changed.from_utc if is_history else None
    return Accepted(tracked, notices, judged.fault or sensor_fault, bool(earlier), reuses_name, unjudged_from_utc)


@one_blas_thread()
def accept_history(connection: Connection, from_utc: str, config: Config) -> list[Notice]:
    """Judge all records from this time on. The baseline is learnt again if it rests on any of them."""
    ledger.restore_arrivals(connection)
    judged = _judge(connection, Period(from_utc, LATEST_UTC), config, may_relearn=True)
    notices = [Notice(judged.fault, is_warning=True)] if judged.fault else judged.notices
    return notices + _check_arrivals(connection, config)


def accept_duplicate(connection: Connection, duplicate: Duplicate, setup_id: int) -> None:
    """Note a file whose record is stored already, so that it is not taken again."""
    values = {"reason": duplicate.reason, "content_hash": duplicate.content_hash}
    ledger.finish(connection, duplicate.entry, setup_id, status="duplicate", **values)


def accept_failure(
    connection: Connection, entry: ledger.Entry, reason: str, setup_id: int, config: Config, **columns: object
) -> None:
    """Give a file up, until it changes, the settings change, or `edgemon retry` asks for it."""
    ledger.finish(connection, entry, setup_id, status="failed", reason=printable(reason), **columns)
    if entry.window:
        files = (printable(piece.path) for piece in surveyed.pieces_in(connection, entry.window))
        windows.list_files(connection, entry.id, dict.fromkeys(files))
    messages.post_record(connection, entry.id, config)


def accept_frequencies(connection: Connection, file: str, rows: ValuesByTime, config: Config) -> list[Notice]:
    """Store the frequencies of an earlier system, each column as a track, and judge them."""
    columns = tracks.tracks_for_columns(connection, file, rows)
    store_frequencies(connection, file, rows, columns.reference_ids)
    judged = update_verdicts(connection, Period.spanning(rows), config)
    return [*columns.notices, *judged, *baseline.grow_if_due(connection, config)]


def accept_readings(connection: Connection, rows: ValuesByTime, config: Config) -> list[Notice]:
    """Store readings of the environment, and judge the records of their time again."""
    store_readings(connection, rows.items())
    return update_verdicts(connection, Period.spanning(rows), config)


def accept_stored_readings(connection: Connection, changed: Period, config: Config) -> list[Notice]:
    """For the daemon, which stores a file's readings in several steps: judge the records of their time again."""
    return judge_safely(connection, lambda: update_verdicts(connection, changed, config))


def judge_safely(connection: Connection, judge: Callable[[], list[Notice]]) -> list[Notice]:
    """For the daemon, which a failure of the numerics must not stop. It becomes a warning."""
    judged = _guarded(connection, judge)
    return [Notice(judged.fault, is_warning=True)] if judged.fault else judged.notices


def _store(
    connection: Connection, record: Analysed, earlier: list[ledger.Entry], setup_id: int, config: Config
) -> None:
    result = record.result
    results.remove_results(connection, [each.id for each in earlier], f"continued or copied as {record.entry.file}")
    results.add_result(connection, record.entry, setup_id, result, record.content_hash)
    if record.entry.window:
        windows.list_files(connection, record.entry.id, result.files)
        for each in earlier:  # their files live on as the window's, and are no duplicates
            ledger.withdraw(connection, each)
    results.drop_old_diagrams(connection, config.report.recent_records)
    middle = result.start + timedelta(seconds=result.identification.duration_s / 2)
    store_readings(connection, [(format_utc(middle), result.environment)])


@dataclass(frozen=True)
class _Judged:
    notices: list[Notice]
    fault: str | None = None


def _check_sensors(connection: Connection, record: Analysed, config: Config) -> tuple[changes.SensorCheck, str | None]:
    """Find changed sensors, and track the records since then again. The second value says why that failed."""
    try:
        with connection.begin_nested():
            check = changes.check_record(connection, record.start_utc)
            if check.changed_utc:
                tracks.retrack(connection, config.tracking, Period(check.changed_utc, LATEST_UTC), record.entry.id)
            return check, None
    except (ArithmeticError, ValueError) as error:
        return changes.SensorCheck(), f"sensors cannot be checked for changes ({error}); please report it"


def _check_arrivals(connection: Connection, config: Config) -> list[Notice]:
    return [*sensor.update_alarms(connection, config), *tracking.update_alarms(connection, config)]


def _changed_period(record: Analysed, earlier: list[ledger.Entry], corrected_utc: str | None) -> Period:
    """Shapes are newly corrected from `corrected_utc`."""
    changed = Period.spanning([record.start_utc, *(each.start_utc for each in earlier)])
    return Period(min(changed.from_utc, corrected_utc), LATEST_UTC) if corrected_utc else changed


def _judge(connection: Connection, changed: Period, config: Config, *, may_relearn: bool) -> _Judged:
    """Update the verdicts, and learn or extend the baseline if due."""

    def judge() -> list[Notice]:
        stored = baselines.current_baseline(connection) if may_relearn else None
        if stored and changed.from_utc < stored.healthy.period.until_utc:
            return baseline.relearn(connection, config)
        notices = [*update_verdicts(connection, changed, config), *baseline.learn_if_due(connection, config)]
        return [*notices, *baseline.grow_if_due(connection, config)]

    return _guarded(connection, judge)


def _guarded(connection: Connection, judge: Callable[[], list[Notice]]) -> _Judged:
    """If the numerics fail, only this step is undone."""
    try:
        with connection.begin_nested():
            return _Judged(judge())
    except (ArithmeticError, ValueError, TooFewRecordsError) as error:
        return _Judged([], f"records cannot be judged ({error}); try `edgemon baseline` again, and report it")
