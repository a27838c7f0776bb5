"""What the jobs of a run share: the database, the troubles, and whether it is time to stop."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TypeVar

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.errors import StoreError, StoreUnavailableError
from edgemon.intake.reprocessing import reserved_period
from edgemon.intake.troubles import Troubles
from edgemon.monitoring.notices import Notice
from edgemon.store.sqlite.database import Database

_T = TypeVar("_T")
RETRY_WRITE_S = 2.0
ONCE_PATIENCE_S = 30.0  # `run --once` must end


class StoppedError(Exception):
    """The run is stopping. This says nothing about the record."""


def log_notices(notices: Iterable[Notice]) -> None:
    for notice in notices:
        level = logging.ERROR if notice.is_alarm else logging.WARNING if notice.is_warning else logging.INFO
        logging.getLogger(__name__).log(level, "%s", notice.text)


class JobContext:
    def __init__(self, config: Config, database: Database, troubles: Troubles, once: bool) -> None:
        self.config, self.database, self.troubles, self.once = config, database, troubles, once
        self.stopping = threading.Event()
        self.active_s = time.monotonic()  # when the analysis last showed that it is not stuck
        self._blocked_s: dict[str, float] = {}  # since when, by writer

    def check_in(self) -> None:
        """For the analysis job: show that it is not stuck. Raises `StoppedError` if the daemon is stopping."""
        self.pause(0)

    def pause(self, seconds: float) -> None:
        """For the analysis job: `wait`, without being taken for stuck."""
        self.active_s = time.monotonic()
        self.wait(seconds)

    def wait(self, seconds: float) -> None:
        """Sleep, but raise `StoppedError` as soon as the daemon is stopping."""
        if self.stopping.wait(seconds):
            raise StoppedError

    def write(self, change: Callable[[Connection], _T]) -> _T:
        """Run a transaction, again and again until the database takes it, so that no finished analysis is lost."""
        while True:
            try:
                return self.try_write("analysis", change)
            except BlockedError:
                self.pause(RETRY_WRITE_S)

    def try_write(self, writer: str, change: Callable[[Connection], _T]) -> _T:
        """One attempt at a transaction; raises `BlockedError`. `writer` names the thread that keeps trying."""
        try:
            with self.database.transaction() as connection:
                result = change(connection)
        except StoreUnavailableError as error:
            since_s = self._blocked_s.setdefault(writer, time.monotonic())
            if self.once and time.monotonic() - since_s > ONCE_PATIENCE_S:
                raise
            if self._is_worth_a_line(time.monotonic() - since_s):
                self.troubles.begin("database", f"{error}; records wait meanwhile", logging.ERROR)
            raise BlockedError from None
        # A small write may fit where a large one does not, so the trouble lasts until every writer is through.
        if self._blocked_s.pop(writer, None) and not self._blocked_s:
            self.troubles.end("database", "the database can be written again; catching up")
        return result

    def _is_worth_a_line(self, blocked_s: float) -> bool:
        """A command's own short transaction is not, and nor are the many in a row of `edgemon reprocess`."""
        with suppress(StoreError):
            if RETRY_WRITE_S / 2 < blocked_s < ONCE_PATIENCE_S and reserved_period(self.database.path):
                return False
        return blocked_s > RETRY_WRITE_S / 2


class BlockedError(Exception):
    """The database cannot be written just now, which `try_write` reports if it lasts."""
