"""Raising, ending and acknowledging an alarm of any kind, with the messages that go out."""

from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias, get_args

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.errors import StoreError
from edgemon.monitoring import messages
from edgemon.monitoring.notices import Notice
from edgemon.store import alarms
from edgemon.store.alarms import Alarm, Cause
from edgemon.store.placements import StoredPlacement, save_placement
from edgemon.support.times import LATEST_UTC, now_utc, shifted

AlarmKind: TypeAlias = Literal["damage", "change", "shock", "sensor", "silence", "tracking"]
ALARM_KINDS: tuple[AlarmKind, ...] = get_args(AlarmKind)


def set_open(
    connection: Connection,
    kind: AlarmKind,
    wanted: Mapping[str, str],
    time_utc: str,
    config: Config,
    *,
    among: Iterable[Alarm] | None = None,
) -> list[Notice]:
    """Make these the open alarms of their kind: raise those that are new, and end all others, at `time_utc`.

    `wanted` holds a message for each subject, such as a channel. A kind that has only one alarm uses the subject "".
    One notification tells of all that change. If `among` is given, only those open alarms are ended.
    """
    among = alarms.load_alarms(connection, kind, only_open=True) if among is None else among
    already = {alarm.subject: alarm for alarm in among}
    notices = [end_alarm(connection, each, time_utc, config) for each in already.values() if each.subject not in wanted]
    notices += [
        raise_alarm(connection, kind, subject, message, config, start_utc=time_utc)
        for subject, message in wanted.items()
        if subject not in already
    ]
    messages.post_notification(connection, kind, notices, config)
    return notices


def raise_alarm(
    connection: Connection,
    kind: AlarmKind,
    subject: str,
    message: str,
    config: Config,
    *,
    start_utc: str,
    end_utc: str | None = None,
    cause: Cause = "",
    placement: StoredPlacement | None = None,
) -> Notice:
    """Store a new alarm. `end_utc` is given for one that was over before it was found."""
    alarm_id = alarms.add_alarm(connection, kind, subject, message, start_utc, end_utc, cause)
    if placement:
        save_placement(connection, alarm_id, placement)
    messages.post_alarm(connection, alarm_id, "past" if end_utc else "raised", config)
    when = f"from {start_utc} to {end_utc}" if end_utc else f"since {start_utc}"
    return Notice(f"ALARM {alarm_id} ({kind}) {when}: {message}", is_alarm=True)


def notice_of(alarm: Alarm) -> Notice:
    """How it stands now."""
    if alarm.end_utc:
        return Notice(f"{_label(alarm)} has ended")
    return Notice(f"ALARM {alarm.id} ({alarm.kind}) since {alarm.start_utc}: {alarm.message}", is_alarm=True)


def end_alarm(connection: Connection, alarm: Alarm, end_utc: str, config: Config) -> Notice:
    alarms.update_alarm(connection, alarm.id, end_utc=end_utc)
    messages.post_alarm(connection, alarm.id, "ended", config)
    return Notice(f"{_label(alarm)} has ended")


def reopen_alarm(connection: Connection, alarm: Alarm, config: Config) -> Notice:
    alarms.update_alarm(connection, alarm.id, end_utc=None)
    messages.post_alarm(connection, alarm.id, "reopened", config)
    return Notice(f"ALARM {alarm.id} ({alarm.kind}) is open again: {alarm.message}", is_alarm=True)


def revise_alarm(connection: Connection, old: Alarm, new: Alarm, config: Config) -> list[Notice]:
    """Store other times or words for an alarm, which may end or reopen it."""
    if new == old:
        return []
    alarms.update_alarm(connection, new.id, start_utc=new.start_utc, end_utc=new.end_utc, message=new.message)
    if old.end_utc is None and new.end_utc:
        return [end_alarm(connection, new, new.end_utc, config)]
    if old.end_utc and new.end_utc is None:
        return [reopen_alarm(connection, new, config)]
    messages.post_alarm(connection, new.id, "revised", config)
    return []


def overlaps(alarm: Alarm, start_utc: str, end_utc: str | None) -> bool:
    return alarm.start_utc < (end_utc or LATEST_UTC) and start_utc < (alarm.end_utc or LATEST_UTC)


def withdraw_alarm(connection: Connection, alarm: Alarm, config: Config) -> Notice:
    """End an alarm at its own start, because its records have since been judged healthy."""
    alarms.update_alarm(connection, alarm.id, end_utc=alarm.start_utc)
    messages.post_alarm(connection, alarm.id, "withdrawn", config)
    return Notice(f"{_label(alarm)} is withdrawn, as the records are now judged healthy")


def acknowledge(connection: Connection, alarm_id: int, note: str | None, config: Config) -> None:
    """Mark an alarm as seen. It stays open for as long as its cause lasts, but a sensor's change is then dealt with."""
    if not alarms.update_alarm(connection, alarm_id, acknowledged_utc=now_utc(), note=note):
        raise StoreError(f"there is no alarm {alarm_id}; `edgemon alarm list` shows them")
    messages.post_alarm(connection, alarm_id, "acknowledged", config)
    for alarm in alarms.load_alarms(connection, "sensor", only_open=True):
        if alarm.id == alarm_id and alarm.cause == "sensor change":
            end_alarm(connection, alarm, max(now_utc(), shifted(alarm.start_utc, 1)), config)


def _label(alarm: Alarm) -> str:
    return f"alarm {alarm.id} ({' '.join(filter(None, (alarm.kind, alarm.subject)))})"
