"""Which files in the inbox are new, and which of those have settled.

No event says that a file is finished: appending loggers and killed writers close it too, and a file moved in is never
closed. So a file is taken once its size and modification time have stayed put, measured on monotonic time. With
windows, one that keeps changing is taken too, every now and then.
"""

import heapq
import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from edgemon.config import InputConfig
from edgemon.intake.known_files import KnownFiles
from edgemon.intake.listing import Listing
from edgemon.intake.troubles import Troubles
from edgemon.intake.unreadable import Unreadable
from edgemon.monitoring.files import describe_inbox_fault, inbox_fault
from edgemon.records.timing.start import estimated_start
from edgemon.store.ledger import Signature
from edgemon.support.mounts import absent_mount
from edgemon.support.text import printable

_MOST_AT_ONCE = 20_000  # files of a backlog, with windows; the rest are left for a later scan
_SHORTEST_GROWTH_S = 1.0
_MOST_GROWING = 2000  # a file may never change again after it was taken


class Settling(NamedTuple):
    signature: Signature
    since_s: float  # since when it has had this signature
    first_size_bytes: int
    first_seen_s: float
    named_start_s: float | None = None  # the Unix time in its name
    is_backlog: bool = False  # it was there at the start, or is one of very many

    @property
    def bytes_per_s(self) -> float:
        """How fast it has grown while it was watched."""
        watched_s = self.since_s - self.first_seen_s
        return (self.signature.size_bytes - self.first_size_bytes) / watched_s if watched_s > 0 else 0.0

    @property
    def start_s(self) -> float:
        return self.signature.modified_ns / 1e9 if self.named_start_s is None else self.named_start_s


class Inbox:
    def __init__(
        self,
        config: InputConfig,
        known: KnownFiles,
        troubles: Troubles,
        show_life: Callable[[], None] = lambda: None,
        most_at_once: int | None = None,
    ) -> None:
        """`show_life` is called now and then during a scan, which on a network share can take minutes."""
        self._config, self._known, self._troubles, self._show_life = config, known, troubles, show_life
        self._most_at_once = most_at_once or _MOST_AT_ONCE
        self._folder_state: tuple[int, ...] = ()
        self._left_from_s: float | None = None  # the earliest time of a file that was left for a later scan
        self._has_scanned = False
        self._growing: dict[str, None] = {}  # the latest last
        self.unreadable = Unreadable(config.directory, troubles)
        self._listing = Listing(config, known, self.unreadable.add, show_life)
        self.settling: dict[str, Settling] = {}
        # The earliest time that a file which is not yet queued may have. Another thread may read it.
        self.unqueued_from_s = -math.inf

    @property
    def is_readable(self) -> bool:
        return "inbox" not in self._troubles.present

    @property
    def has_backlog(self) -> bool:
        """Whether a scan has left files for a later one."""
        return self._left_from_s is not None

    def can_be_opened(self) -> bool:
        """Ask this before any other call, as those never return from a share that does not answer."""
        if fault := inbox_fault(self._config.directory):
            self._report(fault.strerror)
        return fault is None

    def needs_scan(self, *, has_events: bool = False) -> bool:
        """Whether something has happened that raises no event: a file on a network share, a mount, or new rights.

        `has_events` says that events have come, which explain a change of the folder.
        """
        if not self.can_be_opened():
            return False
        earlier = self._folder_state
        has_changed = self._folder_has_changed() and not (has_events and self._folder_state[:2] == earlier[:2])
        return has_changed or not self.is_readable or self.unreadable.has_recovered()

    def scan(self, now_s: float, *, quick: bool = False) -> None:
        """Start to watch each record that the database does not have in its present form."""
        self._folder_has_changed()
        is_backlog, self._left_from_s, self._has_scanned = self.has_backlog or not self._has_scanned, None, True
        with self.unreadable.renewed() as earlier:
            found = (
                (self._watched(path, signature, now_s, is_backlog), path)
                for path, signature in self._listing.new_records(quick=quick)
                if path not in self.settling and (path not in earlier or self.unreadable.try_file(path))
            )
            if self._config.window_s:
                oldest = heapq.nsmallest(self._most_at_once + 1, found, key=lambda each: each[0].start_s)
                if len(oldest) > self._most_at_once:
                    self._left_from_s = oldest.pop()[0].named_start_s or -math.inf
                found = (each for each in oldest)
            self.settling |= {path: file for file, path in found}
        self._update_unqueued()
        # With records below an empty mount point, the logger writes there after all.
        absent = not self._listing.has_records and absent_mount(self._config.directory)
        self._report(f"nothing is mounted on {printable(absent)}" if absent else self._listing.fault)

    def look_at(self, paths: Iterable[str], now_s: float) -> None:
        """As `scan`, for these files alone."""
        for path in paths:
            if path not in self.settling and (signature := self._listing.new_record_at(path)):
                self.settling[path] = self._watched(path, signature, now_s, is_backlog=False)
        self._update_unqueued()

    def settled(self, now_s: float, *, at_once: bool = False, in_order: bool = True) -> list[tuple[str, Signature]]:
        """The watched files that have not changed for the settle time.

        A backlog is copied in any order, so a file waits for an older one that is still settling, but at most for one
        more settle time, and only if `in_order`. Windows wait for their files themselves. With them, a file that keeps
        changing is taken after two settle times, or `at_once`.
        """
        for path, file in list(self.settling.items()):
            self._show_life()
            if (signature := self._listing.new_record_at(path)) is None:
                del self.settling[path]
            elif signature != file.signature:
                self.settling[path] = file._replace(signature=signature, since_s=now_s)
        settle_s, has_windows = self._config.settle_seconds, bool(self._config.window_s)
        growth_s = 0 if at_once else max(2 * settle_s, _SHORTEST_GROWTH_S)
        ready, older_unsettled = [], False
        for path, file in sorted(self.settling.items(), key=lambda item: item[1].start_s):
            is_settled = now_s - file.since_s >= settle_s * (2 if older_unsettled else 1)
            is_growing = has_windows and file.since_s > file.first_seen_s <= now_s - growth_s
            if not (is_settled or is_growing):
                older_unsettled = in_order and not has_windows
            elif self.unreadable.try_file(path):  # only now, as some programs give a file its rights last
                ready.append((path, file.signature))
                self._growing.pop(path, None)
                self._growing |= {} if is_settled else {path: None}
            else:
                del self.settling[path]
        while len(self._growing) > _MOST_GROWING:
            del self._growing[next(iter(self._growing))]
        self._update_unqueued()
        return ready

    def count_quiet_time(self) -> None:
        """Count the time since any watched file last changed as settling.

        It goes by the inode's change time, which copying tools cannot set back.
        """
        latest_s = 0.0
        for path in self.settling:
            with suppress(OSError):
                latest_s = max(latest_s, (self._config.directory / path).stat().st_ctime)
        since_s = time.monotonic() - max(time.time() - latest_s, 0)
        for path, file in self.settling.items():
            self.settling[path] = file._replace(
                since_s=min(since_s, file.since_s), first_seen_s=min(since_s, file.first_seen_s)
            )

    def calls_for_scan(self, path: str) -> bool:
        """Whether a change to this file calls for a scan. Safe to call from another thread."""
        return path not in self.settling and self._listing.is_wanted(path)

    def is_growing(self, path: str) -> bool:
        """Whether the file had not settled when it was last taken. Safe to call from another thread."""
        return path in self._growing

    def mark_queued(self, files: list[tuple[str, Signature]]) -> dict[str, Settling]:
        """Stop watching these files, and return what was known of them."""
        self._known.update(files)
        queued = {path: self.settling.pop(path) for path, _ in files}
        self._update_unqueued()
        return queued

    def forget(self, path: str) -> None:
        """Treat the file as new when it is next seen. Safe to call from another thread."""
        self._known.update([(path, None)])

    def _watched(self, path: str, signature: Signature, now_s: float, is_backlog: bool) -> Settling:
        start, source = estimated_start(path, signature.modified_ns, self._config)
        return Settling(
            signature, now_s, signature.size_bytes, now_s, start.timestamp() if source == "name" else None, is_backlog
        )

    def _update_unqueued(self) -> None:
        """A file with no time in its name is taken to be of the present, unless it belongs to a backlog."""
        starts_s = (
            file.named_start_s or (-math.inf if file.is_backlog else math.inf)
            for path, file in self.settling.items()
            if path not in self._growing
        )
        left_from_s = math.inf if self._left_from_s is None else self._left_from_s
        self.unqueued_from_s = min([left_from_s, *starts_s]) if self._has_scanned else -math.inf

    def _report(self, fault: str | None) -> None:
        if fault:
            self._troubles.begin("inbox", describe_inbox_fault(self._config.directory, fault))
        else:
            self._troubles.end("inbox", "the inbox can be read again")

    def _folder_has_changed(self) -> bool:
        """Since the last call."""
        state: tuple[int, ...] = ()
        with suppress(OSError):
            status = self._config.directory.stat()
            state = status.st_dev, status.st_ino, status.st_mtime_ns, status.st_ctime_ns
        earlier, self._folder_state = self._folder_state, state
        return state != earlier or not state
