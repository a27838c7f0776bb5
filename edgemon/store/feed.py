"""What the feed says of a record and of an alarm. Nothing is queued while it is off."""

import json

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.store import outbox
from edgemon.store.queries import rows

_RECORD = """SELECT file, start_utc, status, reason, duration_s, modes_found, modes_tracked
             FROM record_log WHERE record_id = :id"""
_DETAILS = """SELECT json_array_length(channels) AS channels, excluded_channels, tones_hz, version
              FROM record_details WHERE record_id = :id"""
_MODES = """SELECT f.name AS mode, m.frequency_hz, m.frequency_std_hz, m.damping_ratio, m.damping_std, t.mac, m.method
            FROM modes m LEFT JOIN tracks t ON t.mode_id = m.id LEFT JOIN reference_modes f ON f.id = t.reference_id
            WHERE m.record_id = :id AND (m.method = 'blind' OR f.id IS NOT NULL) ORDER BY m.frequency_hz"""
_HEALTH = "SELECT score, threshold, in_alarm, outside_conditions FROM health WHERE record_id = :id"
_DIGITS = 7  # more than any estimate has, and half the bytes


def post_record(connection: Connection, record_id: int, config: Config) -> None:
    """Once it is done or has failed."""
    if not config.mqtt.host:
        return
    for record in rows(connection, _RECORD, id=record_id):
        record |= {"channels": None, "excluded_channels": [], "tones_hz": [], "version": None, "health": None}
        for details in rows(connection, _DETAILS, id=record_id):
            record |= details | {key: json.loads(details[key]) for key in ("excluded_channels", "tones_hz")}
        for health in rows(connection, _HEALTH, id=record_id):
            record["health"] = health | {key: bool(health[key]) for key in ("in_alarm", "outside_conditions")}
        record["modes"] = [
            {key: float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value for key, value in mode.items()}
            for mode in rows(connection, _MODES, id=record_id)
        ]
        outbox.post_to_feed(connection, "record", record, config)


def post_alarm(connection: Connection, alarm_id: int, event: str, config: Config) -> None:
    """With the alarm as it now stands, so that the latest message alone says all."""
    if config.mqtt.host:
        [alarm] = rows(connection, "SELECT * FROM alarm_log WHERE alarm_id = :id", id=alarm_id)
        outbox.post_to_feed(connection, "alarm", {"event": event, "open": alarm["end_utc"] is None, **alarm}, config)
