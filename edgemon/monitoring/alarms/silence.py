"""The silence alarm: no record has arrived for `input.silence_hours`. The daemon's loop keeps the time."""

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.monitoring.alarms import lifecycle
from edgemon.monitoring.notices import Notice
from edgemon.store import arrivals
from edgemon.support.times import now_utc, seconds_since


def seconds_of_silence(connection: Connection) -> float | None:
    """The time since the latest record arrived, by the wall clock, which is all there is across a restart.

    Files that have failed and copies do not count. Until there is a record, it is the time since the first file.
    """
    latest = arrivals.latest_record(connection)
    since_utc = latest.queued_utc if latest else arrivals.first_queued_utc(connection)
    return seconds_since(since_utc) if since_utc else None


def silence_warning(silent_s: float, config: Config) -> str | None:
    """The warning for a logger that has been silent for so long, or None while it is not overdue."""
    hours = config.input.silence_limit_hours
    if not hours or silent_s <= 3600 * hours:
        return None
    return f"the logger is silent: no record for over {hours:g} h; check it and input.directory"


def update_alarms(connection: Connection, warning: str | None, config: Config) -> list[Notice]:
    return lifecycle.set_open(connection, "silence", {"": warning} if warning else {}, now_utc(), config)
