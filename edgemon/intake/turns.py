"""The ways in which an entry leaves the queue without a result, or goes back into it."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial
from typing import assert_never

from edgemon.intake.context import JobContext
from edgemon.monitoring import accept
from edgemon.monitoring.outcomes import Changed, Duplicate, NoResult, Postponed, Setback, Unusable, Vanished
from edgemon.store import ledger, queued
from edgemon.store.ledger import Entry
from edgemon.support.text import counted, printable

log = logging.getLogger(__name__)

_BACK_OFF = 6  # each wait before another attempt is so many times the one before
_LONGEST_WAIT_S = 3600


class Turns:
    def __init__(
        self, context: JobContext, setup_id: int, forget: Callable[[str], None], note_finished: Callable[[Entry], None]
    ) -> None:
        """`forget` makes the inbox treat a file as new. `note_finished` is told of each entry that leaves the queue."""
        self._context, self._config = context, context.config
        self.setup_id, self.forget, self._note_finished = setup_id, forget, note_finished
        self.failures = 0
        self._retry_due_s: dict[int, float] = {}  # by the id of an entry that has had a setback

    def resting(self) -> tuple[list[int], float]:
        """The ids of the entries that wait for their next attempt, and when the first of those is due."""
        self._retry_due_s = {key: due_s for key, due_s in self._retry_due_s.items() if due_s > time.monotonic()}
        return list(self._retry_due_s), min(self._retry_due_s.values(), default=math.inf)

    def end(self, entry: Entry, outcome: NoResult) -> None:
        match outcome:
            case Postponed():
                self._note_finished(entry)
            case Duplicate(reason=reason):
                self._context.write(partial(accept.accept_duplicate, duplicate=outcome, setup_id=self.setup_id))
                log.info("%s: a duplicate (%s), so it is not stored again", entry.file, reason)
                self._note_finished(entry)
            case Unusable(reason):
                self.fail(entry, reason)
            case Setback(reason):
                self.try_later(entry, reason)
            case Changed():
                advice = "if this recurs, raise input.settle_seconds"
                self.withdraw(entry, f"changed after it had settled, so it waits again; {advice}")
            case Vanished() if entry.asked_again:
                self.withdraw(entry, "vanished; its earlier result stays")
            case Vanished() if entry.window:
                self.fail(entry, "its files vanished before it was analysed; it is analysed if they return")
            case Vanished():
                self.fail(entry, "the file vanished before it was analysed; it is taken if it returns", size_bytes=None)
                self.forget(entry.path)
            case _:
                assert_never(outcome)

    def is_last_try(self, entry: Entry) -> bool:
        return entry.failed_attempts + 1 >= self._config.daemon.max_attempts

    def try_later(self, entry: Entry, reason: str) -> None:
        attempts, settings = entry.failed_attempts + 1, self._config.daemon
        if self.is_last_try(entry):
            self.fail(entry, f"{reason} ({counted(attempts, 'attempt')})", failed_attempts=attempts)
            return
        reason = printable(reason)
        self._context.write(partial(queued.release, entry=entry, failed_attempts=attempts, reason=reason))
        wait_s = min(settings.retry_seconds * _BACK_OFF ** (attempts - 1), _LONGEST_WAIT_S)
        self._retry_due_s[entry.id] = time.monotonic() + wait_s
        attempt = f"attempt {attempts} of {settings.max_attempts}"
        log.warning("%s: %s (%s); trying again in %g s", entry.file, reason, attempt, wait_s)

    def fail(self, entry: Entry, reason: str, **columns: object) -> None:
        self._context.write(
            lambda connection: accept.accept_failure(connection, entry, reason, self.setup_id, self._config, **columns)
        )
        self._note_finished(entry)
        self.failures += 1
        log.warning("%s: failed: %s", entry.file, printable(reason))

    def withdraw(self, entry: Entry, words: str, level: int = logging.WARNING) -> None:
        self._context.write(partial(ledger.withdraw, entry=entry))
        self._note_finished(entry)
        if entry.window is None:
            self.forget(entry.path)
        log.log(level, "%s: %s", entry.file, words)
