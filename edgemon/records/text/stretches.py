"""Divides a text file into stretches. Its lines are only counted, and just a few of their times are parsed."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from edgemon.records.excerpts import SHORTEST_STRETCH_S, Excerpt, Run, Stretch, steady_runs
from edgemon.records.limits import MAX_LINE_BYTES
from edgemon.records.text.lines import TextFile, TextPlace
from edgemon.support.arrays import IntArray

_SHORTEST_BYTES = 1_000_000  # of a stretch; opening one takes about as long as parsing this much
_NO_ROW = np.frombuffer(b"\r\n#%\0\x1a", np.uint8)  # first bytes of a line
_LONGEST_BRIEF_S, _END_BYTES = 660, 32_768  # of a file whose lines need not be counted
_DAY_S = 86_400


class TextSurvey:
    def __init__(
        self,
        text: TextFile,
        header_bytes: int,
        time_of: Callable[[bytes], float] | None,
        window_s: int | None,
        *,
        wraps_daily: bool,
    ) -> None:
        """`time_of` gives the time of a line, or NaN. With `wraps_daily`, small ones are times of day."""
        self._text, self._header_bytes, self._time_of = text, header_bytes, time_of
        self._wraps_daily, self._latest_time = wraps_daily, math.nan
        self._longest_brief_s = min(window_s or math.inf, _LONGEST_BRIEF_S)

    def stretches(self, rate_hz: float, begin: Excerpt) -> Iterator[Stretch]:
        """Joins the short stretches of each piece of the file. A short rest goes with the stretch before it."""
        if whole := self._one_short_stretch(rate_hz, begin):
            yield whole
            return
        held: list[Stretch] = []
        for stretch in itertools.chain(self._short_stretches(rate_hz, begin), [None]):
            if held and (stretch is None or not _continues(held[-1], stretch, rate_hz)):
                yield from [_joined(*held)] if len(held) == 2 and not _is_long(held[-1], rate_hz) else held
                held = []
            if stretch is None:
                return
            if held and not _is_long(held[-1], rate_hz):
                held[-1] = _joined(held[-1], stretch)
            else:
                yield from held[:-1]
                held = [*held[-1:], stretch]

    def _one_short_stretch(self, rate_hz: float, begin: Excerpt) -> Stretch | None:
        """The rest of the file, if its first and last times show that it is brief, and fit the length of its lines."""
        first, end = max(begin.first_byte, self._header_bytes), self._text.size_bytes
        if self._time_of is None or end is None or end - first < 2 * _END_BYTES:
            return None
        opening, closing = (
            next(self._text.bytes_from(at, _END_BYTES)).splitlines(True) for at in (first, end - _END_BYTES)
        )
        if min(len(opening), len(closing)) < 4:
            return None
        first_time, last_time = self._time_of(opening[0]), self._time_of(closing[-1])
        rows, lines = (last_time - first_time) * rate_hz + 1, (end - first) * len(opening + closing) / 2 / _END_BYTES
        if not (0.9 < rows / lines < 1.1 and rows <= self._longest_brief_s * rate_hz):
            return None
        place = TextPlace(self._header_bytes, TextPlace.of(begin).skipped_lines)
        return Stretch(place.excerpt(first, end), round(rows), first_time, last_time)

    def _short_stretches(self, rate_hz: float, begin: Excerpt) -> Iterator[Stretch]:
        position, skipped_lines = max(begin.first_byte, self._header_bytes), TextPlace.of(begin).skipped_lines
        for data in _whole_lines(self._text.bytes_from(position)):
            codes = np.frombuffer(data, np.uint8)
            line_ends = np.flatnonzero(codes[:-1] == (10 if b"\n" in data else 13)) + 1
            edges = np.concatenate([[0], line_ends, [len(data)]])
            lines = np.flatnonzero(~np.isin(codes[edges[:-1]], _NO_ROW))  # those that are rows
            runs = [Run(0, len(lines), math.nan, math.nan)]
            if self._time_of:
                runs = steady_runs(0, len(lines), cache(partial(self._time_at, data, edges, lines)), rate_hz)
            for run in runs:
                first = int(lines[run.first_row]) if run.first_row else 0
                end = int(lines[run.end_row]) if run.end_row < len(lines) else len(edges) - 1
                place = TextPlace(self._header_bytes, skipped_lines + first)
                excerpt = place.excerpt(position + int(edges[first]), position + int(edges[end]))
                self._latest_time = run.last_time
                yield Stretch(excerpt, run.end_row - run.first_row, run.first_time, run.last_time)
            position, skipped_lines = position + len(data), skipped_lines + len(edges) - 1

    def _time_at(self, data: bytes, edges: IntArray, lines: IntArray, row: int) -> float:
        line = data[edges[lines[row]] : edges[lines[row] + 1]]
        time = self._time_of(line) if self._time_of and len(line) < MAX_LINE_BYTES else math.nan
        if self._wraps_daily and time <= _DAY_S:
            self._latest_time = time if math.isnan(self._latest_time) else self._latest_time
            time += _DAY_S * math.ceil((self._latest_time - 3600 - time) / _DAY_S)
        return time


def _whole_lines(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Pieces that end with a line, and then the rest. A long run without a line end, such as of zeros, is cut."""
    rest = b""
    for piece in pieces:
        end = piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1 or len(piece) * (len(rest) > MAX_LINE_BYTES)
        if end:
            yield b"".join((rest, memoryview(piece)[:end]))
        rest = piece[end:] if end else rest + piece
    if rest:
        yield rest


def _is_long(stretch: Stretch, rate_hz: float) -> bool:
    size_bytes = (stretch.excerpt.end_byte or 0) - stretch.excerpt.first_byte
    return stretch.rows >= SHORTEST_STRETCH_S * rate_hz and size_bytes >= _SHORTEST_BYTES


def _continues(earlier: Stretch, later: Stretch, rate_hz: float) -> bool:
    runs = [Run(0, each.rows, each.first_time, each.last_time) for each in (earlier, later)]
    return math.isnan(later.first_time) or runs[0].is_continued_by(runs[1], rate_hz)


def _joined(earlier: Stretch, later: Stretch) -> Stretch:
    excerpt = Excerpt(earlier.excerpt.first_byte, later.excerpt.end_byte, earlier.excerpt.state)
    return Stretch(excerpt, earlier.rows + later.rows, earlier.first_time, later.last_time)
