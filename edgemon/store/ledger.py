"""The ledger: a row for each version of a file in the inbox. `queued` works off those that wait.

A row goes from `waiting` through `running` to `done`, `failed` or `duplicate`. With windows, a window
has a row too, and a file loses its own once it has been surveyed.
"""

import itertools
import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    bindparam,
    delete,
    func,
    insert,
    select,
    update,
)

from edgemon.records.windows.pieces import Span
from edgemon.store.tables import records, setups
from edgemon.store.values import shared_id
from edgemon.support.text import printable
from edgemon.support.times import EARLIEST_UTC, LATEST_UTC, Period, now_utc, utc_at

IS_FILE = records.c.window_from_s.is_(None)


class Signature(NamedTuple):
    """A file whose signature has not changed is taken to be the same file."""

    size_bytes: int
    modified_ns: int


class NewFile(NamedTuple):
    path: str
    signature: Signature
    start_utc: str
    start_source: str


@dataclass(frozen=True)
class Entry:
    """A row of the ledger; `tables.records` explains the columns."""

    id: int
    path: str
    file: str
    signature: Signature
    status: str
    start_utc: str  # an estimate until the file is analysed
    start_source: str
    duration_s: float  # 0 until then
    queued_utc: str
    failed_attempts: int
    asked_again: bool
    content_hash: bytes | None
    opening_hash: bytes | None
    window: Span | None = None  # if it is no file
    channel_seconds: float | None = None
    to_be_replaced: bool = False


def add_setup(connection: Connection, description: object) -> int:
    """Store a description of the settings, unless it is known, and return its id."""
    return shared_id(connection, setups.c.description, description)


def known_files(connection: Connection, setup_id: int) -> Iterator[Sequence[Any]]:
    """Batches of (path in bytes, size, modification time), but for files that failed under another setup.

    Of the rows of one path, the last counts.
    """
    in_ledger = """SELECT path, size_bytes, modified_ns FROM records WHERE window_from_s IS NULL
                   AND size_bytes IS NOT NULL AND (status != 'failed' OR setup_id = ?) ORDER BY id"""
    yield from connection.exec_driver_sql(in_ledger, (setup_id,)).partitions(1000)
    yield from connection.exec_driver_sql("SELECT path, size_bytes, modified_ns FROM surveyed_files").partitions(1000)


def known_as(connection: Connection, path: str, setup_id: int) -> Signature | None:
    """What `known_files` would give for this path."""
    query = """SELECT size_bytes, modified_ns, 1 AS is_surveyed, id FROM surveyed_files WHERE path = :path UNION ALL
               SELECT size_bytes, modified_ns, 0, id FROM records WHERE path = :path AND size_bytes IS NOT NULL
               AND (status != 'failed' OR setup_id = :setup) ORDER BY is_surveyed DESC, id DESC LIMIT 1"""
    row = connection.exec_driver_sql(query, {"path": os.fsencode(path), "setup": setup_id}).first()
    return Signature(row.size_bytes, row.modified_ns) if row else None


def with_path(connection: Connection, path: str) -> list[Entry]:
    return entries_of(connection, select(records).where(records.c.path == os.fsencode(path)))


def with_content(connection: Connection, content_hash: bytes) -> list[Entry]:
    return entries_of(connection, select(records).where(records.c.content_hash == content_hash))


def with_opening(connection: Connection, opening_hash: bytes) -> list[Entry]:
    return entries_of(connection, select(records).where(records.c.opening_hash == opening_hash))


def with_status(connection: Connection, statuses: Collection[str], period: Period | None) -> list[Entry]:
    """The entries with one of these statuses that start in the period; the failed ones first, each oldest first."""
    query = select(records).where(records.c.status.in_(statuses), *starting_in(period))
    return entries_of(connection, query.order_by(records.c.status.desc(), records.c.start_utc))


def starting_in(period: Period | None) -> list[ColumnElement[bool]]:
    return [records.c.start_utc >= period.from_utc, records.c.start_utc < period.until_utc] if period else []


def latest_start(connection: Connection, status: str) -> str | None:
    latest: str | None = connection.scalar(select(func.max(records.c.start_utc)).where(records.c.status == status))
    return latest


def add_waiting(connection: Connection, files: Sequence[NewFile], *, asked_again: bool = False) -> None:
    """Add a waiting row for each file, in place of any row of that path that is still waiting."""
    if not (rows := [_columns(file) for file in files]):
        return
    # The concatenation keeps SQLite from choosing the index of statuses, which is slow in a backlog.
    superseded = delete(records).where(records.c.path == bindparam("path"), records.c.status.concat("") == "waiting")
    connection.execute(superseded, rows)
    connection.execute(insert(records).values(status="waiting", queued_utc=now_utc(), asked_again=asked_again), rows)


def window_path(window: Span) -> str:
    """No file has such a path, as theirs are relative."""
    return f"/{window.from_s:.0f}-{window.until_s:.0f}"


def add_window(connection: Connection, window: Span, size_bytes: int, *, asked_again: bool) -> Entry:
    """As `add_waiting`."""
    start_utc = utc_at(window.from_s)
    add_waiting(
        connection, [NewFile(window_path(window), Signature(size_bytes, 0), start_utc, "file")], asked_again=asked_again
    )
    entry = max(with_path(connection, window_path(window)), key=lambda each: each.id)
    values = {"file": window_name(window), "window_from_s": int(window.from_s), "window_until_s": int(window.until_s)}
    connection.execute(update(records).where(records.c.id == entry.id).values(values))
    return replace(entry, file=window_name(window), window=window)


def window_name(window: Span) -> str:
    return "window_" + re.sub("[-:]", "", utc_at(window.from_s))


def analysed_around(connection: Connection, window: Span) -> list[Entry]:
    """The analysed records that may overlap the window: those from the last days, and the one before them."""
    done, since_utc = records.c.status == "done", utc_at(max(window.from_s - 2 * 86_400, 0))
    recent = select(records).where(done, *starting_in(Period(since_utc, utc_at(window.until_s))))
    ends = func.strftime("%s", records.c.start_utc) + records.c.duration_s > window.from_s
    before = select(records).where(done, records.c.start_utc < since_utc).order_by(records.c.start_utc.desc()).limit(1)
    return entries_of(connection, before) + entries_of(connection, recent.where(ends))


def failed_windows(connection: Connection, except_setup_id: int) -> list[Entry]:
    failed = records.c.status == "failed", ~IS_FILE, records.c.setup_id != except_setup_id
    return entries_of(connection, select(records).where(*failed))


def latest_finished(connection: Connection, count: int) -> list[Entry]:
    """The files that arrived last and are done or have failed, the very last first."""
    finished = records.c.status.concat("").in_(["done", "failed"]), IS_FILE
    return entries_of(connection, select(records).where(*finished).order_by(records.c.id.desc()).limit(count))


def mark_to_be_replaced(connection: Connection, entries: Sequence[Entry]) -> None:
    if rows := [{"marked_id": entry.id} for entry in entries]:
        marking = update(records).where(records.c.id == bindparam("marked_id")).values(to_be_replaced=True)
        connection.execute(marking, rows)


def add_for_reanalysis(connection: Connection, entries: Sequence[Entry]) -> None:
    """Add a second, waiting row for each of these files. The first row keeps its result meanwhile."""
    if rows := [_columns(entry) | {"queued_utc": entry.queued_utc} for entry in entries]:
        connection.execute(insert(records).values(status="waiting", asked_again=True), rows)


def mark_as_history(connection: Connection, entry: Entry) -> None:
    """It then no longer counts among the latest arrivals, which show the present state of the installation."""
    connection.execute(update(records).where(records.c.id == entry.id).values(asked_again=True))


def restore_arrivals(connection: Connection) -> None:
    """Let records that were analysed again count as arrivals again, as far as that keeps the arrivals in order of time.

    Those are the rows that start after every arrival with a lower id, and before every one with a higher id.
    """
    done = select(records.c.id, records.c.start_utc, records.c.asked_again).where(records.c.status == "done")
    rows = connection.execute(done.order_by(records.c.id)).all()
    bounds = itertools.accumulate((LATEST_UTC if row.asked_again else row.start_utc for row in reversed(rows)), min)
    restored, latest_utc = [], EARLIEST_UTC
    for row, bound_utc in zip(rows, reversed(list(bounds)), strict=True):
        if not row.asked_again:
            latest_utc = max(latest_utc, row.start_utc)
        elif latest_utc <= row.start_utc <= bound_utc:
            restored.append({"restored_id": row.id})
            latest_utc = row.start_utc
    if restored:
        arrival = update(records).where(records.c.id == bindparam("restored_id")).values(asked_again=False)
        connection.execute(arrival, restored)


def reset_failed(connection: Connection, entries: Sequence[Entry]) -> None:
    afresh = {"status": "waiting", "reason": None, "failed_attempts": 0, "finished_utc": None}
    if rows := [{"failed_id": entry.id} for entry in entries]:
        connection.execute(update(records).where(records.c.id == bindparam("failed_id")).values(afresh), rows)


def withdraw(connection: Connection, entry: Entry) -> None:
    connection.execute(delete(records).where(records.c.id == entry.id))


def finish(connection: Connection, entry: Entry, setup_id: int, **values: object) -> None:
    """Close an entry. It takes the place of the file's earlier rows that hold no result."""
    drop_empty_rows(connection, entry.path)
    connection.execute(
        update(records).where(records.c.id == entry.id).values(finished_utc=now_utc(), setup_id=setup_id, **values)
    )


def drop_empty_rows(connection: Connection, path: str) -> None:
    # The concatenation keeps SQLite from choosing the index of statuses.
    is_empty = records.c.status.concat("").in_(["failed", "duplicate"])
    connection.execute(delete(records).where(records.c.path == os.fsencode(path), is_empty))


def _columns(file: NewFile | Entry) -> dict[str, object]:
    names = {"path": os.fsencode(file.path), "file": printable(file.path)}
    return {**names, **file.signature._asdict(), "start_utc": file.start_utc, "start_source": file.start_source}


def entries_of(connection: Connection, query: Select[Any]) -> list[Entry]:
    return [_entry(row) for row in connection.execute(query)]


def _entry(row: Row[Any]) -> Entry:
    return Entry(
        id=row.id,
        path=os.fsdecode(row.path),
        file=row.file,
        signature=Signature(row.size_bytes, row.modified_ns),
        status=row.status,
        start_utc=row.start_utc,
        start_source=row.start_source,
        duration_s=row.duration_s or 0.0,
        queued_utc=row.queued_utc,
        failed_attempts=row.failed_attempts,
        asked_again=row.asked_again,
        content_hash=row.content_hash,
        opening_hash=row.opening_hash,
        window=None if row.window_from_s is None else Span(row.window_from_s, row.window_until_s),
        channel_seconds=row.channel_seconds,
        to_be_replaced=row.to_be_replaced,
    )
