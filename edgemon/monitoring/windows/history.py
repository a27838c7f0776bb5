"""How a window gets on with the results that are stored for its time, so that no time is analysed twice.

Those are its own earlier result, records of single files, and windows of another length. One gives way if it lies
within the window and the window has its data. Any other stays, and the window leaves its time out.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Connection

from edgemon.monitoring.duplicates import holds_more
from edgemon.monitoring.files import is_unchanged, signature_of
from edgemon.records.windows.coverage import (
    SLACK_S,
    channel_seconds,
    merged,
    seconds_by_channel,
    seconds_within,
    without,
)
from edgemon.records.windows.pieces import Piece, Span, windows_of
from edgemon.store import ledger, results, surveyed, windows
from edgemon.store.ledger import Entry
from edgemon.support.channel_names import channel_key
from edgemon.support.times import unix_seconds

_ENOUGH = 0.9  # of a record's data, that the window must have to take its place


@dataclass(frozen=True)
class Neighbours:
    own: Entry | None  # the window's earlier result
    giving_way: list[Entry]
    staying: list[Entry]

    @property
    def replaced(self) -> list[Entry]:
        return [*filter(None, [self.own]), *self.giving_way]

    @property
    def taken(self) -> list[Span]:
        return [span_of(each) for each in self.staying]


def span_of(record: Entry) -> Span:
    return Span(unix_seconds(record.start_utc), unix_seconds(record.start_utc) + record.duration_s)


def neighbours_of(connection: Connection, window: Span, pieces: Sequence[Piece]) -> Neighbours:
    around, path = ledger.analysed_around(connection, window), ledger.window_path(window)
    others = [each for each in around if each.path != path and span_of(each).overlap_s(window) > SLACK_S]
    # The samples of a window of this length may outlast it a little, but never make it a rival.
    others = [each for each in others if not (each.window and each.window.duration_s == window.duration_s)]
    giving_way = [each for each in others if _gives_way(connection, each, window, pieces)]
    own = next((each for each in around if each.path == path), None)
    return Neighbours(own, giving_way, [each for each in others if each not in giving_way])


def files_to_take_in(connection: Connection, window: Span, neighbours: Neighbours, inbox: Path) -> list[Entry]:
    """The records of single files that would give way to the window once their files have been surveyed."""
    return [
        each
        for each in neighbours.staying
        if each.window is None
        and _lies_within(each, window)
        and surveyed.file_at(connection, each.path) is None
        and all(row.status == "done" for row in ledger.with_path(connection, each.path))  # else that has been tried
        and is_unchanged(each, inbox)
    ]


def can_be_repeated(connection: Connection, entry: Entry, window: Span, inbox: Path) -> bool:
    """Whether the inbox still holds the data of a window that is done or has failed."""
    present = {file.path for file in surveyed.files_in(connection, window) if signature_of(inbox / file.path)}
    pieces = [piece for piece in surveyed.pieces_in(connection, window) if piece.path in present]
    # Without the names of their files, the channels of units that share names are counted once.
    amount = max(
        channel_seconds(pieces, [window]), sum(len(each.channels) * each.span.overlap_s(window) for each in pieces)
    )
    return bool(pieces) and not holds_more(entry, amount)


def repeat(connection: Connection, entry: Entry, window: Span, window_s: int | None) -> None:
    """Have a window analysed again, or else those of the present length that cover it."""
    if window_s in (None, window.duration_s):
        ledger.add_window(connection, window, entry.signature.size_bytes, asked_again=True)
    else:
        ledger.mark_to_be_replaced(connection, [entry])
        windows.open_up(
            connection, windows_of([window], window_s or 1), time.time(), is_rewritten=True, asked_again=True
        )


def _gives_way(connection: Connection, record: Entry, window: Span, pieces: Sequence[Piece]) -> bool:
    span = span_of(record)
    shared = without(span, without(span, [window]))
    shared_s = sum(each.duration_s for each in shared)
    if record.to_be_replaced:  # it may have been asked for with other channels
        return (
            record.window is not None
            or seconds_within(merged(each.span for each in pieces), shared) >= _ENOUGH * shared_s
        )
    if not _lies_within(record, window):
        return False
    covered_s = seconds_by_channel(pieces, shared)
    keys = [channel_key(name) for name in results.channels_of(connection, record.id)]
    # Either may have the names of the files before those of the channels.
    bare_s = {key.rpartition("/")[2]: seconds for key, seconds in covered_s.items()}
    found = sum(covered_s.get(key, bare_s.get(key.rpartition("/")[2], 0)) for key in keys)
    return found >= _ENOUGH * min(record.channel_seconds or float("inf"), len(keys) * shared_s)


def _lies_within(record: Entry, window: Span) -> bool:
    return span_of(record).overlap_s(window) >= record.duration_s - 2 * SLACK_S
