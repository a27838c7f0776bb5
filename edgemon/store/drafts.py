"""A draft of all that derives from the stored modes, which only one connection sees until it is put in place.

It is held in temporary tables that have the names of the real ones, and so hide them from that connection's queries.
Writing to them takes no lock on the database, and SQLite removes their file however the process ends.
"""

from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import Connection

from edgemon.store.environment import DayOfReadings, days_of_readings
from edgemon.store.values import plain_rows

_COPIED = "corrections", "baselines", "shape_baselines", "geometries"
_TRACK = "reference_id, record_id, mode_id, mac, method"
_TRACKS = (
    """CREATE TEMP TABLE tracks
       (reference_id INTEGER, record_id INTEGER, mode_id INTEGER PRIMARY KEY, mac REAL, method TEXT)""",
    "CREATE INDEX temp.ix_draft_tracks ON tracks (record_id)",
    f"INSERT INTO temp.tracks SELECT {_TRACK} FROM main.tracks WHERE method = 'imported'",
)
_KEEP_TRACK = f"INSERT OR IGNORE INTO temp.tracks SELECT {_TRACK} FROM main.tracks WHERE reference_id = ?"
# An id may be given again once its row is gone, so none of these is enough by itself.
_RESULTS = """SELECT id, start_utc, finished_utc, content_hash, (SELECT max(id) FROM modes WHERE record_id = r.id)
              FROM records r WHERE +status = 'done'"""
_DECISIONS = (
    "SELECT max(id) FROM reference_changes",
    "SELECT * FROM main.corrections",
    "SELECT id, created_utc, from_utc, until_utc FROM main.baselines",
    "SELECT content FROM main.geometries",
    "SELECT count(*), max(mode_id) FROM main.tracks WHERE method = 'imported'",
)
_SAME_PLACE = "old.reference_id = new.reference_id AND old.method = new.method"
# The last digits of a MAC depend on how many records were matched together.
_DIFFERENCES = (
    f"""CREATE TEMP TABLE new_tracks AS SELECT new.*, coalesce({_SAME_PLACE}, 0) AS is_known
        FROM temp.tracks new LEFT JOIN main.tracks old ON old.mode_id = new.mode_id
        WHERE NOT coalesce({_SAME_PLACE} AND (old.mac IS new.mac OR abs(old.mac - new.mac) < 1e-9), 0)""",
    """CREATE TEMP TABLE gone_tracks AS SELECT mode_id FROM main.tracks old
       WHERE NOT EXISTS (SELECT 1 FROM temp.tracks WHERE mode_id = old.mode_id)""",
    "DROP TABLE temp.tracks",
)
_CHANGED = f"""CREATE TEMP TABLE changed AS WITH now AS ({_RESULTS})
               SELECT * FROM (SELECT * FROM now EXCEPT SELECT * FROM results_then)
               UNION ALL SELECT * FROM (SELECT * FROM results_then EXCEPT SELECT * FROM now)"""
_UNCHANGED = "record_id NOT IN (SELECT id FROM changed)"
_PUT_IN_PLACE = (
    f"DELETE FROM tracks WHERE mode_id IN (SELECT mode_id FROM gone_tracks) AND {_UNCHANGED}",
    f"""UPDATE tracks SET mac = new.mac FROM new_tracks new
        WHERE new.is_known AND new.{_UNCHANGED} AND tracks.mode_id = new.mode_id""",
    f"INSERT OR REPLACE INTO tracks ({_TRACK}) SELECT {_TRACK} FROM new_tracks WHERE NOT is_known AND {_UNCHANGED}",
    "DELETE FROM verdicts",
    f"INSERT INTO verdicts SELECT * FROM new_verdicts WHERE {_UNCHANGED}",
    *(step for name in _COPIED for step in (f"DELETE FROM {name}", f"INSERT INTO {name} SELECT * FROM new_{name}")),
)


@dataclass(frozen=True)
class Draft:
    """What the database held when the draft was begun."""

    decisions: object
    readings: set[DayOfReadings]


@dataclass(frozen=True)
class Arrivals:
    """What was stored while a draft was made; each in order of time."""

    records_utc: list[str]  # the starts of those that have gained, lost or changed their result
    reading_days: list[str]  # as 2023-03-27


def begin_draft(connection: Connection, kept_reference_ids: Collection[int | None]) -> Draft:
    """It starts without verdicts, and with only the imported tracks and those of these references.

    Foreign keys must be off, and the transaction must last until `finish_draft`.
    """
    for name in (*_COPIED, "verdicts"):
        [(definition,)] = plain_rows(connection, "SELECT sql FROM main.sqlite_master WHERE name = ?", (name,))
        plain_rows(connection, definition.replace("CREATE TABLE", "CREATE TEMP TABLE", 1))
    _run(connection, "INSERT INTO temp.sqlite_sequence SELECT * FROM main.sqlite_sequence")
    _run(connection, *(f"INSERT INTO temp.{name} SELECT * FROM main.{name}" for name in _COPIED), *_TRACKS)
    for key in kept_reference_ids:
        plain_rows(connection, _KEEP_TRACK, (key,))
    _run(connection, f"CREATE TEMP TABLE results_then AS {_RESULTS}")
    return Draft(_decisions(connection), days_of_readings(connection))


def finish_draft(connection: Connection) -> None:
    """Set it aside, so that the connection sees the real tables again. Only the tracks that differ are kept."""
    _run(connection, *_DIFFERENCES)
    for name in (*_COPIED, "verdicts"):
        _run(connection, f"CREATE TEMP TABLE new_{name} AS SELECT * FROM temp.{name}", f"DROP TABLE temp.{name}")


def is_outdated(connection: Connection, draft: Draft) -> bool:
    """Whether the references, the corrections, the baseline, the geometry or the imports have changed since."""
    return _decisions(connection) != draft.decisions


def put_in_place(connection: Connection, draft: Draft) -> Arrivals:
    """For a draft that is not outdated. The records that have arrived since keep their tracks, and have no verdict."""
    _run(connection, _CHANGED, *_PUT_IN_PLACE)
    starts = plain_rows(connection, "SELECT DISTINCT start_utc FROM changed ORDER BY 1")
    days = {each.day for each in days_of_readings(connection) ^ draft.readings}
    return Arrivals([start_utc for (start_utc,) in starts], sorted(days))


def _decisions(connection: Connection) -> object:
    return [plain_rows(connection, query) for query in _DECISIONS]


def _run(connection: Connection, *statements: str) -> None:
    for statement in statements:
        plain_rows(connection, statement)
