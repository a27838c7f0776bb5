"""Opening the database, and its transactions."""

import logging
import os
import sqlite3
import stat
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Literal

from sqlalchemy import Connection, StaticPool, create_engine

from edgemon.config import StorageConfig
from edgemon.errors import StoreDamagedError, StoreError, StoreUnavailableError
from edgemon.store.sqlite.backup_names import beside_database, list_backups
from edgemon.store.sqlite.backups import back_up
from edgemon.store.sqlite.copies import new_origin
from edgemon.store.sqlite.errors import (
    damaged,
    explained,
    is_suspect,
    seems_damaged,
    size_bytes,
    suspicion_path,
    trying_to,
)
from edgemon.store.sqlite.lock import daemon_lock, has_daemon, require_mounted, write_turn
from edgemon.store.sqlite.schema import is_current, known_formats, stored_format, upgrade
from edgemon.store.sqlite.soundness import uri
from edgemon.support.files import status_of

log = logging.getLogger(__name__)

_DAEMON_PATIENCE_S = 0.2  # it tries again by itself, and must not miss its heartbeat
_COMMAND_PATIENCE_S = 10.0
_CHECKED_AT_START_BYTES = 50_000_000  # a larger one is checked with each backup
_WAL_KEPT_BYTES = 8_000_000
_OLDEST_SQLITE = (3, 34, 0)


class Database:
    """One connection, which threads take in turn, as processes do for writing."""

    def __init__(
        self, storage: StorageConfig, mode: Literal["ro", "rw", "rwc"], patience_s: float = _COMMAND_PATIENCE_S
    ) -> None:
        require_usable_sqlite()
        self.storage, self.path = storage, storage.database
        self._writable, self._patience_s = mode != "ro", patience_s
        self._lock = threading.Lock()
        with explained(storage):
            # Without `isolation_level=None` and our own BEGIN, sqlite3 would let DDL survive a rollback.
            self._sqlite = sqlite3.connect(
                uri(self.path, f"mode={mode}"),
                uri=True,
                timeout=patience_s,
                isolation_level=None,
                check_same_thread=False,
            )
        try:
            with trying_to(f"reach {self.path}"):
                self._status = self.path.stat()
        except StoreError:
            self._sqlite.close()
            raise
        self._engine = create_engine("sqlite://", creator=lambda: self._sqlite, poolclass=StaticPool)

    @contextmanager
    def transaction(self, *, write: bool = True, patience_s: float | None = None) -> Iterator[Connection]:
        write &= self._writable
        with self._turn(write, patience_s), self._engine.begin() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
            yield connection

    def pragma(self, statement: str, *, write: bool = True) -> Any:
        """Run a PRAGMA outside any transaction, as some must be, and return its first value."""
        with self._turn(write and self._writable):
            rows = self._sqlite.execute(f"PRAGMA {statement}").fetchall()
        return rows[0][0] if rows else None

    def is_in_place(self) -> bool:
        """Whether the path still names the open file. What is written to a removed or replaced one is lost.

        Raises `StoreError` if the path cannot be reached.
        """
        with trying_to(f"reach {self.path}"):
            status = status_of(self.path)
        return status is not None and os.path.samestat(status, self._status)

    def close(self) -> None:
        self._engine.dispose()
        self._sqlite.close()

    @contextmanager
    def _turn(self, write: bool, patience_s: float | None = None) -> Iterator[None]:
        with explained(self.storage), self._lock, ExitStack() as stack:
            if write:
                stack.enter_context(write_turn(self.path, patience_s or self._patience_s))
            yield


def require_usable_sqlite() -> None:
    """Refuse an SQLite library that is too old, or was built without the JSON functions."""
    found, oldest = (".".join(map(str, each)) for each in (sqlite3.sqlite_version_info, _OLDEST_SQLITE[:2]))
    remedy = "upgrade the system's SQLite, or install edgemon with a Python that brings a newer one"
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise StoreError(f"this Python uses SQLite {found}, and edgemon needs {oldest} or later; {remedy}")
    with closing(sqlite3.connect(":memory:")) as connection:
        try:
            connection.execute("SELECT * FROM json_each('[]')")
        except sqlite3.OperationalError:
            raise StoreError(f"this Python uses SQLite {found} without its JSON functions; {remedy}") from None


@contextmanager
def open_for_daemon(storage: StorageConfig) -> Iterator[Database]:
    """Check the database, and create or migrate it. The caller holds the daemon's lock."""
    _refuse_emptied(storage)
    with closing(Database(storage, "rwc", _DAEMON_PATIENCE_S)) as database:
        _check(database)
        database.pragma("synchronous = FULL")
        _migrate(database)
        database.pragma("foreign_keys = ON")
        database.pragma("journal_mode = WAL")  # a reader left in a transaction cannot block the daemon
        database.pragma(f"journal_size_limit = {_WAL_KEPT_BYTES}")
        sound = True
        try:
            with database.transaction(write=False) as connection:
                is_current(connection, database.path)  # creates the WAL's side files, which a read-only user cannot
            yield database
        except StoreDamagedError:
            sound = False
            raise
        finally:
            if sound:
                _leave_wal_mode(database)


@contextmanager
def reading(storage: StorageConfig) -> Iterator[Connection]:
    """A consistent, read-only view of the database, whether or not the daemon runs."""
    with _existing(storage, "ro") as database, database.transaction() as connection:
        yield _current(connection, database)


@contextmanager
def changing(storage: StorageConfig, *, create: bool = False) -> Iterator[Connection]:
    """One transaction of an admin command, whether or not the daemon runs. `create` also migrates."""
    if create and not has_daemon(storage.database):
        with daemon_lock(storage.database), open_for_daemon(storage):
            pass
    with _existing(storage, "rw") as database:
        database.pragma("synchronous = FULL")
        database.pragma("foreign_keys = ON")
        with database.transaction() as connection:
            yield _current(connection, database)


@contextmanager
def beside_writers(storage: StorageConfig) -> Iterator[Database]:
    """For an admin command that reads for long. Write-ahead mode lets others write meanwhile, or a daemon start."""
    with _existing(storage, "rw") as database:
        with database.transaction(write=False) as connection:
            _current(connection, database)
        database.pragma("synchronous = FULL")
        database.pragma("journal_mode = WAL")
        try:
            yield database
        except StoreDamagedError:
            raise
        except BaseException:
            _leave_wal_mode_if_alone(database)
            raise
        _leave_wal_mode_if_alone(database)


def require_database(storage: StorageConfig) -> None:
    with trying_to(f"reach {storage.database}"):
        status = status_of(storage.database)
    if status is None:
        require_mounted(storage.database)
        raise StoreError(f"there is no database at {storage.database} yet; `edgemon run` creates it")
    if not stat.S_ISREG(status.st_mode):
        raise StoreError(f"{storage.database} is not a file; check storage.database")


def _existing(storage: StorageConfig, mode: Literal["ro", "rw"]) -> closing[Database]:
    require_database(storage)
    return closing(Database(storage, mode))


def _current(connection: Connection, database: Database) -> Connection:
    if not is_current(connection, database.path):
        raise StoreError(f"database {database.path} is in an earlier format; `edgemon run` brings it up to date")
    return connection


def _refuse_emptied(storage: StorageConfig) -> None:
    """Refuse an empty file that may have backups. A failing disk can leave one, and SQLite would take it for new."""
    size = size_bytes(storage.database)
    if size:
        return
    backups, fault = list_backups(storage)
    if size is None and backups:
        message = "starting a new database, although %s holds backups of an earlier one; see `edgemon restore`"
        log.warning(message, storage.backup_folder)
    elif size is None and fault:
        log.warning("starting a new database, although there may be backups of an earlier one: %s", fault)
    elif backups:
        raise damaged(storage, "the file is empty")
    elif fault:
        raise StoreUnavailableError(
            f"database {storage.database} is empty, and may have backups: {fault}. To start afresh, remove the file"
        )


def _check(database: Database) -> None:
    suspect = is_suspect(database.path)
    if suspect or (size_bytes(database.path) or 0) <= _CHECKED_AT_START_BYTES:
        verdict = database.pragma("integrity_check(1)" if suspect else "quick_check(1)")
        if verdict != "ok":
            raise seems_damaged(database.storage, verdict.splitlines()[-1])
    if suspect:
        with trying_to(f"remove {suspicion_path(database.path)}"):
            suspicion_path(database.path).unlink(missing_ok=True)


def _migrate(database: Database) -> None:
    with database.transaction(write=False) as connection:
        found, wanted = stored_format(connection, database.path), known_formats()[-1]
    if found == wanted:
        return
    if found:
        with database.transaction():
            pass  # no backup is made while someone else is writing
    backup = found and _back_up_somewhere(database.storage, f"format-{found}")
    # Foreign keys are still off: with them on, a migration that rebuilds a table disturbs its children.
    with database.transaction() as connection:
        upgrade(connection)
        if not found:
            connection.exec_driver_sql(f"PRAGMA user_version = {new_origin()}")
    if backup:
        log.info("database migrated from format %s to %s; the earlier one is kept as %s", found, wanted, backup)


def _back_up_somewhere(storage: StorageConfig, label: str) -> Path:
    """An absent or failing backup disk must not stop the monitor."""
    try:
        return back_up(storage, label)
    except StoreDamagedError:
        raise
    except StoreError as error:
        backup = back_up(beside_database(storage), label)
        log.warning("the backup before the migration is kept beside the database: %s", error)
        return backup


def _leave_wal_mode_if_alone(database: Database) -> None:
    if not has_daemon(database.path):
        _leave_wal_mode(database)


def _leave_wal_mode(database: Database) -> None:
    """A read-only user can open a WAL database only while a writer has it open. Readers may prevent the change."""
    try:
        if database.is_in_place():
            database.pragma("journal_mode = DELETE")
    except StoreError as error:
        log.info("the database stays in write-ahead mode: %s", error)
