"""File events. They only bring the next scan forward: the scan and the ledger are the truth."""

import logging
import os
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

log = logging.getLogger(__name__)

# Not opens and closes: our own reads raise those.
_EVENTS = [DirCreatedEvent, DirMovedEvent, FileCreatedEvent, FileModifiedEvent, FileMovedEvent]


class Watcher(FileSystemEventHandler):
    def __init__(self, directory: Path, on_change: Callable[[str, bool], None]) -> None:
        """`on_change` gets the relative path, and whether it is a folder, on the observer's thread."""
        self._directory = directory
        self._on_change = on_change
        self._observer: BaseObserver | None = None
        self._watched: tuple[int, int] | None = None

    def on_any_event(self, event: FileSystemEvent) -> None:
        path = os.fsdecode(event.dest_path or event.src_path)
        self._on_change(os.path.relpath(path, self._directory), event.is_directory)

    def refresh(self) -> None:
        """Watch the folder that is now at the path: events stop silently when it is replaced or mounted over."""
        try:
            status = self._directory.stat()
        except OSError:
            self.stop()  # the scan reports it
            return
        identity = status.st_dev, status.st_ino
        # A recreated folder can get its old inode back, but its emitter has ended.
        alive = self._observer is not None and all(emitter.is_alive() for emitter in self._observer.emitters)
        if identity == self._watched and alive:
            return
        failed_before = identity == self._watched and self._observer is None
        self.stop()
        self._watched = identity
        observer = Observer()
        try:
            observer.schedule(self, str(self._directory), recursive=True, event_filter=_EVENTS)
            observer.start()
        except OSError as error:
            if not failed_before:
                log.warning("no file events (%s); new files wait for the next rescan (input.rescan_seconds)", error)
        else:
            self._observer = observer

    def stop(self) -> None:
        if self._observer is not None:
            self._observer.stop()
            self._observer.join(timeout=1)
        self._observer = self._watched = None
