"""When an open window is queued for its analysis."""

import math
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection

from edgemon.config import InputConfig
from edgemon.monitoring import queue
from edgemon.monitoring.windows.history import Neighbours, files_to_take_in, neighbours_of
from edgemon.records.windows.channels import with_record_names
from edgemon.records.windows.coverage import SLACK_S, channel_seconds, merged, seconds_within, spans_by_channel, without
from edgemon.records.windows.pieces import Piece, Span
from edgemon.store import ledger, queued, surveyed, windows
from edgemon.store.ledger import Entry
from edgemon.store.windows import OpenWindow
from edgemon.support.channel_names import channel_key
from edgemon.support.times import unix_seconds

_EXPECTED_FOR_S = 86_400  # a unit is waited for if it has a file within this time of the window
_SLIVER_S, _SLIVER_SHARE = 60, 0.1  # of the window; less data than both is only the overhang of its neighbours
_ROUNDING_S = 1e-4
_MOST_AT_ONCE = 100  # keeps the transaction short


@dataclass
class Schedule:
    queued: list[Entry] = field(default_factory=list)
    waiting: dict[Span, float] = field(default_factory=dict)  # until this Unix time at the latest
    is_held_up: bool = False  # by files that have yet to be surveyed


def queue_due(connection: Connection, config: InputConfig, unqueued_from_s: float, *, once: bool) -> Schedule:
    """Queue the windows that are due, and close those that have nothing new.

    `unqueued_from_s` is the earliest time that a file may have which is in the inbox, but not yet in the queue.
    """
    schedule, now_s = Schedule(), time.time()
    if not (candidates := windows.all_open(connection)):
        return schedule
    earliest_utc = queued.earliest_queued_file(connection)
    queued_from_s = math.inf if earliest_utc is None else unix_seconds(earliest_utc) if earliest_utc else -math.inf
    for window in candidates:
        if window.span.until_s > min(unqueued_from_s, queued_from_s) + SLACK_S or len(schedule.queued) >= _MOST_AT_ONCE:
            schedule.is_held_up = True
            break
        pieces = surveyed.pieces_in(connection, window.span)
        neighbours = neighbours_of(connection, window.span, pieces)
        free = without(window.span, neighbours.taken)
        is_sliver = _is_sliver(pieces, [window.span], window.span)
        if not is_sliver and (files := files_to_take_in(connection, window.span, neighbours, config.directory)):
            queue.enqueue(connection, [(each.path, each.signature) for each in files], config)
            schedule.is_held_up = True
            break
        named = with_record_names(pieces, config)
        if _is_sliver(pieces, free, window.span) or not (window.is_rewritten or _has_more(named, free, neighbours)):
            windows.close(connection, window.span)
        elif (due_s := _due_s(connection, window, pieces, neighbours, config, now_s, once)) > now_s:
            schedule.waiting[window.span] = due_s
        else:
            windows.close(connection, window.span)
            size_bytes = round(4 * channel_seconds(named, free) * pieces[0].rate_hz)  # as if it were one binary file
            schedule.queued.append(
                ledger.add_window(connection, window.span, size_bytes, asked_again=window.asked_again)
            )
    return schedule


def _is_sliver(pieces: Sequence[Piece], free: Sequence[Span], window: Span) -> bool:
    if seconds_within(merged(each.span for each in pieces), free) >= min(_SLIVER_S, _SLIVER_SHARE * window.duration_s):
        return False
    return 2 * seconds_within((each.span for each in pieces), free) <= sum(each.duration_s for each in pieces)


def _has_more(pieces: Sequence[Piece], free: Sequence[Span], neighbours: Neighbours) -> bool:
    """Than the window had when it was analysed. A copy adds nothing, and nor does a file that was renamed or packed."""
    if neighbours.own is None or any(each.to_be_replaced for each in neighbours.giving_way):
        return True
    return channel_seconds(pieces, free) > (neighbours.own.channel_seconds or 0) + _ROUNDING_S * len(pieces)


def _due_s(
    connection: Connection,
    window: OpenWindow,
    pieces: Sequence[Piece],
    neighbours: Neighbours,
    config: InputConfig,
    now_s: float,
    once: bool,
) -> float:
    """The Unix time at which the window is due, unless it gains another piece."""
    span, wait_s = window.span, 60 * config.window_wait_minutes
    if window.changed_s > now_s + 1:  # the clock was set back
        return now_s
    # Files come in bursts, as when a folder is copied.
    settled_s = now_s if once else window.changed_s + config.settle_seconds
    around = surveyed.channel_reach(connection, Span(span.from_s - _EXPECTED_FOR_S, span.until_s + _EXPECTED_FOR_S))
    # Units that use the same names are told apart only by their files, so the latest of those before are looked at.
    earlier = with_record_names(surveyed.last_pieces_before(connection, span.from_s, _EXPECTED_FOR_S), config)
    if _is_complete(pieces, {*around, *(each.channels for each in earlier)}, span, neighbours, config):
        # Without an earlier window, nothing says which units there are.
        is_known = any(reach.from_s < span.from_s - _SLIVER_S for reach in around.values())
        return now_s if is_known else settled_s
    # By the logger's own clock, the wait is over.
    is_overtaken = any(reach.until_s >= span.until_s + wait_s for reach in around.values())
    if neighbours.own or window.asked_again or is_overtaken or (once and now_s >= span.until_s + wait_s):
        return settled_s
    # The logger's clock may be far ahead, so the window's end is awaited for no longer than the window lasts.
    return window.changed_s + min(max(span.until_s - window.changed_s, 0), span.duration_s) + wait_s


def _is_complete(
    pieces: Sequence[Piece],
    expected: Collection[tuple[str, ...]],
    window: Span,
    neighbours: Neighbours,
    config: InputConfig,
) -> bool:
    """Whether every expected channel has files for all of the window that no other record holds."""
    covered = spans_by_channel(with_record_names(pieces, config))
    present = covered.keys() | spans_by_channel(pieces).keys()
    if any(channel_key(name) not in present for names in expected for name in names):
        return False
    holes = (
        hole for spans in set(map(tuple, covered.values())) for hole in without(window, [*spans, *neighbours.taken])
    )
    return all(hole.duration_s <= SLACK_S for hole in holes)
