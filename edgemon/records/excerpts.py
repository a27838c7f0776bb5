"""Parts of a long file that can be read without reading what comes before them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from edgemon.errors import RecordError

SECTION_BYTES = 16_000_000  # of a format that is indexed when it is opened
SHORTEST_STRETCH_S = 120.0  # a long file is not divided more finely than this, unless its times jump
JUMP_S = 60.0  # a longer pause, or a larger step back, ends a stretch
_RATE_ERROR = 0.002
_MAX_JUMPS = 200
_NEIGHBOURS_TRIED = 64  # for a row that has no time


@dataclass(frozen=True)
class Excerpt:
    """A range of a file's bytes, and a range of the rows in them. The default is the whole file."""

    first_byte: int = 0
    end_byte: int | None = None
    state: str = ""  # what the reader needs to know of the bytes before
    first_row: int = 0
    end_row: int | None = None

    def extended(self, following: "Excerpt") -> "Excerpt | None":
        """One excerpt for both, or None if they cannot be read in one go."""
        if self.end_row is None:
            return replace(self, end_byte=following.end_byte) if following.first_byte == self.end_byte else None
        adjoins = (following.first_byte, following.first_row) == (self.first_byte, self.end_row)
        return replace(following, first_row=self.first_row) if adjoins else None


class Stretch(NamedTuple):
    """An excerpt whose times advance steadily. They are in the terms of the file's clock, or NaN if it has none."""

    excerpt: Excerpt
    rows: int
    first_time: float = math.nan
    last_time: float = math.nan


class Run(NamedTuple):
    first_row: int
    end_row: int
    first_time: float
    last_time: float

    def is_continued_by(self, following: "Run", rate_hz: float) -> bool:
        return _is_steady(following.first_time - self.last_time, 1, rate_hz)


def steady_runs(first: int, end: int, time_at: Callable[[int], float], rate_hz: float) -> list[Run]:
    """Divides the rows where their times jump. The jumps are found by bisection, so only a few times are read."""
    runs: list[Run] = []
    for run in _bisected(first, end, time_at, rate_hz):
        if runs and runs[-1].is_continued_by(run, rate_hz):
            runs[-1] = runs[-1]._replace(end_row=run.end_row, last_time=run.last_time)
        else:
            runs.append(run)
        if len(runs) > _MAX_JUMPS:
            raise RecordError('the time column jumps to and fro; to ignore it, set input.time_column = ""')
    return runs


def _bisected(first: int, end: int, time_at: Callable[[int], float], rate_hz: float) -> Iterator[Run]:
    rows = range(first, end)
    opening = next((row for row in rows[:_NEIGHBOURS_TRIED] if math.isfinite(time_at(row))), None)
    closing = next((row for row in rows[::-1][:_NEIGHBOURS_TRIED] if math.isfinite(time_at(row))), None)
    if opening is not None and closing is not None:
        first_time, last_time = time_at(opening), time_at(closing)
        if _is_steady(last_time - first_time, closing - opening, rate_hz):
            yield Run(first, end, first_time, last_time)
            return
    elif len(rows) <= _NEIGHBOURS_TRIED:
        return
    yield from _bisected(first, (first + end) // 2, time_at, rate_hz)
    yield from _bisected((first + end) // 2, end, time_at, rate_hz)


def _is_steady(elapsed_s: float, steps: int, rate_hz: float) -> bool:
    expected_s = steps / rate_hz
    return elapsed_s > -JUMP_S and abs(elapsed_s - expected_s) <= JUMP_S + _RATE_ERROR * expected_s
