"""Queueing the windows that are due, and the turn of one that is."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial

from sqlalchemy import Connection

from edgemon.daemon.context import DaemonContext
from edgemon.daemon.inbox import Inbox
from edgemon.daemon.jobs.turns import Turns
from edgemon.daemon.workers.analysis import analyse_in_child
from edgemon.errors import RecordError, SetbackError
from edgemon.installation.secret_files import refuse_secret
from edgemon.monitoring.files import inbox_fault, read_signature
from edgemon.monitoring.outcomes import Analysed, Outcome, Postponed, Setback, Unusable, Vanished
from edgemon.monitoring.tracks import guidance_for
from edgemon.monitoring.windows.files import presence_of, survey_again
from edgemon.monitoring.windows.history import Neighbours, neighbours_of
from edgemon.monitoring.windows.schedule import Schedule, queue_due
from edgemon.records.windows.pieces import Piece, Request, Span
from edgemon.store import surveyed
from edgemon.store.ledger import Entry, window_name
from edgemon.store.surveyed import SurveyedFile
from edgemon.support.times import utc_at

log = logging.getLogger(__name__)

_HELD_UP_S = 10.0  # between looks at windows that wait for a file to settle
_LONGEST_SLEEP_S = 600.0  # so that a jump of the clock is noticed
_FILES_AT_ONCE = 2000


class Windows:
    def __init__(self, context: DaemonContext, turns: Turns, inbox: Inbox) -> None:
        self._context, self._config, self._turns, self._inbox = context, context.config, turns, inbox
        self._schedule = Schedule()
        self.next_due_s = math.inf  # on monotonic time

    def queue_due(self, connection: Connection) -> Schedule:
        return queue_due(connection, self._config.input, self._inbox.unqueued_from_s, once=self._context.once)

    def note(self, schedule: Schedule) -> None:
        """Take in what `queue_due` has returned, once that is committed."""
        self._schedule = schedule
        self._turns.silence.note_windows(schedule.queued)
        waits_s = [min(due_s - time.time(), _LONGEST_SLEEP_S) for due_s in schedule.waiting.values()]
        self.next_due_s = time.monotonic() + min([*waits_s, _HELD_UP_S if schedule.is_held_up else math.inf])

    def log_waiting(self) -> None:
        for span, due_s in self._schedule.waiting.items():
            log.info("%s: not complete; it waits for more files until %s", window_name(span), utc_at(due_s))

    def attempt(self, entry: Entry, window: Span) -> Outcome:
        write, inbox = self._context.write, self._config.input.directory
        is_last_try = self._turns.is_last_try(entry)
        files = write(partial(surveyed.files_in, span=window))
        try:
            presence = presence_of(files, self._config, lenient=is_last_try)
            if presence.stale and self._config.input.window_s:
                write(partial(survey_again, window=entry, span=window, files=presence.stale, config=self._config))
                return Postponed()
            self._remove(presence.gone + [each for each in presence.changed if self._is_secret(each)])
            pieces, neighbours = write(partial(_pieces_and_neighbours, window=window))
            if not pieces:
                return Vanished()
            changed = [each.path for each in presence.changed]
            request = Request(inbox, pieces, window, neighbours.taken, changed, is_last_try)
            guidance = write(partial(guidance_for, start_utc=entry.start_utc, config=self._config.tracking))
            result = analyse_in_child(request, self._config, guidance, self._context.pause)
        except SetbackError as error:
            return Setback(str(error))
        except RecordError as error:
            return Unusable(str(error))
        return Analysed(entry, None, result, neighbours.replaced)

    def _is_secret(self, file: SurveyedFile) -> bool:
        try:
            refuse_secret(self._config.input.directory / file.path, self._config)
        except RecordError:
            return True
        return False

    def _remove(self, files: list[SurveyedFile]) -> None:
        if files:
            self._context.write(partial(surveyed.remove, files=files))
        for file in files:
            self._turns.forget(file.path)


def forget_files_that_have_gone(context: DaemonContext, forget: Callable[[str], None]) -> None:
    """For the daily upkeep. The lists of files of analysed windows stay."""
    inbox, last_id = context.config.input.directory, 0
    while "inbox" not in context.troubles.present and not context.stopping.is_set():
        with context.database.transaction(write=False) as connection:
            files = surveyed.files_after(connection, last_id, _FILES_AT_ONCE)
        if not files or inbox_fault(inbox):
            return
        try:
            gone = [file for file in files if read_signature(inbox / file.path) is None]
        except SetbackError:
            return
        with context.database.transaction() as connection:
            surveyed.remove(connection, gone)
        for file in gone:
            forget(file.path)
        last_id = files[-1].id


def _pieces_and_neighbours(connection: Connection, window: Span) -> tuple[list[Piece], Neighbours]:
    pieces = surveyed.pieces_in(connection, window)
    return pieces, neighbours_of(connection, window, pieces)
