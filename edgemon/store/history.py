"""All that is stored over time, as arrays for plotting."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from edgemon.diagnosis.climate import Series, temperature_at
from edgemon.store.baselines import current_baseline
from edgemon.support.arrays import BoolArray, FloatArray, IntArray

METHODS = "blind", "guided", "imported"
_ROWS_PER_STEP = 20_000
_LATEST_UNIT = "SELECT unit FROM levels ORDER BY record_id DESC LIMIT 1"
_RECORDS = f"""SELECT r.id, strftime('%s', r.start_utc) + 0, coalesce(r.duration_s, 0), a.channel_set_id,
                     v.score / v.threshold, coalesce(v.in_alarm, 0), coalesce(v.outside_conditions, 0),
                     v.level IS 'watch', l.median_rms, l.highest_peak, v.shape_score
              FROM records r LEFT JOIN analyses a ON a.record_id = r.id LEFT JOIN verdicts v ON v.record_id = r.id
                   LEFT JOIN levels l ON l.record_id = r.id AND l.unit IS ({_LATEST_UNIT})
              WHERE r.status IN ('done', 'imported') ORDER BY r.start_utc, r.id"""
_EXPECTED = "SELECT record_id, expected_hz FROM verdicts WHERE expected_hz IS NOT NULL"
_MODES = """SELECT m.record_id, coalesce(t.reference_id, 0), (m.method = 'guided') + 2 * (m.method = 'imported'),
                   m.frequency_hz, m.frequency_std_hz, iif(m.method = 'imported', NULL, m.damping_ratio), m.damping_std
            FROM modes m LEFT JOIN tracks t ON t.mode_id = m.id WHERE m.method = 'blind' OR t.mode_id IS NOT NULL"""


@dataclass(frozen=True)
class Estimates:
    """A row for each mode of each record, in order of time. NaN is what was not estimated."""

    record: IntArray  # the row of `History`
    reference: IntArray  # its key; 0 if untracked
    method: IntArray  # the index in METHODS
    frequency_hz: FloatArray
    frequency_std_hz: FloatArray
    damping_ratio: FloatArray
    damping_std: FloatArray

    def __getitem__(self, rows: BoolArray | IntArray) -> "Estimates":
        return Estimates(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class History:
    """A row for each record, analysed or imported, in order of time."""

    start_s: FloatArray
    temperature_c: FloatArray
    score_ratio: FloatArray  # over the threshold
    in_alarm: BoolArray
    outside_conditions: BoolArray
    channels: Sequence[tuple[str, ...]]  # none for an imported record
    estimates: Estimates
    excluded: Mapping[int, Mapping[str, str]]  # reasons, by row and channel
    on_watch: BoolArray
    expected_hz: Mapping[int, FloatArray]  # by the key of the reference; NaN for a record that was not judged
    median_rms: FloatArray  # over the channels; this and the next are NaN for a record in another unit
    highest_peak: FloatArray
    unit: str | None  # of the latest levels
    shape_score: FloatArray  # over its limit


def load_history(connection: Connection, thermometers: Mapping[str, Series]) -> History:
    columns = _columns(connection, _RECORDS, 11)
    ids, start_s, duration_s, set_ids, ratio, in_alarm, outside, watch, rms, peak, shape_score = columns
    row_of = np.full(int(ids.max(initial=0)) + 1, -1)
    row_of[ids.astype(int)] = np.arange(len(ids))
    record_ids, references, methods, *values = _columns(connection, _MODES, 7)
    estimates = Estimates(row_of[record_ids.astype(int)], references.astype(int), methods.astype(int), *values)

    sets = {key: tuple(json.loads(names)) for key, names in connection.exec_driver_sql("SELECT * FROM channel_sets")}
    faults = "SELECT record_id, excluded_channels FROM analyses WHERE excluded_channels != '[]'"
    excluded, parsed = {}, dict[str, dict[str, str]]()
    for record_id, text in connection.exec_driver_sql(faults):
        if text not in parsed:
            parsed[text] = {each["name"]: each["reason"] for each in json.loads(text)}
        excluded[int(row_of[record_id])] = parsed[text]

    return History(
        start_s,
        temperature_at(start_s + duration_s / 2, thermometers),
        ratio,
        in_alarm > 0,
        outside > 0,
        [sets.get(key, ()) for key in set_ids.tolist()],
        estimates[np.argsort(estimates.record, kind="stable")],
        excluded,
        on_watch=watch > 0,
        expected_hz=_expected_hz(connection, row_of, len(ids)),
        median_rms=rms,
        highest_peak=peak,
        unit=connection.exec_driver_sql(_LATEST_UNIT).scalar(),
        shape_score=shape_score,
    )


def _expected_hz(connection: Connection, row_of: IntArray, records: int) -> dict[int, FloatArray]:
    reference_ids = stored.reference_ids if (stored := current_baseline(connection)) else []
    expected_hz = np.full((records, len(reference_ids)), np.nan, np.float32)
    for record_id, packed in connection.exec_driver_sql(_EXPECTED):
        expected_hz[row_of[record_id]] = np.frombuffer(packed, "<f4")
    return dict(zip(reference_ids, expected_hz.T, strict=True))


def _columns(connection: Connection, query: str, count: int) -> FloatArray:
    """A query's columns, with NaN for NULL. It bypasses SQLAlchemy, which takes seconds for a million rows."""
    cursor = connection.connection.cursor()
    cursor.execute(query)
    parts = [np.array(rows, float) for rows in iter(lambda: cursor.fetchmany(_ROWS_PER_STEP), [])]
    return np.concatenate([np.empty((0, count)), *parts]).T
