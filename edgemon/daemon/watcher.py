"""File events. They only bring the next scan forward: the scan and the ledger are the truth."""

import math
import os
import time
from collections.abc import Callable
from pathlib import Path

from watchdog.events import (
    DirCreatedEvent,
    DirMovedEvent,
    FileCreatedEvent,
    FileModifiedEvent,
    FileMovedEvent,
    FileSystemEvent,
    FileSystemEventHandler,
)
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver

from edgemon.intake.troubles import Troubles

# Not opens and closes: our own reads raise those.
_EVENTS = [DirCreatedEvent, DirMovedEvent, FileCreatedEvent, FileModifiedEvent, FileMovedEvent]
_RETRY_S = 3600  # each attempt walks the whole inbox, and takes all the watches that this user has left


class Watcher(FileSystemEventHandler):
    def __init__(self, directory: Path, troubles: Troubles, on_change: Callable[[str, bool], None]) -> None:
        """`on_change` gets the relative path, and whether it is a folder, on the observer's thread."""
        self._directory, self._troubles, self._on_change = directory, troubles, on_change
        self._real_directory = directory
        self._observer: BaseObserver | None = None
        self._watched: tuple[int, int] | None = None
        self._retry_s = -math.inf

    def on_any_event(self, event: FileSystemEvent) -> None:
        path = os.fsdecode(event.dest_path or event.src_path)
        self._on_change(os.path.relpath(path, self._real_directory), event.is_directory)

    def refresh(self) -> None:
        """Watch the folder that is now at the path: events stop silently when it is replaced or mounted over."""
        try:
            status = self._directory.stat()
        except OSError:
            self._unwatch()  # the scan reports it
            return
        identity = status.st_dev, status.st_ino
        if identity == self._watched and (self._is_watching() or time.monotonic() < self._retry_s):
            return
        self._unwatch()
        self._watched = identity
        self._real_directory = Path(os.path.realpath(self._directory))  # watchdog does not follow a link
        try:
            self._running_observer().schedule(self, str(self._real_directory), recursive=True, event_filter=_EVENTS)
        except (FileNotFoundError, PermissionError):
            pass  # the scan reports those, and the next refresh tries again
        except (OSError, RuntimeError) as error:  # the second if no thread can be started
            self._retry_s = time.monotonic() + _RETRY_S
            remedy = "new files wait for the next rescan (input.rescan_seconds)"
            self._troubles.begin("file events", f"no file events ({error}); {remedy}")
        else:
            self._retry_s = -math.inf
            self._troubles.end("file events", "file events arrive again")

    def _running_observer(self) -> BaseObserver:
        """The same one for every attempt: one that is stopped just after its start can keep its descriptors."""
        if self._observer is None or not self._observer.is_alive():
            self.stop()
            self._observer = Observer()
            self._observer.start()
        return self._observer

    def _is_watching(self) -> bool:
        """A recreated folder can get its old inode back, but its emitter has ended."""
        if self._observer is None:
            return False
        return self._observer.is_alive() and any(emitter.is_alive() for emitter in self._observer.emitters)

    def _unwatch(self) -> None:
        self._watched = None
        if self._observer is not None:
            self._observer.unschedule_all()

    def stop(self) -> None:
        if self._observer is not None:
            self._observer.stop()
            if self._observer.is_alive():
                self._observer.join(timeout=1)
        self._observer = None
