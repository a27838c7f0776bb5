"""Summaries for people, read through the public views."""

from typing import Any

from sqlalchemy import Connection, text


def record_counts(connection: Connection, finished_since_utc: str | None = None) -> dict[str, int]:
    """Records by status; with a time, `done` and `failed` count only those finished since."""
    query = """SELECT status, count(*) FROM record_log
               WHERE :since IS NULL OR finished_utc IS NULL OR finished_utc >= :since GROUP BY status"""
    counts = {row[0]: row[1] for row in connection.execute(text(query), {"since": finished_since_utc})}
    return {status: counts.get(status, 0) for status in ("done", "failed", "waiting", "running")}


def last_record(connection: Connection) -> dict[str, Any] | None:
    query = """SELECT file, start_utc, duration_s, modes_found, modes_tracked FROM record_log
               WHERE status = 'done' ORDER BY start_utc DESC LIMIT 1"""
    return next(iter(_rows(connection, query)), None)


def latest_failures(connection: Connection) -> list[dict[str, Any]]:
    query = "SELECT file, start_utc, reason FROM record_log WHERE status = 'failed' ORDER BY record_id DESC LIMIT 5"
    return _rows(connection, query)


def track_summaries(connection: Connection) -> list[dict[str, Any]]:
    """Each reference mode with its success ratio, and its values in the latest record (None if missed there)."""
    query = """SELECT s.mode, s.reference_frequency_hz, s.success_ratio, t.frequency_hz, t.damping_ratio, t.mac
               FROM success_ratios s LEFT JOIN (
                   SELECT * FROM tracked_modes WHERE record_id =
                       (SELECT record_id FROM record_log WHERE status = 'done' ORDER BY start_utc DESC LIMIT 1)
               ) t USING (mode) ORDER BY s.reference_frequency_hz"""
    return _rows(connection, query)


def _rows(connection: Connection, query: str) -> list[dict[str, Any]]:
    return [dict(row) for row in connection.execute(text(query)).mappings()]
