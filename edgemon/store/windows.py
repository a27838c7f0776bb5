"""The windows that wait for more files, and the lists of files of those that were analysed."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select
from sqlalchemy.dialects import sqlite

from edgemon.records.windows.pieces import Span
from edgemon.store.tables import open_windows, window_files


class OpenWindow(NamedTuple):
    span: Span
    changed_s: float  # when it last gained a piece, by the wall clock
    is_rewritten: bool  # it must be analysed again even if it has no more data than before
    asked_again: bool  # by `edgemon retry`, and no new file has come for it


def open_up(
    connection: Connection,
    spans: Iterable[Span],
    now_s: float,
    *,
    is_rewritten: bool = False,
    asked_again: bool = False,
) -> None:
    opening = sqlite.insert(open_windows).values(changed_s=now_s, is_rewritten=is_rewritten, asked_again=asked_again)
    merged = {
        "changed_s": opening.excluded.changed_s,
        "is_rewritten": open_windows.c.is_rewritten | opening.excluded.is_rewritten,
        "asked_again": open_windows.c.asked_again & opening.excluded.asked_again,
    }
    if rows := [{"from_s": int(span.from_s), "until_s": int(span.until_s)} for span in spans]:
        connection.execute(opening.on_conflict_do_update(["from_s", "until_s"], set_=merged), rows)


def all_open(connection: Connection) -> list[OpenWindow]:
    """The oldest first."""
    rows = connection.execute(select(open_windows).order_by(open_windows.c.from_s))
    return [OpenWindow(Span(row.from_s, row.until_s), row.changed_s, row.is_rewritten, row.asked_again) for row in rows]


def close(connection: Connection, span: Span) -> None:
    same = open_windows.c.from_s == int(span.from_s), open_windows.c.until_s == int(span.until_s)
    connection.execute(delete(open_windows).where(*same))


def list_files(connection: Connection, record_id: int, faults: Mapping[str, str | None]) -> None:
    """Note a window's files, each with the fault that kept it from being read in full."""
    connection.execute(delete(window_files).where(window_files.c.record_id == record_id))
    if rows := [{"record_id": record_id, "file": file, "fault": fault} for file, fault in faults.items()]:
        connection.execute(insert(window_files), rows)
