"""The rows of alarms."""

from dataclasses import dataclass, fields
from typing import Literal, TypeAlias

from sqlalchemy import Connection, select, update

from edgemon.store.tables import alarms
from edgemon.store.values import add_row
from edgemon.support.times import now_utc

# Tells the sensor alarms apart. It is empty for a faulty channel, and for all other kinds.
Cause: TypeAlias = Literal["", "thermometer", "sensor change"]


@dataclass(frozen=True)
class Alarm:
    id: int
    kind: str
    subject: str  # what tells alarms of one kind apart, such as a channel; else empty
    start_utc: str
    end_utc: str | None  # None while it is open
    message: str
    cause: Cause = ""
    acknowledged_utc: str | None = None


def load_alarms(connection: Connection, kind: str | None = None, *, only_open: bool = False) -> list[Alarm]:
    query = select(*(alarms.c[each.name] for each in fields(Alarm))).order_by(alarms.c.id)
    if kind:
        query = query.where(alarms.c.kind == kind)
    if only_open:
        query = query.where(alarms.c.end_utc.is_(None))
    return [Alarm(*row) for row in connection.execute(query)]


def add_alarm(
    connection: Connection, kind: str, subject: str, message: str, start_utc: str, end_utc: str | None, cause: Cause
) -> int:
    values = {"kind": kind, "subject": subject, "message": message, "start_utc": start_utc, "end_utc": end_utc}
    return add_row(connection, alarms, values | {"cause": cause, "raised_utc": now_utc()})


def update_alarm(connection: Connection, alarm_id: int, **values: str | None) -> bool:
    """Change an alarm's columns. Returns whether there is such an alarm."""
    return bool(connection.execute(update(alarms).where(alarms.c.id == alarm_id).values(values)).rowcount)
