"""Summaries for people and for messages, mostly from the public views."""

import json
from typing import Any

from sqlalchemy import Connection, text

# A start in the future comes from a bad clock, and must not hide every later record. The bad clock may be ours.
_TOMORROW = "strftime('%Y-%m-%dT%H:%M:%SZ', 'now', '+1 day')"
NEWEST_FIRST = f"r.start_utc > {_TOMORROW}, r.start_utc DESC, r.id DESC"
# The first in that order, written so that it can use the index.
_LATEST = f"""coalesce(
    (SELECT id FROM records WHERE status = 'done' AND start_utc <= {_TOMORROW} ORDER BY start_utc DESC LIMIT 1),
    (SELECT id FROM records WHERE status = 'done' ORDER BY start_utc DESC LIMIT 1))"""
_RECORD = """SELECT file, start_utc, status, reason, duration_s, modes_found, modes_tracked
             FROM record_log WHERE record_id = :id"""
_DETAILS = """SELECT json_array_length(channels) AS channels, excluded_channels, tones_hz, version
              FROM record_details WHERE record_id = :id"""
_MODES = """SELECT f.name AS mode, m.frequency_hz, m.frequency_std_hz, m.damping_ratio, m.damping_std, t.mac, m.method,
                   m.firm, m.mpc
            FROM modes m LEFT JOIN tracks t ON t.mode_id = m.id LEFT JOIN reference_modes f ON f.id = t.reference_id
            WHERE m.record_id = :id AND (m.method = 'blind' OR f.id IS NOT NULL) ORDER BY m.frequency_hz"""
_HEALTH = "SELECT score, threshold, in_alarm, outside_conditions, level, shape_score FROM health WHERE record_id = :id"
_LEVELS = "SELECT channel, rms, peak, unit FROM vibration_levels WHERE record_id = {}"


def record_counts(connection: Connection, finished_since_utc: str | None = None) -> dict[str, int]:
    """Records by status; with a time, `done` and `failed` count only those finished since."""
    since = "WHERE finished_utc IS NULL OR finished_utc >= :since" if finished_since_utc else ""
    query = f"SELECT status, count(*) FROM records {since} GROUP BY status"
    counts = {row[0]: row[1] for row in connection.execute(text(query), {"since": finished_since_utc})}
    return {status: counts.get(status, 0) for status in ("done", "failed", "waiting", "running")}


def last_record(connection: Connection) -> dict[str, Any] | None:
    query = f"""SELECT file, start_utc, duration_s, modes_found, modes_tracked, score, threshold, level
                FROM record_log LEFT JOIN verdicts USING (record_id) WHERE record_id = {_LATEST}"""
    return next(iter(rows(connection, query)), None)


def bad_channels(connection: Connection) -> list[dict[str, str]]:
    """The channels that were left out of the latest record."""
    query = f"SELECT excluded_channels FROM record_details WHERE record_id = {_LATEST}"
    return list(json.loads(connection.scalar(text(query)) or "[]"))


def latest_levels(connection: Connection) -> list[dict[str, Any]]:
    return rows(connection, _LEVELS.format(_LATEST))


def latest_statuses(connection: Connection, count: int) -> list[str]:
    """The statuses of the files that arrived last and are done or have failed."""
    query = """SELECT status FROM records NOT INDEXED WHERE status IN ('done', 'failed') AND NOT asked_again
               ORDER BY id DESC LIMIT :count"""
    return list(connection.scalars(text(query), {"count": count}))


def latest_failures(connection: Connection) -> list[dict[str, Any]]:
    query = "SELECT file, start_utc, reason FROM record_log WHERE status = 'failed' ORDER BY record_id DESC LIMIT 5"
    return rows(connection, query)


def track_summaries(connection: Connection) -> list[dict[str, Any]]:
    """Each reference mode with its success ratio, and its values in the latest record (None if missed there)."""
    found = f"SELECT mode, frequency_hz, damping_ratio, mac FROM tracked_modes WHERE record_id = {_LATEST}"
    latest = {row["mode"]: row for row in rows(connection, found)}
    missed = dict.fromkeys(("frequency_hz", "damping_ratio", "mac"))
    references = (
        "SELECT mode, reference_frequency_hz, success_ratio FROM success_ratios ORDER BY reference_frequency_hz"
    )
    return [row | latest.get(row["mode"], missed) for row in rows(connection, references)]


def reference_summaries(connection: Connection) -> list[dict[str, Any]]:
    query = """SELECT f.name AS mode, f.state, f.frequency_hz, f.damping_ratio, s.success_ratio, f.source, f.created_utc
               FROM reference_modes f LEFT JOIN success_ratios s ON s.mode = f.name
               WHERE f.state != 'replaced' ORDER BY f.frequency_hz"""
    return rows(connection, query)


def mode_health(connection: Connection, mode: str) -> list[dict[str, Any]]:
    query = """SELECT start_utc, (SELECT frequency_hz FROM tracked_modes WHERE record_id = h.record_id AND mode = :mode)
               AS frequency_hz, score / threshold AS ratio, shape_score, in_alarm FROM health h ORDER BY start_utc"""
    return rows(connection, query, mode=mode)


def proposals(connection: Connection) -> list[str]:
    return list(connection.scalars(text("SELECT name FROM reference_modes WHERE state = 'proposed'")))


def questioned_modes(connection: Connection) -> list[str]:
    """The active references that were pointed out as probably no modes, and have not been found since."""
    query = """SELECT f.name FROM reference_modes f JOIN reference_changes c ON c.name = f.name
               WHERE f.state = 'active' AND c.action = 'questioned' AND c.changed_utc >= coalesce((
                   SELECT finished_utc FROM records
                   WHERE id = (SELECT max(record_id) FROM tracks WHERE reference_id = f.id)), '')"""
    return list(connection.scalars(text(query)))


def unjudged_modes(connection: Connection) -> list[str]:
    """The active references that were added after the baseline was learnt."""
    query = """SELECT name FROM reference_modes WHERE state = 'active' AND EXISTS (SELECT 1 FROM baselines)
               AND id NOT IN (
                   SELECT value FROM json_each((SELECT reference_ids FROM baselines ORDER BY id DESC LIMIT 1)))"""
    return list(connection.scalars(text(query)))


def alarm_log(connection: Connection, *, only_open: bool = False) -> list[dict[str, Any]]:
    return rows(connection, f"SELECT * FROM alarm_log {'WHERE end_utc IS NULL' * only_open} ORDER BY alarm_id")


def alarm_summary(connection: Connection, alarm_id: int) -> dict[str, Any]:
    [alarm] = rows(connection, "SELECT * FROM alarm_log WHERE alarm_id = :id", id=alarm_id)
    return alarm | {"locations": damage_locations(connection, alarm_id)}


def damage_locations(connection: Connection, alarm_id: int) -> list[dict[str, Any]]:
    found = rows(connection, "SELECT * FROM damage_locations WHERE alarm_id = :id ORDER BY rank", id=alarm_id)
    return [
        {key: json.loads(value) if key == "channels" else value for key, value in row.items() if key != "alarm_id"}
        for row in found
    ]


def sensor_corrections(connection: Connection) -> list[dict[str, Any]]:
    found = rows(connection, "SELECT * FROM sensor_corrections ORDER BY from_utc, correction_id")
    return [row | {"reads": json.loads(row["reads"])} for row in found]


def record_summary(connection: Connection, record_id: int) -> dict[str, Any] | None:
    """A record with its details, verdict and modes. None if `record_log` does not list it."""
    for record in rows(connection, _RECORD, id=record_id):
        record |= {"channels": None, "excluded_channels": [], "tones_hz": [], "version": None, "health": None}
        for details in rows(connection, _DETAILS, id=record_id):
            record |= details | {key: json.loads(details[key]) for key in ("excluded_channels", "tones_hz")}
        for health in rows(connection, _HEALTH, id=record_id):
            record["health"] = health | {key: bool(health[key]) for key in ("in_alarm", "outside_conditions")}
        modes = rows(connection, _MODES, id=record_id)
        record["vibration_levels"] = rows(connection, _LEVELS.format(":id"), id=record_id)
        return record | {"modes": [mode | {"firm": mode["firm"] != 0} for mode in modes]}
    return None


def baseline_period(connection: Connection) -> dict[str, Any] | None:
    return next(
        iter(rows(connection, "SELECT from_utc, until_utc, records FROM baselines ORDER BY id DESC LIMIT 1")), None
    )


def rows(connection: Connection, query: str, **parameters: object) -> list[dict[str, Any]]:
    return [dict(row) for row in connection.execute(text(query), parameters).mappings()]
