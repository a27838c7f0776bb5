"""What people are told after a history has been worked through in silence: only how the alarms now differ."""

from collections.abc import Collection

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.monitoring import messages
from edgemon.monitoring.alarms import lifecycle
from edgemon.store import alarms, ledger
from edgemon.support.times import seconds_since

_PRESENT_S = 7 * 86_400  # an alarm that is open at the end of older records says nothing about today


def open_alarm_ids(connection: Connection) -> set[int]:
    return {alarm.id for alarm in alarms.load_alarms(connection, only_open=True)}


def announce_changes(connection: Connection, announced_ids: Collection[int], config: Config) -> None:
    """`announced_ids` are the alarms that people take to be open.

    The broker always hears of the end of one of those, or a dashboard would show it for ever.
    """
    latest_utc = ledger.latest_start(connection, "done")
    is_present = latest_utc is not None and seconds_since(latest_utc) < _PRESENT_S
    for kind in lifecycle.ALARM_KINDS:
        news = []
        for alarm in alarms.load_alarms(connection, kind):
            if alarm.end_utc and alarm.id in announced_ids:
                event = "withdrawn" if alarm.end_utc == alarm.start_utc else "ended"
                messages.post_alarm(connection, alarm.id, event, config)
                news.append(lifecycle.notice_of(alarm))
            elif is_present and not (alarm.end_utc or alarm.id in announced_ids):
                messages.post_alarm(connection, alarm.id, "raised", config)
                news.append(lifecycle.notice_of(alarm))
        messages.post_notification(connection, kind, news if is_present else [], config)
