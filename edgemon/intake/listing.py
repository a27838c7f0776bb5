"""Goes through the inbox for the records that the database does not have in their present form."""

import itertools
import logging
import os
import stat
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from pathlib import PurePath

from edgemon.config import InputConfig
from edgemon.intake.known_files import KnownFiles
from edgemon.records.formats import is_record_name, is_side_file
from edgemon.records.timing.start import modification_ns
from edgemon.records.unread_formats import unread_format
from edgemon.store.ledger import Signature
from edgemon.support.text import printable

log = logging.getLogger(__name__)

_MAX_WARNINGS = 100
_FILES_BETWEEN_HEARTBEATS = 200


class Listing:
    def __init__(
        self,
        config: InputConfig,
        known: KnownFiles,
        on_fault: Callable[[str, OSError], None] = lambda path, error: None,
        show_life: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_fault` is told of each file or subfolder that cannot be read."""
        self._config, self._known, self._on_fault, self._show_life = config, known, on_fault, show_life
        self._warned: set[str] = set()
        self.fault: str | None = None  # why the inbox itself could not be listed the last time
        self.has_records = False  # known or not

    def new_records(self, *, quick: bool = False) -> Iterator[tuple[str, Signature]]:
        """By their relative paths. Links to folders are not followed.

        A `quick` pass takes the known files as unchanged, but for the latest, which saves most of the time.
        """
        self.fault, self.has_records = None, False
        try:
            yield from self._new_below("", self._known.recent_after_ns if quick else -1)
        except OSError as error:
            self.fault = error.strerror

    def new_record_at(self, path: str) -> Signature | None:
        try:
            status = (self._config.directory / path).stat()
        except OSError as error:
            self._on_fault(path, error)
            return None
        signature = Signature(status.st_size, modification_ns(status))
        return signature if stat.S_ISREG(status.st_mode) and signature != self._known.get(path) else None

    def is_wanted(self, path: str) -> bool:
        return self._has_record_name(path) and not self._is_ignored(path)

    def _new_below(self, prefix: str, unchanged_until_ns: int) -> Iterator[tuple[str, Signature]]:
        with os.scandir(self._config.directory / prefix) as listing:
            while entries := list(itertools.islice(listing, _FILES_BETWEEN_HEARTBEATS)):
                self._show_life()
                paths = [prefix + entry.name for entry in entries]
                for entry, path, known in zip(entries, paths, self._known.signatures(paths), strict=True):
                    if known and known[1] <= unchanged_until_ns:
                        self.has_records = True
                        continue
                    try:
                        if entry.is_dir(follow_symlinks=False):
                            yield from () if self._is_ignored(path) else self._new_below(path + "/", unchanged_until_ns)
                        elif signature := self._if_new(entry, path, known):
                            yield path, signature
                    except OSError as error:
                        if entry.name != "lost+found":
                            self._on_fault(path, error)

    def _if_new(self, entry: os.DirEntry[str], path: str, known: tuple[int, int] | None) -> Signature | None:
        # Most files are known, and their names need no second look.
        if (not known and self._is_ignored(path)) or not entry.is_file() or not (known or self._is_record(path)):
            return None
        status, self.has_records = entry.stat(), True
        signature = status.st_size, modification_ns(status)
        return None if signature == known or (known and self._is_ignored(path)) else Signature(*signature)

    def _is_ignored(self, path: str) -> bool:
        return "/." in f"/{path}" or any(fnmatchcase(path, pattern) for pattern in self._config.ignore)

    def _has_record_name(self, path: str) -> bool:
        wanted = is_record_name(path) or any(fnmatchcase(path, pattern) for pattern in self._config.also_take)
        return wanted and not is_side_file(path)

    def _is_record(self, path: str) -> bool:
        if self._has_record_name(path):
            return True
        suffix = PurePath(path).suffix.lower()
        if suffix not in self._warned and len(self._warned) < _MAX_WARNINGS and not is_side_file(path):
            self._warned.add(suffix)
            why = (
                unread_format(b"", suffix)
                or "the suffix is that of no known format; list them in input.also_take if they are records"
            )
            log.warning("skipping %s and others like it: %s, or list them in input.ignore", printable(path), why)
        return False
