"""The context of the jobs in a run of `edgemon reprocess`. Nothing that they store sends a message."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from sqlalchemy import Connection

from edgemon.config import Config, MqttConfig, NotificationsConfig
from edgemon.errors import StoreError
from edgemon.intake.context import JobContext, StoppedError
from edgemon.intake.reprocessing import load_state, save_state
from edgemon.intake.troubles import Troubles
from edgemon.intake.wakeup import Wakeup
from edgemon.monitoring.alarms.announcements import open_alarm_ids
from edgemon.store import queued
from edgemon.store.ledger import Entry
from edgemon.store.sqlite.database import Database
from edgemon.store.sqlite.lock import has_daemon

_T = TypeVar("_T")
# Other writers try for the lock every 10 ms. The daemon gives up after 0.2 s, and a command after 10 s.
_GAP_S, _BUSY_BESIDE_DAEMON_S, _BUSY_ALONE_S = 0.015, 0.1, 1.0


class TakenError(Exception):
    """The entry no longer waits: the daemon has taken it, or has queued a newer version of its file."""


class ArchiveContext(JobContext):
    def __init__(self, config: Config, database: Database, wakeup: Wakeup) -> None:
        quiet = config.model_copy(update={"notifications": NotificationsConfig(), "mqtt": MqttConfig()})
        super().__init__(quiet, database, Troubles(), once=True)
        self.wakeup, self.state = wakeup, load_state(database.path)
        self._entry: Entry | None = None
        self._gap_s = time.monotonic()
        self._open_ids: set[int] | None = None  # the open alarms, as the last transaction here has left them

    def keep(self, **changes: Any) -> None:
        """Change the state that outlasts a kill."""
        if (state := replace(self.state, **changes)) != self.state:
            save_state(self.database.path, state)
            self.state = state

    def read(self, query: Callable[[Connection], _T]) -> _T:
        with self.database.transaction(write=False) as connection:
            return query(connection)

    def check_in(self) -> None:
        if self.wakeup.stop_requested:
            raise StoppedError

    def wait(self, seconds: float) -> None:
        """It also ends when a task has finished."""
        self.check_in()
        self.wakeup.sleep(seconds)
        self.check_in()

    @contextmanager
    def turn_of(self, entry: Entry) -> Iterator[None]:
        """Within this, a write raises `TakenError` unless the entry still waits."""
        self._entry = entry
        try:
            yield
        finally:
            self._entry = None

    def try_write(self, writer: str, change: Callable[[Connection], _T]) -> _T:
        def checked(connection: Connection) -> tuple[_T, set[int]]:
            if not self.database.is_in_place():
                raise StoreError(f"database {self.database.path} was removed or replaced while in use")
            if self._entry and not queued.is_waiting(connection, self._entry):
                raise TakenError
            self._note_announced(open_alarm_ids(connection))
            return change(connection), open_alarm_ids(connection)

        self._let_others_write()
        result, self._open_ids = super().try_write(writer, checked)
        return result

    def _note_announced(self, open_ids: set[int]) -> None:
        """What has changed between two transactions here was done by the daemon or a command, which tell people."""
        announced = set(open_ids if self.state.announced_ids is None else self.state.announced_ids)
        if self._open_ids is not None:
            announced = (announced | open_ids - self._open_ids) - (self._open_ids - open_ids)
        self.keep(announced_ids=tuple(sorted(announced)))

    def _let_others_write(self) -> None:
        busy_s = time.monotonic() - self._gap_s
        if busy_s > _BUSY_ALONE_S or (busy_s > _BUSY_BESIDE_DAEMON_S and has_daemon(self.database.path)):
            time.sleep(_GAP_S)
            self._gap_s = time.monotonic()
