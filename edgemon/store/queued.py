"""The ledger's waiting and running rows as a queue: its length, its order, and claiming and releasing a row."""

import os
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, and_, case, func, select, update

from edgemon.store.ledger import IS_FILE, Entry, entries_of, starting_in
from edgemon.store.tables import records
from edgemon.support.times import Period

_QUEUED = records.c.status.in_(["waiting", "running"])


class QueuePart(NamedTuple):
    """The rows that start in the period or are to be analysed again; or, if `is_rest`, all the others."""

    period: Period
    is_rest: bool = False


def queued_paths(connection: Connection) -> set[str]:
    return set(map(os.fsdecode, connection.scalars(select(records.c.path).where(_QUEUED))))


def queue_length(connection: Connection) -> int:
    return connection.execute(select(func.count()).where(_QUEUED)).scalar_one()


def oldest_waiting(
    connection: Connection, part: QueuePart, skipped_ids: Collection[int], count: int, *, of_windows: bool | None
) -> list[Entry]:
    """In order of time. `of_windows` asks for windows alone, or if it is False for files alone."""
    query = select(records).where(*_waiting(part, of_windows), records.c.id.not_in(skipped_ids))
    order = records.c.start_utc, records.c.modified_ns, records.c.path
    return entries_of(connection, query.order_by(*order).limit(count))


def count_waiting(connection: Connection, part: QueuePart, *, of_windows: bool | None) -> int:
    return connection.execute(select(func.count()).where(*_waiting(part, of_windows))).scalar_one()


def is_waiting(connection: Connection, entry: Entry) -> bool:
    """Whether the row is still there and waits. The id of a deleted row may be given again."""
    found = entries_of(connection, select(records).where(records.c.id == entry.id, records.c.status == "waiting"))
    return any((each.path, each.signature) == (entry.path, entry.signature) for each in found)


def reset_running(connection: Connection, added_interruptions: int) -> Sequence[str]:
    """Set all running rows back to waiting, and return the names of their files."""
    values = {"status": "waiting", "interruptions": records.c.interruptions + added_interruptions}
    running = records.c.status == "running"
    files = connection.scalars(select(records.c.file).where(running)).all()
    connection.execute(update(records).where(running).values(values))
    return files


def claim_first(
    connection: Connection, skipped_ids: Collection[int], interruptions_per_rank: int, part: QueuePart | None
) -> Entry | None:
    """Mark the first row of the queue as running, and return it.

    Often interrupted files go last, one step for every `interruptions_per_rank`. Otherwise new files go before those
    that are analysed again, and older records before later ones.
    """
    rank = records.c.interruptions // interruptions_per_rank
    order = rank, records.c.asked_again, records.c.start_utc, records.c.modified_ns, records.c.path
    queue = select(records).where(_QUEUED, records.c.id.not_in(skipped_ids), *_in_part(part)).order_by(*order)
    for entry in entries_of(connection, queue.limit(1)):
        claim(connection, entry)
        return entry
    return None


def claim(connection: Connection, entry: Entry) -> None:
    connection.execute(update(records).where(records.c.id == entry.id).values(status="running"))


def claim_files(connection: Connection, count: int, interruptions_per_rank: int, part: QueuePart | None) -> list[Entry]:
    """Mark the oldest waiting files as running, and return them. Those that have had trouble are left to go alone."""
    untroubled = records.c.failed_attempts == 0, records.c.interruptions < interruptions_per_rank
    query = select(records).where(*_waiting(part, of_windows=False), *untroubled)
    entries = entries_of(connection, query.order_by(records.c.start_utc).limit(count))
    connection.execute(update(records).where(records.c.id.in_([each.id for each in entries])).values(status="running"))
    return entries


def earliest_queued_file(connection: Connection) -> str | None:
    """The earliest estimated start among the queued files. It is "" if one has no time in its name."""
    start = case((records.c.start_source == "modified", ""), else_=records.c.start_utc)
    earliest: str | None = connection.scalar(select(func.min(start)).where(_QUEUED, IS_FILE))
    return earliest


def release(connection: Connection, entry: Entry, **values: object) -> None:
    """Put a running entry back in the queue."""
    connection.execute(update(records).where(records.c.id == entry.id).values(status="waiting", **values))


def _waiting(part: QueuePart | None, of_windows: bool | None) -> list[ColumnElement[bool]]:
    kind = [] if of_windows is None else [~IS_FILE if of_windows else IS_FILE]
    return [records.c.status == "waiting", *kind, *_in_part(part)]


def _in_part(part: QueuePart | None) -> list[ColumnElement[bool]]:
    if part is None:
        return []
    within = records.c.asked_again | and_(*starting_in(part.period))
    return [~within if part.is_rest else within]
