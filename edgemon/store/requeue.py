"""Putting records back in the queue."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Row, bindparam, insert, select, update

from edgemon.store.ledger import QUEUED, is_unchanged
from edgemon.store.tables import records

_KEPT_COLUMNS = "path", "file", "size_bytes", "modified_ns", "queued_utc"


@dataclass(frozen=True)
class Requeued:
    queued: int
    gone: int  # their files have changed, or left the inbox


def requeue(connection: Connection, inbox: Path, period: tuple[str, str] | None) -> Requeued:
    """Failed records; or, with a period (from, before), all that start in it. A result stays until it is replaced."""
    wanted = select(records).where(records.c.status.in_(["failed", "done"] if period else ["failed"]))
    if period:
        wanted = wanted.where(records.c.start_utc >= period[0], records.c.start_utc < period[1])
    queued_paths = set(connection.scalars(select(records.c.path).where(QUEUED)))
    failed, done, gone = [], [], 0
    for row in connection.execute(wanted.order_by(records.c.status.desc())).all():
        file = _file_in_inbox(connection, row, inbox)
        if file is None:
            gone += 1
        elif file.path not in queued_paths:
            queued_paths.add(file.path)
            if row.status == "failed":
                failed.append({"failed_id": row.id})
            else:
                timing = {"start_utc": row.start_utc, "start_source": row.start_source}
                done.append({name: getattr(file, name) for name in _KEPT_COLUMNS} | timing)
    if failed:
        afresh = {"status": "waiting", "reason": None, "failed_attempts": 0, "finished_utc": None}
        connection.execute(update(records).where(records.c.id == bindparam("failed_id")).values(afresh), failed)
    if done:
        connection.execute(insert(records).values(status="waiting", asked_again=True), done)
    return Requeued(len(failed) + len(done), gone)


def _file_in_inbox(connection: Connection, row: Row[Any], inbox: Path) -> Row[Any] | None:
    """The row itself, or that of a copy."""
    if is_unchanged(row, inbox):
        return row
    if row.content_hash is None:
        return None
    copies = connection.execute(select(records).where(records.c.content_hash == row.content_hash)).all()
    return next((each for each in copies if is_unchanged(each, inbox)), None)
