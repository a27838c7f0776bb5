"""Whether the logger has fallen silent, on monotonic time.

Only a new record that could be analysed shows that the logger lives. Other files in the inbox may grow, fail or be
copied again for ever, so they can put the verdict off for a while, but never prevent it.
"""

import math
import threading
import time
from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.intake.inbox import Settling
from edgemon.monitoring.alarms.silence import seconds_of_silence, silence_warning
from edgemon.store import arrivals, ledger
from edgemon.store.alarms import load_alarms
from edgemon.store.ledger import Entry
from edgemon.support.times import seconds_since

# A logger that writes a long record in place is alive, although nothing has arrived. A slow log is thousands of times
# thinner than a record, so the share is not critical; a file that never ends is never analysed, so the time is bounded.
_LEAST_SHARE_OF_DATA_RATE = 0.25
_LONGEST_WAIT_IN_RECORDS = 2


class _Queued(NamedTuple):
    since_s: float  # since when the file has not changed
    at_s: float


def _from_ledger(entry: Entry) -> _Queued:
    at_s = time.monotonic() - seconds_since(entry.queued_utc)
    return _Queued(at_s, at_s)


class SilenceWatch:
    def __init__(self, config: Config, connection: Connection) -> None:
        self._config, now_s = config, time.monotonic()
        self._lock = threading.Lock()  # the analysis reports from its own thread
        self._arrival_s = now_s - (seconds_of_silence(connection) or 0)
        self._latest = arrivals.latest_record(connection)
        self._overdue_s = math.inf  # when the silence was first found too long
        self._has_spoken = False  # since then
        self._was_silent = bool(load_alarms(connection, "silence", only_open=True))
        waiting = ledger.with_status(connection, ["waiting", "running"], None)
        self._queued = {entry.path: _from_ledger(entry) for entry in waiting if not entry.asked_again}

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._arrival_s

    @property
    def since_record_s(self) -> float:
        """Like `silent_s`, but infinite if there has never been a record."""
        return self.silent_s if self._latest else math.inf

    def note_queued(self, files: Mapping[str, Settling]) -> None:
        now_s = time.monotonic()
        with self._lock:
            self._queued |= {path: _Queued(file.since_s, now_s) for path, file in files.items()}

    def note_windows(self, queued: Collection[Entry]) -> None:
        # They come from files that were awaited, and so are awaited too.
        with self._lock:
            since_s = min((file.since_s for file in self._queued.values()), default=time.monotonic())
            self._queued |= {each.path: _Queued(since_s, time.monotonic()) for each in queued if not each.asked_again}

    def note_finished(self, entry: Entry, duration_s: float | None = None) -> None:
        """A file has left the queue. It has a duration if it was a record, and its result was stored."""
        if entry.asked_again:
            return
        with self._lock:
            queued = self._queued.pop(entry.path, None) or _from_ledger(entry)
            if duration_s is not None:
                self._latest = arrivals.LatestRecord(entry.queued_utc, entry.signature.size_bytes, duration_s)
                self._arrival_s = max(self._arrival_s, queued.at_s)
                self._has_spoken |= queued.at_s >= self._overdue_s
                self._overdue_s = math.inf  # in a backlog, later records wait behind this one

    def note_idle(self, since_s: float) -> None:
        """The daemon's queue was empty at this time. What `edgemon reprocess` has taken from it is awaited no more."""
        with self._lock:
            self._queued = {path: file for path, file in self._queued.items() if file.at_s >= since_s}

    def is_silent(self, settling: Collection[Settling], *, may_wait: bool) -> bool | None:
        """None while files that may prove to be records are awaited, as after a power cut. `may_wait` allows that."""
        now_s = time.monotonic()
        with self._lock:
            if self._has_spoken or not silence_warning(self.silent_s, self._config):
                self._was_silent = self._has_spoken = False
                return False
            self._overdue_s = min(self._overdue_s, now_s)
            # A file that changes later is not awaited. One settle time is left for a copy that is under way.
            deadline_s = self._overdue_s + self._config.input.settle_seconds
            unchanged_s = [*(file.since_s for file in settling), *(file.since_s for file in self._queued.values())]
            awaited = min(unchanged_s, default=math.inf) <= deadline_s
            if not self._was_silent and ((awaited and may_wait) or any(map(self._grows_like_a_record, settling))):
                return None
            self._was_silent = True
            return True

    def _grows_like_a_record(self, file: Settling) -> bool:
        if self._latest is None or self.silent_s > _LONGEST_WAIT_IN_RECORDS * self._latest.duration_s:
            return False
        return file.bytes_per_s > _LEAST_SHARE_OF_DATA_RATE * self._latest.size_bytes / self._latest.duration_s
