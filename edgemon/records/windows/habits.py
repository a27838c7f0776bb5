"""How a logger writes its files, and the window that suits that."""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from edgemon.records.windows.coverage import SLACK_S, merged
from edgemon.records.windows.pieces import Piece, Span, windows_of
from edgemon.support.text import format_duration

USUAL_WINDOW_MINUTES = 120
_ROUND_MINUTES = 1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 720, 1440
_SHORT_FILE_S, _LONG_FILE_S = 20 * 60, 4 * 3600


class Habit(NamedTuple):
    window_minutes: int
    reason: str


def suitable_window(pieces: Sequence[Piece], *, is_growing: bool) -> Habit | None:
    """None if each file is a record by itself. `is_growing` says that the only file is still being written."""
    by_path = defaultdict(list)
    for piece in pieces:
        by_path[piece.path].append(piece.span)
    files = [merged(spans, float("inf"))[0] for spans in by_path.values()]
    runs = merged((piece.span for piece in pieces), 60)
    file_s, run_s = (statistics.median(each.duration_s for each in spans) for spans in (files, runs))
    if is_growing or file_s > _LONG_FILE_S:
        reason = "the logger adds to one file" if is_growing else f"a file lasts {format_duration(file_s)}"
    elif _side_by_side(pieces):
        reason = "several files cover the same time"
    elif file_s < _SHORT_FILE_S and run_s > 1.5 * file_s:
        reason = f"files of {format_duration(file_s)} follow each other"
    else:
        return None
    is_intermittent = len(runs) > 1 and sum(each.duration_s for each in runs) < 0.7 * (
        runs[-1].until_s - runs[0].from_s
    )
    if is_intermittent or _SHORT_FILE_S <= file_s <= _LONG_FILE_S:
        records = runs if is_intermittent else files
        fitting = (minutes for minutes in _ROUND_MINUTES if _holds_each_whole(records, 60 * minutes))
        return Habit(next(fitting, USUAL_WINDOW_MINUTES), reason)
    return Habit(USUAL_WINDOW_MINUTES, reason)


def _side_by_side(pieces: Sequence[Piece]) -> bool:
    """Whether the files together last much longer than the time that they cover. Copies do not count."""
    distinct = {(each.opening_hash, each.channels, each.span) for each in pieces}
    covered_s = sum(each.duration_s for each in merged((span for *_, span in distinct), 0))
    return sum(span.duration_s for *_, span in distinct) > 1.5 * covered_s


def _holds_each_whole(records: Sequence[Span], window_s: int) -> bool:
    inner = [Span(each.from_s + SLACK_S, each.until_s - SLACK_S) for each in records]
    return all(len(windows_of([each], window_s)) <= 1 for each in inner)
