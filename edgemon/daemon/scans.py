"""When the inbox is scanned, and how thoroughly. In a large one, scans are rationed by the time that they take."""

import math
import time
from collections import deque
from collections.abc import Callable

from edgemon.config import InputConfig
from edgemon.daemon.watcher import Watcher
from edgemon.intake.inbox import Inbox
from edgemon.intake.known_files import KnownFiles
from edgemon.intake.troubles import Troubles
from edgemon.support.memory import release_freed_memory

LARGE_INBOX_FILES = 10_000  # with more, an event leads to a look at its file alone, and most scans are quick ones
_EVENT_SCAN_INTERVAL_S = 0.5
_WANTED_SCAN_SHARE, _ROUTINE_SCAN_SHARE = 0.1, 0.002  # of the time, at most, that each kind of scan may take
_THOROUGH_PER_QUICK = 5  # about as many quick scans cost what a thorough one does
_MOST_EVENTS = 5000


class Scans:
    def __init__(
        self, config: InputConfig, inbox: Inbox, known: KnownFiles, troubles: Troubles, wake: Callable[[], None]
    ) -> None:
        self._config, self._inbox, self._known, self._wake = config, inbox, known, wake
        self.watcher = Watcher(config.directory, troubles, self._on_event)
        self._changed_paths: deque[str] = deque()
        self._is_wanted = self._has_events = False
        self._scanned_s, self._cost_s, self._quick_in_a_row = -math.inf, 0.0, 0

    @property
    def due_s(self) -> float:
        """A large inbox is scanned less often, unless the config sets the interval."""
        wanted_s, routine_s = self._cost_s / _WANTED_SCAN_SHARE, self._cost_s / _ROUTINE_SCAN_SHARE
        interval_s = max(
            self._config.rescan_seconds, routine_s * ("rescan_seconds" not in self._config.model_fields_set)
        )
        if self._is_wanted:
            interval_s = min(interval_s, max(_EVENT_SCAN_INTERVAL_S, wanted_s))
        return self._scanned_s + interval_s

    def poll(self) -> None:
        """Look for the changes that raise no event."""
        has_events, self._has_events = self._has_events and self._is_large, False
        self._is_wanted |= self._inbox.needs_scan(has_events=has_events)

    def follow_events(self) -> None:
        if self._changed_paths and self._inbox.can_be_opened():
            paths = {self._changed_paths.popleft() for _ in range(len(self._changed_paths))}
            self._inbox.look_at(paths, time.monotonic())

    def scan(self) -> None:
        is_quick = self._is_large and (self._is_wanted or self._quick_in_a_row < _THOROUGH_PER_QUICK)
        self._is_wanted, began_s = False, time.thread_time()
        if self._inbox.can_be_opened():
            self.watcher.refresh()
            self._inbox.scan(time.monotonic(), quick=is_quick)
        if is_quick or not self._is_large:
            self._cost_s = time.thread_time() - began_s
        self._scanned_s, self._quick_in_a_row = time.monotonic(), (self._quick_in_a_row + 1) * is_quick
        if self._is_large:
            release_freed_memory()

    def look_again(self, path: str) -> None:
        """Treat the file as new. Safe to call from another thread."""
        self._inbox.forget(path)
        self._note_change(path)

    @property
    def _is_large(self) -> bool:
        return len(self._known) > LARGE_INBOX_FILES

    def _note_change(self, path: str) -> None:
        if self._is_large and len(self._changed_paths) < _MOST_EVENTS:
            self._changed_paths.append(path)
        else:
            self._is_wanted = True

    def _on_event(self, path: str, is_folder: bool) -> None:
        self._has_events = True
        # A logger that appends raises events for hours; a file that is already watched needs no scan.
        if is_folder and not self._is_wanted:
            self._is_wanted = True
            self._wake()
        elif (self._is_large or not self._is_wanted) and self._inbox.calls_for_scan(path):
            self._note_change(path)
            self._wake()
