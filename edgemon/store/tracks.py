"""The rows of tracks, which tie a record's mode to a reference. They can be rebuilt from the stored modes."""

from collections.abc import Callable, Collection, Sequence
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import Connection, delete, func, select

from edgemon.store.ledger import starting_in
from edgemon.store.tables import modes, records, tracks
from edgemon.store.values import plain_columns, plain_rows
from edgemon.support.arrays import FloatArray
from edgemon.support.times import Period

_ROWS_AN_INSERT = 150
_RECORDS = """SELECT id, start_utc, strftime('%s', start_utc) + coalesce(duration_s, 0) / 2 AS middle_s FROM records
              WHERE start_utc >= ? AND start_utc < ? AND +status IN ('done', 'imported') ORDER BY middle_s, id"""
_FREQUENCIES = """SELECT r.id, t.reference_id, m.frequency_hz, coalesce(m.frequency_std_hz, 0)
                  FROM records r CROSS JOIN tracks t ON t.record_id = r.id CROSS JOIN modes m ON m.id = t.mode_id
                  WHERE r.start_utc >= ? AND r.start_utc < ?"""
_SIGHTINGS = """SELECT strftime('%s', r.start_utc) + 0,
                       (SELECT group_concat(reference_id) FROM tracks WHERE record_id = r.id)
                FROM analyses a CROSS JOIN records r ON r.id = a.record_id
                WHERE NOT r.asked_again ORDER BY a.record_id DESC LIMIT ?"""
_LAST_FIND = """SELECT r.start_utc, r.finished_utc, m.frequency_hz, coalesce(json_extract(a.band_hz, '$[1]'), 1e9)
                FROM tracks t CROSS JOIN records r ON r.id = t.record_id CROSS JOIN analyses a ON a.record_id = r.id
                     CROSS JOIN modes m ON m.id = t.mode_id
                WHERE t.reference_id = ? AND NOT r.asked_again ORDER BY t.record_id DESC LIMIT 1"""


class TrackRow(NamedTuple):
    reference_id: int | None
    record_id: int
    mode_id: int
    mac: float | None
    method: Literal["blind", "guided", "imported"]


class Find(NamedTuple):
    reference_id: int
    frequency_hz: float


class Sighting(NamedTuple):
    """The tracks that a record continued."""

    start_s: float
    reference_ids: frozenset[int]


class LastFind(NamedTuple):
    start_utc: str
    finished_utc: str
    frequency_hz: float
    highest_hz: float  # that was searched in its record


class RecordTime(NamedTuple):
    id: int
    start_utc: str
    middle_s: float  # Unix time


def add_rows(connection: Connection, rows: Sequence[tuple[int | None, int, int, float | None, str]]) -> None:
    """Each has the fields of a `TrackRow`."""
    for first in range(0, len(rows), _ROWS_AN_INSERT):
        part = rows[first : first + _ROWS_AN_INSERT]
        values = ",".join(["(?,?,?,?,?)"] * len(part))
        plain_rows(connection, f"INSERT INTO tracks ({','.join(TrackRow._fields)}) VALUES {values}", [*chain(*part)])


def rows_of(connection: Connection, record_id: int) -> list[TrackRow]:
    query = select(*(tracks.c[name] for name in TrackRow._fields)).where(tracks.c.record_id == record_id)
    return [TrackRow(*row) for row in connection.execute(query)]


def delete_rows_except(connection: Connection, kept_reference_ids: Collection[int | None], period: Period) -> None:
    """Delete the period's rows of all other references. Imported rows stay too, as nothing could rebuild them."""
    others = tracks.c.reference_id.not_in(kept_reference_ids)
    within = tracks.c.record_id.in_(select(records.c.id).where(*starting_in(period)))
    connection.execute(delete(tracks).where(tracks.c.method != "imported", others, within))


def mode_ids_of(connection: Connection, reference_ids: Collection[int | None]) -> set[int]:
    return set(connection.scalars(select(tracks.c.mode_id).where(tracks.c.reference_id.in_(reference_ids))))


def count_unguided(connection: Connection, reference_id: int | None) -> int:
    query = select(func.count()).where(tracks.c.reference_id == reference_id, tracks.c.method != "guided")
    return connection.execute(query).scalar_one()


def was_firm(connection: Connection, reference_id: int | None) -> bool:
    """Whether any mode of this track is known to be firm."""
    query = select(tracks.c.mode_id).join(modes).where(tracks.c.reference_id == reference_id, modes.c.firm)
    return connection.scalar(query.order_by(tracks.c.record_id.desc()).limit(1)) is not None


def share_a_record(connection: Connection, reference_id: int | None, other_id: int | None) -> bool:
    theirs = select(tracks.c.record_id).where(tracks.c.reference_id == other_id)
    both = select(tracks.c.record_id).where(tracks.c.reference_id == reference_id, tracks.c.record_id.in_(theirs))
    return connection.scalar(both.limit(1)) is not None


def latest_finds(connection: Connection, until_utc: str, record_count: int) -> list[Find]:
    """The tracked modes of the last analysed records up to and including that time, oldest first."""
    earlier = select(records.c.id).where(records.c.status == "done", records.c.start_utc <= until_utc)
    record_ids = connection.scalars(earlier.order_by(records.c.start_utc.desc()).limit(record_count)).all()
    found = select(tracks.c.reference_id, modes.c.frequency_hz).join(modes, modes.c.id == tracks.c.mode_id)
    return [
        Find(*row)
        for record_id in reversed(record_ids)
        for row in connection.execute(found.where(tracks.c.record_id == record_id))
    ]


def sightings(
    connection: Connection, most: int, enough: Callable[[Sequence[Sighting]], bool] = lambda found: False
) -> list[Sighting]:
    """Of the records that arrived last, the very last first. Those in which nothing was tracked are left out."""
    found: list[Sighting] = []
    with connection.exec_driver_sql(_SIGHTINGS, (most,)) as rows:
        for start_s, ids in rows:
            found += [Sighting(start_s, frozenset(map(int, ids.split(","))))] if ids else []
            if enough(found):
                break
    return found


def last_find(connection: Connection, reference_id: int | None) -> LastFind | None:
    row = connection.exec_driver_sql(_LAST_FIND, (reference_id,)).first()
    return LastFind(*row) if row else None


def count_entries(connection: Connection, period: Period, reference_ids: Collection[int]) -> int:
    query = select(func.count()).select_from(tracks.join(records)).where(*starting_in(period))
    return connection.execute(query.where(tracks.c.reference_id.in_(reference_ids))).scalar_one()


def record_times(connection: Connection, period: Period) -> list[RecordTime]:
    """The analysed and imported records that start in the period, in order of their middles."""
    return [RecordTime(*row) for row in plain_rows(connection, _RECORDS, period)]


def count_records(connection: Connection, period: Period) -> int:
    return int(connection.exec_driver_sql(f"SELECT count(*) FROM ({_RECORDS})", tuple(period)).scalar_one())


def tracked_frequencies(
    connection: Connection, period: Period, times: Sequence[RecordTime], reference_ids: Sequence[int | None]
) -> tuple[FloatArray, FloatArray]:
    """The values and their standard deviations, each (records, references) in Hz, and NaN where unknown.

    `times` are the period's `record_times`.
    """
    frequency_hz, std_hz = np.full((2, len(times), len(reference_ids)), np.nan)
    record_ids = np.array([record.id for record in times], int)
    order = np.argsort(record_ids)
    ids, keys, values, deviations = plain_columns(connection, _FREQUENCIES, period)
    rows = order[np.searchsorted(record_ids, ids, sorter=order)]
    for column, key in enumerate(reference_ids):
        own = np.flatnonzero(keys == key)
        frequency_hz[rows[own], column], std_hz[rows[own], column] = values[own], deviations[own]
    std_hz[std_hz == 0] = np.nan
    return frequency_hz, std_hz
