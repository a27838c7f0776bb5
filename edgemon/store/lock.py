"""One writer a database. The lock is a file of its own: closing the database file would drop SQLite's locks."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edgemon.errors import StoreError

_ATTEMPTS = 10  # `has_writer` holds the lock for an instant
_PAUSE_S = 0.05


@contextmanager
def writer_lock(database: Path) -> Iterator[None]:
    """The kernel releases it however the process ends."""
    try:
        database.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(_lock_path(database), os.O_RDONLY | os.O_CREAT, 0o644)
    except OSError as error:
        raise StoreError(f"cannot write in {database.parent}: {error.strerror}; check storage.database") from None
    try:
        for _ in range(_ATTEMPTS):
            if _try_lock(descriptor, fcntl.LOCK_EX):
                break
            time.sleep(_PAUSE_S)
        else:
            raise StoreError(f"another edgemon is already running on {database}; stop it first")
        yield
    finally:
        os.close(descriptor)


def has_writer(database: Path) -> bool:
    try:
        with _lock_path(database).open("rb") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except FileNotFoundError:
        return False


def _lock_path(database: Path) -> Path:
    return Path(f"{database.resolve()}.lock")


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
