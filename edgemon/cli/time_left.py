"""The progress of work that takes hours: a bar on a terminal, and else a line now and then."""

import math
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from edgemon.cli.display import progress
from edgemon.support.progress import ShowProgress
from edgemon.support.text import format_duration

_LINE_EVERY_S = 30.0
_RECENT_S = 300.0  # the pace changes as workers come and go


class Pace:
    """Words for how far a stage has come, with the time left at the pace of the last minutes."""

    def __init__(self) -> None:
        self._stage = ""
        self._marks: deque[tuple[float, int]] = deque()  # (time, steps done) at each change

    def describe(self, stage: str, done: int, total: int | None, now_s: float) -> str:
        if stage != self._stage:
            self._stage, self._marks = stage, deque()
        if not self._marks or done != self._marks[-1][1]:
            self._marks.append((now_s, done))
        while len(self._marks) > 2 and self._marks[1][0] < now_s - _RECENT_S:
            self._marks.popleft()
        if not total:
            return stage
        since_s, first = self._marks[0]
        if not first < done < total:
            return f"{stage}, {done} of {total}"
        left_s = (now_s - since_s) * (total - done) / (done - first)
        return f"{stage}, {done} of {total}, about {format_duration(left_s)} left"


@contextmanager
def progress_with_time_left(prefix: str) -> Iterator[ShowProgress]:
    """Yields `show(stage, done, total)`, which writes on standard error."""
    pace, shown_s, shown_stage = Pace(), -math.inf, ("", False)
    if sys.stderr.isatty():
        with progress() as draw:
            yield lambda stage, done, total: draw(
                prefix + pace.describe(stage, done, total, time.monotonic()), done, total
            )
        return

    def show(stage: str, done: int, total: int | None) -> None:
        nonlocal shown_s, shown_stage
        words = pace.describe(stage, done, total, time.monotonic())
        if total and ((stage, done > 0) != shown_stage or time.monotonic() - shown_s > _LINE_EVERY_S):
            shown_s, shown_stage = time.monotonic(), (stage, done > 0)
            print(prefix + words, file=sys.stderr, flush=True)

    yield show
