"""With windows, the turn of a queued file: it is surveyed, together with those that wait behind it."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import TypeAlias

from sqlalchemy import Connection

from edgemon.errors import RecordError, SetbackError, StoreError
from edgemon.installation.secret_files import refuse_secret
from edgemon.intake.context import JobContext, StoppedError
from edgemon.intake.inbox import Inbox
from edgemon.intake.turns import Turns
from edgemon.monitoring import queue
from edgemon.monitoring.files import read_signature
from edgemon.monitoring.windows.files import accept_survey, piece_to_resume
from edgemon.records.windows.pieces import Piece, Survey
from edgemon.store import queued
from edgemon.store.ledger import Entry
from edgemon.store.queued import QueuePart

log = logging.getLogger(__name__)

_MOST_FILES = 500
_FAILURES_TO_REPORT = 3

SurveyFiles: TypeAlias = Callable[[Mapping[str, Piece | None]], dict[str, Survey | RecordError]]  # as `survey_in_child`


class Surveys:
    def __init__(self, context: JobContext, turns: Turns, inbox: Inbox, survey_files: SurveyFiles) -> None:
        self._survey_files = survey_files
        self._context, self._config, self._turns, self._inbox = context, context.config, turns, inbox
        self._batch_size, self._latest_warning = _MOST_FILES, ""
        self._failures: Counter[str] = Counter()  # by the path of a file that is still being written

    def run(self, first: Entry, part: QueuePart | None = None) -> list[Entry]:
        """The others are taken from this `part` of the queue. Returns the entries whose pieces were stored."""
        more = 0 if first.failed_attempts else self._batch_size - 1
        entries = [first, *self._context.write(partial(queue.claim_more_files, count=more, part=part))]
        try:
            outcomes = self._survey(entries)
        except SetbackError as error:
            # One file may have brought the child down, so the batches shrink until it is alone.
            self._batch_size = max(len(entries) // 2, 1)
            outcomes = {first.id: error} if len(entries) == 1 else {}
        except StoppedError:
            with suppress(StoreError), self._context.database.transaction() as connection:
                _release(connection, entries)
            raise
        else:
            self._batch_size = min(2 * self._batch_size, _MOST_FILES)
        surveys = {each: outcome for each in entries if isinstance(outcome := outcomes.get(each.id), Survey)}
        unfinished = [each for each, survey in surveys.items() if survey.is_provisional and self._is_unfinished(each)]
        good = {each: survey for each, survey in surveys.items() if each not in unfinished}
        copies = self._context.write(partial(self._store, good, [each for each in entries if each.id not in outcomes]))
        for entry in entries:
            if entry in good:
                self._report(entry, good[entry], copies[entry])
            elif entry.id in outcomes:
                self._give_up(entry, outcomes[entry.id])
        return list(good)

    def _survey(self, entries: list[Entry]) -> dict[int, Survey | RecordError]:
        outcomes: dict[int, Survey | RecordError] = {}
        for entry in entries:
            try:
                refuse_secret(self._config.input.directory / entry.path, self._config)
            except RecordError as error:
                outcomes[entry.id] = error
        # A file that grows may be queued twice, and its second survey must go on from the first.
        by_path = {each.path: each for each in reversed(entries) if each.id not in outcomes}
        wanted = [each for each in entries if by_path.get(each.path) is each]
        files = self._context.write(
            lambda connection: {each.path: piece_to_resume(connection, each, self._config) for each in wanted}
        )
        found = self._survey_files(files) if files else {}
        return outcomes | {by_path[path].id: outcome for path, outcome in found.items()}

    def _store(
        self, surveys: dict[Entry, Survey], left: list[Entry], connection: Connection
    ) -> dict[Entry, str | None]:
        _release(connection, left)
        return {
            each: accept_survey(connection, each, survey, self._turns.setup_id, self._config)
            for each, survey in surveys.items()
        }

    def _report(self, entry: Entry, survey: Survey, copy_reason: str | None) -> None:
        self._failures.pop(entry.path, None)
        if copy_reason:
            log.info("%s: a duplicate (%s), so it adds nothing", entry.file, copy_reason)
        for warning in (
            f"{entry.file}: a part cannot be read, and is left out ({fault})" for fault in survey.faults[-1:]
        ):
            log.log(logging.DEBUG if warning == self._latest_warning else logging.WARNING, "%s", warning)
            self._latest_warning = warning  # a file that grows is surveyed again and again
        log.debug("%s: surveyed, %.0f s", entry.file, sum(piece.duration_s for piece in survey.pieces))

    def _is_unfinished(self, entry: Entry) -> bool:
        try:
            signature = read_signature(self._config.input.directory / entry.path)
        except SetbackError:
            return False
        return signature != entry.signature or self._inbox.is_growing(entry.path)

    def _give_up(self, entry: Entry, outcome: Survey | RecordError) -> None:
        is_unfinished = isinstance(outcome, Survey) or self._is_unfinished(entry)
        # A file that never ends would never be reported, so it fails once when more data has not helped.
        if is_unfinished and not isinstance(outcome, Survey | SetbackError) and "cut short" not in str(outcome):
            self._failures[entry.path] += 1
            is_unfinished = self._failures[entry.path] != _FAILURES_TO_REPORT
        if is_unfinished:
            self._turns.withdraw(entry, "gone, or not yet written in full", logging.DEBUG)
        elif isinstance(outcome, SetbackError):
            self._turns.try_later(entry, str(outcome))
        else:
            self._turns.fail(entry, str(outcome))
            if self._failures[entry.path] != _FAILURES_TO_REPORT:
                self._failures.pop(entry.path, None)


def _release(connection: Connection, entries: list[Entry]) -> None:
    for entry in entries:
        queued.release(connection, entry)
