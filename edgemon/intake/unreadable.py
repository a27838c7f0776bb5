"""Files and subfolders of the inbox that cannot be read.

They are not queued: they would fail, and new rights or a mended share would not make them new again.
"""

import itertools
import logging
import os
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from edgemon.intake.troubles import Troubles
from edgemon.support.text import printable

_TRIED_BETWEEN_SCANS = 20


class _Fault(NamedTuple):
    changed_s: float  # by the wall clock: when the file last changed or, if that is unknown, when it was found
    why: str | None


class Unreadable:
    def __init__(self, directory: Path, troubles: Troubles) -> None:
        self._directory, self._troubles = directory, troubles
        self._faults: dict[str, _Fault] = {}
        self._earlier: dict[str, _Fault] = {}

    @contextmanager
    def renewed(self) -> Iterator[Collection[str]]:
        """For a scan, which adds again those of the earlier paths that are still unreadable."""
        self._earlier, self._faults = self._faults, {}
        yield self._earlier.keys()

    def add(self, path: str, error: OSError) -> None:
        if isinstance(error, FileNotFoundError):
            return
        try:
            changed_s = (self._directory / path).stat().st_ctime
        except OSError:
            changed_s = self._earlier[path].changed_s if path in self._earlier else time.time()
        self._faults[path] = _Fault(changed_s, error.strerror)

    def try_file(self, path: str) -> bool:
        """Whether the file can be opened. If not, it is added."""
        try:
            self._open(path)
        except OSError as error:
            self.add(path, error)
            return False
        return True

    def has_recovered(self) -> bool:
        """Whether one of them opens by now, which raises no event."""
        for path in itertools.islice(self._faults, _TRIED_BETWEEN_SCANS):
            try:
                self._open(path)
            except OSError:
                continue
            return True
        return False

    def report(self, since_record_s: float) -> None:
        """What is newer than the latest record may be the logger's output, and then monitoring has stopped."""
        if not self._faults:
            for subject in ("files", "new files"):
                self._troubles.end(subject, "all of the inbox can be read again")
            return
        path, fault = max(self._faults.items(), key=lambda item: item[1].changed_s)
        message = f"cannot read {printable(path)} ({fault.why}) in the inbox; check its rights and its disk"
        if time.time() - fault.changed_s < since_record_s:
            self._troubles.drop("files")
            self._troubles.begin("new files", message, logging.ERROR)
        else:
            self._troubles.drop("new files")
            self._troubles.begin("files", message)

    def _open(self, path: str) -> None:
        # It must not block, in case a pipe has taken the file's place.
        os.close(os.open(self._directory / path, os.O_RDONLY | os.O_NONBLOCK))
