"""Puts the inbox's files in the queue in order of time, and has them surveyed if the site has windows."""

import json
import logging
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial

from sqlalchemy import Connection

from edgemon.archive.cluster import POLL_S, Cluster
from edgemon.archive.context import ArchiveContext
from edgemon.archive.orders import make_order
from edgemon.config import Config
from edgemon.errors import ConfigError, RecordError, SetbackError
from edgemon.intake.attempts import is_secret
from edgemon.intake.inbox import Inbox
from edgemon.intake.known_files import KnownFiles
from edgemon.intake.surveys import Surveys
from edgemon.intake.turns import Turns
from edgemon.monitoring import queue
from edgemon.monitoring.files import describe_inbox_fault, inbox_fault
from edgemon.monitoring.windows.schedule import queue_due
from edgemon.records.windows.pieces import Piece, Survey
from edgemon.store import ledger, queued
from edgemon.store.ledger import Entry, NewFile, Signature
from edgemon.store.queued import QueuePart
from edgemon.store.sqlite.lock import DaemonRunningError, daemon_lock
from edgemon.support.mounts import absent_mount
from edgemon.support.progress import ShowProgress
from edgemon.support.text import counted, format_duration, listed, printable
from edgemon.support.times import ALL_TIME, Period, utc_at
from edgemon.workers.survey import survey_request, surveys_in

log = logging.getLogger(__name__)

_FILES_A_SCAN = 250_000  # each scan goes through the whole inbox, which may hold millions
_FILES_A_STEP = 2000
_FILES_WORTH_A_TASK = 25
_WORTH_A_LINE_S = 2.0


def require_inbox(config: Config, *, is_file_missing: bool = False) -> None:
    """While its disk or share is away, every record would fail."""
    inbox = config.input.directory
    if fault := inbox_fault(inbox):
        raise ConfigError(describe_inbox_fault(inbox, fault.strerror))
    if is_file_missing and (point := absent_mount(inbox)):
        raise ConfigError(describe_inbox_fault(inbox, f"nothing is mounted on {printable(point)}"))


class Finder:
    def __init__(self, context: ArchiveContext, cluster: Cluster, setup_id: int, show: ShowProgress) -> None:
        self._context, self._config, self._cluster, self._show = context, context.config, cluster, show
        known = context.read(lambda connection: KnownFiles(ledger.known_files(connection, setup_id)))
        self._inbox = Inbox(self._config.inbox, known, context.troubles, context.check_in, _FILES_A_SCAN)
        self.turns = Turns(context, setup_id, self._inbox.forget, lambda entry: None)
        self._surveys = Surveys(context, self.turns, self._inbox, self._survey)

    def queue_new_files(self, period: Period) -> None:
        """With windows, a file of any time may hold a part of the period."""
        while True:
            files = queue.with_starts(self._settled_files(), self._config.input)
            if not self._config.input.window_s:
                files = [each for each in self._dated(files) if period.from_utc <= each.start_utc < period.until_utc]
            files.sort(key=lambda file: (file.start_utc, file.signature.modified_ns, file.path))
            for first in range(0, len(files), _FILES_A_STEP):
                self._context.write(partial(self._enqueue, files[first : first + _FILES_A_STEP]))
            if not (files and self._inbox.has_backlog):
                break
        self._inbox.unreadable.report(0)

    def queue_windows(self, reserved: Period) -> None:
        """Survey the queued files, and queue the windows that are then due."""
        done, count = 0, partial(queued.count_waiting, part=QueuePart(ALL_TIME), of_windows=False)
        total = self._context.read(count)
        while self._config.input.window_s:
            self._show("surveying files", done, max(total, done))
            surveyed = self._survey_next(QueuePart(reserved))
            if surveyed is None:
                with suppress(DaemonRunningError), ExitStack() as held:  # the other files are the daemon's, if it runs
                    if self._context.read(count):
                        held.enter_context(daemon_lock(self._config.storage.database))
                        surveyed = self._survey_next(QueuePart(ALL_TIME))
            done += surveyed or 0
            if surveyed is None and not self._queue_due():
                break

    def _queue_due(self) -> bool:
        """Returns whether to go on."""
        count = partial(queued.count_waiting, part=QueuePart(ALL_TIME), of_windows=None)
        before = self._context.read(count)
        self._context.write(partial(queue_due, config=self._config.input, unqueued_from_s=math.inf, once=True))
        self._context.check_in()
        return self._context.read(count) > before

    def _survey_next(self, part: QueuePart) -> int | None:
        """The number of files that were surveyed, or None if none waits."""

        def claim(connection: Connection) -> Entry | None:
            for entry in queued.oldest_waiting(connection, part, resting_ids, 1, of_windows=False):
                queued.claim(connection, entry)
                return entry
            return None

        resting_ids, due_s = self.turns.resting()
        if first := self._context.write(claim):
            return len(self._surveys.run(first, part))
        if resting_ids:
            self._context.wait(due_s - time.monotonic())
            return 0
        return None

    def _enqueue(self, files: Sequence[NewFile], connection: Connection) -> None:
        named = [(each.path, each.signature) for each in files]
        new = dict(queue.not_yet_known(connection, named, self.turns.setup_id))
        ledger.add_waiting(connection, [each for each in files if each.path in new])

    def _settled_files(self) -> list[tuple[str, Signature]]:
        self._show("looking through the inbox", 0, None)
        self._inbox.scan(time.monotonic())
        if not self._inbox.is_readable:
            raise ConfigError(self._context.troubles.present["inbox"])
        self._inbox.count_quiet_time()
        since_s = max((file.since_s for file in self._inbox.settling.values()), default=-math.inf)
        settled_s = since_s + self._config.input.settle_seconds
        if settled_s - time.monotonic() > _WORTH_A_LINE_S:
            log.info("waiting %s for the latest files to settle", format_duration(settled_s - time.monotonic()))
        while time.monotonic() <= settled_s:
            self._context.wait(settled_s - time.monotonic())
        files = self._inbox.settled(time.monotonic(), at_once=True, in_order=False)
        self._inbox.mark_queued(files)
        if unsettled := list(map(printable, self._inbox.settling)):
            log.warning("%s still being written, and left out: %s", counted(len(unsettled), "file"), listed(unsettled))
        return files

    def _dated(self, files: list[NewFile]) -> list[NewFile]:
        """A copy may have lost its time of modification, so a file without a time in its name is asked for its own."""
        undated = [
            each.path for each in files if each.start_source == "modified" and not is_secret(each.path, self._config)
        ]
        starts_utc, total = {}, len(undated)
        while undated:
            self._show("reading the times of files", total - len(undated), total)
            count = _FILES_WORTH_A_TASK * max(self._cluster.slots, 1)
            batch, undated = undated[:count], undated[count:]
            with suppress(SetbackError):  # the file that has caused it is singled out by its analysis
                surveys = self._survey(dict.fromkeys(batch))
                undated += [path for path in batch if path not in surveys]
                for path, survey in surveys.items():
                    if isinstance(survey, Survey) and survey.pieces[0].start_source == "file":
                        starts_utc[path] = utc_at(survey.pieces[0].start_s)
        return [
            each._replace(start_utc=starts_utc[each.path], start_source="file") if each.path in starts_utc else each
            for each in files
        ]

    def _survey(self, files: Mapping[str, Piece | None]) -> dict[str, Survey | RecordError]:
        """As `survey_in_child`, with a share for each worker."""
        paths, count = list(files), max(min(self._cluster.slots, len(files) // _FILES_WORTH_A_TASK), 1)
        shares = [{path: files[path] for path in paths[first::count]} for first in range(count)]
        tasks = [
            self._cluster.submit(make_order("survey", survey_request(share, self._config), share, self._config), count)
            for share in shares
        ]
        self._cluster.poll()
        while not all(task.reply for task in tasks):
            self._context.wait(POLL_S)
            self._cluster.poll()
        found: dict[str, Survey | RecordError] = {}
        for share, task in zip(shares, tasks, strict=True):
            assert task.reply
            if "setback" in task.reply:
                raise SetbackError(task.reply["setback"])
            found |= surveys_in(json.loads(task.reply["answer"]), share)
        return found
