"""Queueing the windows that are due, and forgetting the files that have gone."""

import logging
import math
import time
from collections.abc import Callable

from sqlalchemy import Connection

from edgemon.daemon.silence import SilenceWatch
from edgemon.errors import SetbackError
from edgemon.intake.context import JobContext
from edgemon.intake.inbox import Inbox
from edgemon.monitoring.files import inbox_fault, read_signature
from edgemon.monitoring.windows.schedule import Schedule, queue_due
from edgemon.store import surveyed
from edgemon.store.ledger import window_name
from edgemon.support.times import utc_at

log = logging.getLogger(__name__)

_HELD_UP_S = 10.0  # between looks at windows that wait for a file to settle
_LONGEST_SLEEP_S = 600.0  # so that a jump of the clock is noticed
_FILES_AT_ONCE = 2000


class Windows:
    def __init__(self, context: JobContext, silence: SilenceWatch, inbox: Inbox) -> None:
        self._context, self._config, self._silence, self._inbox = context, context.config, silence, inbox
        self._schedule = Schedule()
        self.next_due_s = math.inf  # on monotonic time

    def queue_due(self, connection: Connection) -> Schedule:
        return queue_due(connection, self._config.input, self._inbox.unqueued_from_s, once=self._context.once)

    def note(self, schedule: Schedule) -> None:
        """Take in what `queue_due` has returned, once that is committed."""
        self._schedule = schedule
        self._silence.note_windows(schedule.queued)
        waits_s = [min(due_s - time.time(), _LONGEST_SLEEP_S) for due_s in schedule.waiting.values()]
        self.next_due_s = time.monotonic() + min([*waits_s, _HELD_UP_S if schedule.is_held_up else math.inf])

    def log_waiting(self) -> None:
        for span, due_s in self._schedule.waiting.items():
            log.info("%s: not complete; it waits for more files until %s", window_name(span), utc_at(due_s))


def forget_files_that_have_gone(context: JobContext, forget: Callable[[str], None]) -> None:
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
