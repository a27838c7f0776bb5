"""Which files in the inbox are new, and which of those have settled.

No event says that a file is finished: appending loggers and killed writers close it too, and a file moved in is never
closed. So a file is taken once its size and modification time have stayed put, measured on monotonic time.
"""

import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path, PurePath

from edgemon.config import InputConfig
from edgemon.records.formats import is_record_name
from edgemon.records.start import estimated_start
from edgemon.store.ledger import Signature
from edgemon.text import printable

log = logging.getLogger(__name__)

# Unfinished copies, loggers' side files, and edgemon's own files where they share the inbox.
_SIDE_FILE = re.compile(
    r"(\.(part|partial|tmp|temp|filepart|crdownload|swp|bak|backup|tdms_index|md5|sha256|ini|toml|json|log|lock|db)"
    r"|\.log(\.\d+)?\.gz|-wal|-shm|-journal|~)$|(^|/)~",
    re.IGNORECASE,
)
_MAX_WARNINGS = 100


def signature_of(path: Path) -> Signature | None:
    """None if the file is out of reach."""
    try:
        return Signature.of(path.stat())
    except OSError:
        return None


class Inbox:
    def __init__(self, config: InputConfig, known: dict[str, Signature]) -> None:
        self._config = config
        self._known = known
        self._warned: set[str] = set()
        self.settling: dict[str, tuple[Signature, float]] = {}  # and since when

    def scan(self, now_s: float) -> None:
        """Start to watch each record that the ledger does not have in its present form."""
        for path, signature in self.records():
            if self._known.get(path) != signature:
                self.settling.setdefault(path, (signature, now_s))

    def settled(self, now_s: float) -> list[tuple[str, Signature]]:
        """The watched files that have not changed for the settle time.

        A backlog is copied in any order, so a file waits for an older one that is still settling, but at most for one
        more settle time.
        """
        for path, (earlier, _) in list(self.settling.items()):
            signature = signature_of(self._config.directory / path)
            if signature is None or signature == self._known.get(path):
                del self.settling[path]
            elif signature != earlier:
                self.settling[path] = signature, now_s
        ready, older_unsettled = [], False
        for path in sorted(self.settling, key=self._estimated_start):
            signature, since_s = self.settling[path]
            if now_s - since_s >= self._config.settle_seconds * (2 if older_unsettled else 1):
                ready.append((path, signature))
            else:
                older_unsettled = True
        return ready

    def quiet_for_s(self) -> float:
        """How long ago any record last changed, by the inode's change time, which copying tools cannot set back."""
        latest_s = 0.0
        for path, _ in self.records():
            with suppress(OSError):
                latest_s = max(latest_s, (self._config.directory / path).stat().st_ctime)
        return max(time.time() - latest_s, 0)

    def is_news(self, path: str) -> bool:
        """Whether a change to this file calls for a scan. Safe to call from another thread."""
        return path not in self.settling and self._has_record_name(path) and not self._is_ignored(path)

    def mark_queued(self, files: list[tuple[str, Signature]]) -> None:
        for path, signature in files:
            self._known[path] = signature
            del self.settling[path]

    def forget(self, path: str) -> None:
        """Treat the file as new when it is next seen. Safe to call from another thread."""
        self._known.pop(path, None)

    def records(self, folder: str = "") -> Iterator[tuple[str, Signature]]:
        """Every record below the inbox, by its relative path. Links to folders are not followed."""
        try:
            with os.scandir(self._config.directory / folder) as listing:
                entries = list(listing)
        except OSError as error:
            where = printable(self._config.directory / folder)
            self._warn_once(folder, f"cannot read {where}: {error.strerror}; check the path, its mount and its rights")
            return
        self._warned.discard(folder)
        for entry in entries:
            path = f"{folder}/{entry.name}" if folder else entry.name
            if self._is_ignored(path):
                continue
            try:
                if entry.is_dir(follow_symlinks=False):
                    yield from self.records(path)
                elif entry.is_file() and self._is_record(path):
                    yield path, Signature.of(entry.stat())
            except FileNotFoundError:
                continue
            except OSError as error:
                self._warn_once(path, f"cannot read {printable(path)}: {error.strerror}; check its folder's rights")

    def _is_ignored(self, path: str) -> bool:
        return "/." in f"/{path}" or any(fnmatchcase(path, pattern) for pattern in self._config.ignore)

    def _has_record_name(self, path: str) -> bool:
        wanted = is_record_name(path) or any(fnmatchcase(path, pattern) for pattern in self._config.also_take)
        return wanted and not _SIDE_FILE.search(path)

    def _is_record(self, path: str) -> bool:
        if self._has_record_name(path):
            return True
        if not _SIDE_FILE.search(path):
            self._warn_once(
                f"*{PurePath(path).suffix.lower()}",
                f"skipping {printable(path)} and others like it: the suffix is that of no known format; "
                "list them in input.also_take if they are records, or in input.ignore if not",
            )
        return False

    def _estimated_start(self, path: str) -> datetime:
        return estimated_start(path, self.settling[path][0].modified_ns, self._config)[0]

    def _warn_once(self, subject: str, message: str) -> None:
        if subject not in self._warned and len(self._warned) < _MAX_WARNINGS:
            self._warned.add(subject)
            log.warning("%s", message)
