"""The analysis job: work off the queue, hand each outcome to `monitoring.accept`, and log what became of the record."""

import logging
import math
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from sqlalchemy import Connection

from edgemon.analysis.results import RecordResult
from edgemon.daemon.jobs.record_lines import RecordLogger
from edgemon.daemon.jobs.windows import Windows
from edgemon.daemon.silence import SilenceWatch
from edgemon.errors import RecordError, StoreDamagedError, StoreError, StoreUnavailableError
from edgemon.intake.attempts import PlannedWindow, failure_of, if_unchanged, obstacle, plan_window
from edgemon.intake.context import JobContext, StoppedError
from edgemon.intake.environment_file import EnvironmentFile
from edgemon.intake.inbox import Inbox
from edgemon.intake.reprocessing import reserved_period
from edgemon.intake.surveys import Surveys
from edgemon.intake.turns import Turns
from edgemon.monitoring import accept, duplicates, queue
from edgemon.monitoring.files import hash_content, inbox_fault
from edgemon.monitoring.heartbeat import LAST_ERROR
from edgemon.monitoring.outcomes import Analysed, Duplicate, Outcome
from edgemon.monitoring.tracks import guidance_for
from edgemon.monitoring.windows.advice import window_advice
from edgemon.records.windows.pieces import Request, Span
from edgemon.store import queued
from edgemon.store.ledger import Entry
from edgemon.store.queued import QueuePart
from edgemon.workers.analysis import analyse_in_child
from edgemon.workers.survey import survey_in_child

log = logging.getLogger(__name__)

_INBOX_PAUSE_S = _RESERVED_PAUSE_S = 5


class AnalysisJob:
    def __init__(self, context: JobContext, turns: Turns, inbox: Inbox, silence: SilenceWatch) -> None:
        self._context, self._config, self._turns = context, context.config, turns
        self._setup_id, self._silence = turns.setup_id, silence
        self._logger = RecordLogger(context.troubles)
        self._surveys = Surveys(
            context, turns, inbox, partial(survey_in_child, config=self._config, pause=context.pause)
        )
        self._surveyed: list[Entry] = []  # since the windows were last looked at
        self._has_advised = False
        self._part: QueuePart | None = None  # what `edgemon reprocess` leaves to the daemon, while that runs
        self.windows = Windows(context, silence, inbox)
        self.next_attempt_s = math.inf
        self.environment_file = EnvironmentFile(context)

    def work_off_queue(self) -> None:
        with suppress(StoppedError):
            while entry := self._claim():
                try:
                    self._process(entry)
                except StoppedError:
                    with suppress(StoreError), self._context.database.transaction() as connection:
                        queued.release(connection, entry)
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
            self._surveyed += self._surveys.run(entry, self._part)
            return
        began_s = time.monotonic()
        outcome = self._attempt_window(entry, entry.window) if entry.window else self._attempt_file(entry)
        if isinstance(outcome, Analysed):
            self._accept(outcome, elapsed_s=time.monotonic() - began_s)
        else:
            self._turns.end(entry, outcome)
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
        began_s = time.monotonic()
        schedule, entry = self._context.write(
            lambda connection: (self.windows.queue_due(connection), self._claim_own(connection, resting_ids))
        )
        self.windows.note(schedule)
        # Only now, so that the logger does not seem silent between its files and their windows.
        while self._surveyed:
            self._silence.note_finished(self._surveyed.pop())
        if entry is None and not resting_ids:
            self._silence.note_idle(began_s)
        if self._part and not self._context.once:  # `edgemon reprocess` may be killed, and its part is then ours
            self.next_attempt_s = min(self.next_attempt_s, time.monotonic() + _RESERVED_PAUSE_S)
        return entry

    def _claim_own(self, connection: Connection, resting_ids: list[int]) -> Entry | None:
        reserved = reserved_period(self._config.storage.database)
        self._part = reserved and QueuePart(reserved, is_rest=True)
        return queue.claim_next(connection, resting_ids, self._part)

    def _attempt_file(self, entry: Entry) -> Outcome:
        outcome = obstacle(entry, self._context) or self._analyse_file(entry)
        return if_unchanged(outcome, entry, self._config.input.directory)

    def _analyse_file(self, entry: Entry) -> Outcome:
        path = self._config.input.directory / entry.path
        try:
            content_hash = hash_content(path, self._context.check_in)
            find_copy = partial(duplicates.exact_copy, entry=entry, content_hash=content_hash)
            return self._context.write(find_copy) or Analysed(entry, content_hash, self._analyse(entry, path))
        except RecordError as error:
            return failure_of(error)

    def _attempt_window(self, entry: Entry, window: Span) -> Outcome:
        planned = plan_window(entry, window, self._context, self._turns)
        if not isinstance(planned, PlannedWindow):
            return planned
        try:
            return Analysed(entry, None, self._analyse(entry, planned.request), planned.replaces)
        except RecordError as error:
            return failure_of(error)

    def _analyse(self, entry: Entry, source: Path | Request) -> RecordResult:
        guidance = self._context.write(partial(guidance_for, start_utc=entry.start_utc, config=self._config.tracking))
        return analyse_in_child(source, self._config, guidance, self._context.pause)

    def _accept(self, record: Analysed, elapsed_s: float) -> None:
        store = partial(accept.accept_record, record=record, setup_id=self._setup_id, config=self._config)
        match self._context.write(store):
            case Duplicate(reason=reason):
                log.info("%s: a duplicate (%s), so the earlier result stays", record.entry.file, reason)
                self._silence.note_finished(record.entry)
            case accepted:
                self._silence.note_finished(record.entry, record.result.identification.duration_s)
                self._logger.accepted(record, accepted, elapsed_s)
