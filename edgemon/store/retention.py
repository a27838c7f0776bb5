"""Dropping old diagnostics. Modes, shapes and tracks are kept for ever."""

from sqlalchemy import Connection, text

# Age is the length of the records that were taken since, so that no jump of a clock can drop anything early.
_DROP = """
    UPDATE analyses SET settings = '{}', pole_counts = '{}', timings_s = '{}'
    WHERE timings_s != '{}' AND record_id <= (
        SELECT max(id) FROM (
            SELECT id, sum(duration_s) OVER (ORDER BY id DESC) - duration_s AS age_s FROM records WHERE status = 'done'
        ) WHERE age_s >= :kept_s
    )"""


def drop_old_diagnostics(connection: Connection, kept_days: float) -> int:
    """Returns the number of records that lost theirs."""
    return connection.execute(text(_DROP), {"kept_s": kept_days * 86_400}).rowcount
