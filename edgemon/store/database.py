"""Opening the database, and its transactions."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import Connection, StaticPool, create_engine
from sqlalchemy.exc import DBAPIError

from edgemon.errors import StoreError
from edgemon.store.lock import writer_lock
from edgemon.store.schema import is_current, upgrade

_BUSY_TIMEOUT_S = 3.0


class Database:
    """One connection, which threads take in turn: two connections writing a WAL at once can corrupt it."""

    def __init__(self, path: Path, *, writable: bool) -> None:
        self.path = path
        self._begin = "BEGIN IMMEDIATE" if writable else "BEGIN"
        self._lock = threading.Lock()
        address = f"{path.absolute().as_uri()}?mode={'rwc' if writable else 'ro'}"
        with self._explained():
            # Without `isolation_level=None` and our own BEGIN, sqlite3 would let DDL survive a rollback.
            self._sqlite = sqlite3.connect(
                address, uri=True, timeout=_BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False
            )
        self._engine = create_engine("sqlite://", creator=lambda: self._sqlite, poolclass=StaticPool)

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        with self._lock, self._explained(), self._engine.begin() as connection:
            connection.exec_driver_sql(self._begin)
            yield connection

    def pragma(self, statement: str) -> None:
        """For what SQLite refuses inside a transaction."""
        with self._lock, self._explained():
            self._sqlite.execute(f"PRAGMA {statement}").fetchall()

    def close(self) -> None:
        self._engine.dispose()
        self._sqlite.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (DBAPIError, sqlite3.Error) as error:
            raise StoreError(f"database {self.path}: {getattr(error, 'orig', error)}") from error


@contextmanager
def open_for_writing(path: Path) -> Iterator[Database]:
    """Create or migrate the database, and be its only writer until the `with` ends."""
    with writer_lock(path), closing(Database(path, writable=True)) as database:
        database.pragma("synchronous = FULL")
        # Foreign keys are still off: with them on, a migration that rebuilds a table disturbs its children.
        with database.transaction() as connection:
            upgrade(connection, path)
        database.pragma("foreign_keys = ON")
        database.pragma("journal_mode = WAL")  # a reader left in a transaction cannot block the daemon
        try:
            with database.transaction():
                pass  # creates the WAL's side files, which a read-only user cannot
            yield database
        finally:
            # A read-only user can open a WAL database only while a writer has it open. Readers may prevent the change.
            with suppress(StoreError):
                database.pragma("busy_timeout = 500")
                database.pragma("journal_mode = DELETE")


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    """A consistent, read-only view of the database, whether or not the daemon runs."""
    if not path.exists():
        raise StoreError(f"there is no database at {path} yet; `edgemon run` creates it")
    with closing(Database(path, writable=False)) as database, database.transaction() as connection:
        if not is_current(connection, path):
            raise StoreError(f"database {path} is in an earlier format; `edgemon run` brings it up to date")
        yield connection
