"""The analysis job: work off the queue, hand each outcome to `monitoring.accept`, and log what became of the record."""

import logging
import math
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import assert_never

from edgemon.daemon.context import DaemonContext, StoppedError
from edgemon.daemon.inbox import Inbox
from edgemon.daemon.jobs.environment_file import EnvironmentFile
from edgemon.daemon.jobs.record_lines import RecordLogger
from edgemon.daemon.jobs.surveys import Surveys
from edgemon.daemon.jobs.turns import Turns
from edgemon.daemon.jobs.windows import Windows
from edgemon.daemon.workers.analysis import analyse_in_child
from edgemon.errors import RecordError, SetbackError, StoreDamagedError, StoreError, StoreUnavailableError
from edgemon.installation.secret_files import refuse_secret
from edgemon.monitoring import accept, duplicates, queue
from edgemon.monitoring.files import hash_content, inbox_fault, read_signature
from edgemon.monitoring.heartbeat import LAST_ERROR
from edgemon.monitoring.outcomes import Analysed, Changed, Duplicate, Outcome, Postponed, Setback, Unusable, Vanished
from edgemon.monitoring.tracks import guidance_for
from edgemon.monitoring.windows.advice import window_advice
from edgemon.store import ledger
from edgemon.store.ledger import Entry

log = logging.getLogger(__name__)

_INBOX_PAUSE_S = 5


class AnalysisJob:
    def __init__(self, context: DaemonContext, turns: Turns, inbox: Inbox) -> None:
        self._context, self._config, self._turns = context, context.config, turns
        self._setup_id, self._silence = turns.setup_id, turns.silence
        self._logger = RecordLogger(context.troubles)
        self._surveys = Surveys(context, turns, inbox)
        self._surveyed: list[Entry] = []  # since the windows were last looked at
        self._has_advised = False
        self.windows = Windows(context, turns, inbox)
        self.next_attempt_s = math.inf
        self.environment_file = EnvironmentFile(context)

    def work_off_queue(self) -> None:
        with suppress(StoppedError):
            while entry := self._claim():
                try:
                    self._process(entry)
                except StoppedError:
                    with suppress(StoreError), self._context.database.transaction() as connection:
                        ledger.release(connection, entry)
                    log.info("%s: interrupted; it is analysed at the next start", entry.file)
                except (StoreDamagedError, StoreUnavailableError):
                    raise
                except Exception as error:  # whatever one record brings about must not block the others
                    log.debug("", exc_info=True)
                    self._turns.try_later(entry, f"its result could not be stored ({type(error).__name__}: {error})")
                self._context.troubles.drop(LAST_ERROR)
            self._context.troubles.drop(LAST_ERROR)  # this run has got through its work, unlike the last

    def _process(self, entry: Entry) -> None:
        if self._config.input.window_s and entry.window is None:
            self._surveyed += self._surveys.run(entry)
            return
        began_s = time.monotonic()
        match outcome := self.windows.attempt(entry, entry.window) if entry.window else self._attempt(entry):
            case Postponed():
                self._silence.note_finished(entry)
            case Analysed():
                self._accept(outcome, elapsed_s=time.monotonic() - began_s)
            case Duplicate(reason=reason):
                self._context.write(partial(accept.accept_duplicate, duplicate=outcome, setup_id=self._setup_id))
                log.info("%s: a duplicate (%s), so it is not stored again", entry.file, reason)
                self._silence.note_finished(entry)
            case Unusable(reason):
                self._turns.fail(entry, reason)
            case Setback(reason):
                self._turns.try_later(entry, reason)
            case Changed():
                advice = "if this recurs, raise input.settle_seconds"
                self._turns.withdraw(entry, f"changed after it had settled, so it waits again; {advice}")
            case Vanished() if entry.asked_again:
                self._turns.withdraw(entry, "vanished; its earlier result stays")
            case Vanished() if entry.window:
                self._turns.fail(entry, "its files vanished before it was analysed; it is analysed if they return")
            case Vanished():
                self._turns.fail(
                    entry, "the file vanished before it was analysed; it is taken if it returns", size_bytes=None
                )
                self._turns.forget(entry.path)
            case _:
                assert_never(outcome)
        if not (entry.window or self._has_advised) and (suggestion := self._context.write(window_advice)):
            self._has_advised = True
            log.warning("%s", suggestion)

    def _claim(self) -> Entry | None:
        self._context.check_in()
        self.environment_file.catch_up()
        resting_ids, self.next_attempt_s = self._turns.resting()
        self.windows.next_due_s = math.inf
        inbox_is_away = "inbox" in self._context.troubles.present or inbox_fault(self._config.input.directory)
        if inbox_is_away and not self._context.once:
            self.next_attempt_s = time.monotonic() + _INBOX_PAUSE_S  # the scan says so, once, and no record fails
            return None
        schedule, entry = self._context.write(
            lambda connection: (self.windows.queue_due(connection), queue.claim_next(connection, resting_ids))
        )
        self.windows.note(schedule)
        # Only now, so that the logger does not seem silent between its files and their windows.
        while self._surveyed:
            self._silence.note_finished(self._surveyed.pop())
        return entry

    def _attempt(self, entry: Entry) -> Outcome:
        """Analyse the entry's file. The result counts only if the file is as it was queued, before and after."""
        path = self._config.input.directory / entry.path
        try:
            outcome = self._analyse(entry, path) if read_signature(path) == entry.signature else Changed()
            afterwards = read_signature(path)
        except SetbackError as error:
            return Setback(str(error))
        match outcome, afterwards:
            case Analysed(), None:
                return outcome  # it was read in full before it was removed
            case _, None:
                return Vanished()
            case _:
                return outcome if afterwards == entry.signature else Changed()

    def _analyse(self, entry: Entry, path: Path) -> Outcome:
        write = self._context.write
        try:
            refuse_secret(path, self._config)
            content_hash = hash_content(path, self._context.check_in)
            find_copy = partial(duplicates.exact_copy, entry=entry, content_hash=content_hash)
            if not entry.asked_again and (duplicate := write(find_copy)):
                return duplicate
            guidance = write(partial(guidance_for, start_utc=entry.start_utc, config=self._config.tracking))
            return Analysed(entry, content_hash, analyse_in_child(path, self._config, guidance, self._context.pause))
        except SetbackError as error:
            return Setback(str(error))
        except RecordError as error:
            return Unusable(str(error))

    def _accept(self, record: Analysed, elapsed_s: float) -> None:
        store = partial(accept.accept_record, record=record, setup_id=self._setup_id, config=self._config)
        match self._context.write(store):
            case Duplicate(reason=reason):
                log.info("%s: a duplicate (%s), so the earlier result stays", record.entry.file, reason)
                self._silence.note_finished(record.entry)
            case accepted:
                self._silence.note_finished(record.entry, record.result.identification.duration_s)
                self._logger.accepted(record, accepted, elapsed_s)
