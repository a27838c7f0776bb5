"""The ledger of files, which is also the queue. A row goes from `waiting` through `running` to `done` or `failed`."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, insert, select, update

from edgemon.records.options import ReadOptions
from edgemon.records.start import estimated_start, modification_ns
from edgemon.store.tables import records
from edgemon.store.values import now_utc
from edgemon.text import format_utc, printable

_QUEUED = records.c.status.in_(["waiting", "running"])


class Signature(NamedTuple):
    """A file whose signature has not changed is taken to be the same file."""

    size_bytes: int
    modified_ns: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Signature":
        return cls(status.st_size, modification_ns(status))


@dataclass(frozen=True)
class Entry:
    id: int
    path: str
    signature: Signature


def known_files(connection: Connection, setup_id: int) -> dict[str, Signature]:
    """The latest signature of each file that needs no new entry.

    A file that failed under other settings, or another version, is left out: it gets another chance.
    """
    known = {}
    columns = records.c.path, records.c.size_bytes, records.c.modified_ns, records.c.status, records.c.setup_id
    for path, size_bytes, modified_ns, status, setup in connection.execute(select(*columns).order_by(records.c.id)):
        if size_bytes is not None and (status != "failed" or setup == setup_id):
            known[os.fsdecode(path)] = Signature(size_bytes, modified_ns)
    return known


def enqueue(connection: Connection, files: Iterable[tuple[str, Signature]], options: ReadOptions) -> None:
    for path, signature in files:
        connection.execute(delete(records).where(records.c.path == os.fsencode(path), records.c.status == "waiting"))
        start, source = estimated_start(path, signature.modified_ns, options)
        connection.execute(
            insert(records).values(
                path=os.fsencode(path),
                file=printable(path),
                **signature._asdict(),
                status="waiting",
                start_utc=format_utc(start),
                start_source=source,
                queued_utc=now_utc(),
            )
        )


def queue_length(connection: Connection) -> int:
    return connection.execute(select(func.count()).where(_QUEUED)).scalar_one()


def claim_oldest(connection: Connection) -> Entry | None:
    """There is one worker, so a row found `running` was interrupted and is simply taken again."""
    oldest_first = records.c.start_utc, records.c.modified_ns, records.c.path
    row = connection.execute(select(records).where(_QUEUED).order_by(*oldest_first).limit(1)).first()
    if row is None:
        return None
    connection.execute(update(records).where(records.c.id == row.id).values(status="running"))
    return Entry(row.id, os.fsdecode(row.path), Signature(row.size_bytes, row.modified_ns))


def release(connection: Connection, entry: Entry) -> None:
    connection.execute(update(records).where(records.c.id == entry.id).values(status="waiting"))


def withdraw(connection: Connection, entry: Entry) -> None:
    connection.execute(delete(records).where(records.c.id == entry.id))


def finish(connection: Connection, entry: Entry, setup_id: int, **values: object) -> None:
    """Close an entry. It takes the place of the file's earlier failures."""
    connection.execute(delete(records).where(records.c.path == os.fsencode(entry.path), records.c.status == "failed"))
    connection.execute(
        update(records).where(records.c.id == entry.id).values(finished_utc=now_utc(), setup_id=setup_id, **values)
    )
