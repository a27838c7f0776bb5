"""Notifications that wait to be sent. They are written with their alarm, so that neither exists without the other."""

import socket
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, func, insert, select, update

from edgemon.config import NotificationsConfig
from edgemon.store.tables import outbox
from edgemon.text import now_utc

_UNSENT = outbox.c.sent_utc.is_(None)


def post(connection: Connection, subject: str, body: str, config: NotificationsConfig) -> None:
    if config.urls or config.urls_file:
        connection.execute(
            insert(outbox).values(created_utc=now_utc(), title=title(subject, config), body=body, delivered_to=[])
        )


def title(subject: str, config: NotificationsConfig) -> str:
    return f"edgemon, {config.site or socket.gethostname()}: {subject}"


def unsent(connection: Connection) -> Sequence[Row[Any]]:
    return connection.execute(select(outbox).where(_UNSENT).order_by(outbox.c.id)).all()


def unsent_count(connection: Connection) -> int:
    return connection.execute(select(func.count()).where(_UNSENT)).scalar_one()


def mark_delivered(connection: Connection, message_id: int, delivered_to: list[str], *, to_all: bool) -> None:
    values = {"delivered_to": delivered_to, "sent_utc": now_utc() if to_all else None}
    connection.execute(update(outbox).where(outbox.c.id == message_id).values(values))
