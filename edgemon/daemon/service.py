"""The daemon's main loop.

Scans and the heartbeat run here, on monotonic time, because APScheduler stalls when the clock is set back. The
scheduler runs the analysis and the daily jobs.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger

from edgemon.config import Config
from edgemon.daemon import daily
from edgemon.daemon.analysis import Analysis
from edgemon.daemon.inbox import Inbox
from edgemon.daemon.systemd import Notifier
from edgemon.daemon.wakeup import Wakeup
from edgemon.daemon.watcher import Watcher
from edgemon.errors import ConfigError, EdgemonError, StoreError
from edgemon.records.formats import FORMATS
from edgemon.reference_file import load_references
from edgemon.store import ledger
from edgemon.store.database import Database, open_for_writing
from edgemon.store.tables import setups
from edgemon.store.tracks import adopt_references
from edgemon.store.values import shared_id
from edgemon.text import counted, printable
from edgemon.version import __version__

log = logging.getLogger(__name__)

_EVENT_SCAN_INTERVAL_S = 0.5
_RETRY_AFTER_S = 30.0
_ALWAYS_DUE = datetime(1969, 1, 1, tzinfo=UTC)  # even on a clock that has fallen back to 1970


def run_daemon(config: Config, wakeup: Wakeup, *, once: bool) -> None:
    """Run until SIGTERM or SIGINT or, with `once`, until what is in the inbox now has been worked off."""
    if once and not config.input.directory.is_dir():
        raise ConfigError(f"input.directory {config.input.directory} is not a folder")
    reference_file = config.tracking.reference_file
    references = load_references(reference_file) if reference_file else None
    with open_for_writing(config.storage.database) as database:
        if reference_file and references:
            with database.transaction() as connection:
                adopted = adopt_references(connection, references, f"file {printable(reference_file)}", config.tracking)
            if adopted:
                log.info("tracking all records against %s from %s", counted(len(references), "mode"), reference_file)
        _Service(config, database, wakeup, once).run()


class _Service:
    def __init__(self, config: Config, database: Database, wakeup: Wakeup, once: bool) -> None:
        self._config, self._database, self._wakeup, self._once = config, database, wakeup, once
        self._notifier = Notifier()
        self._stopping = threading.Event()
        self._scan_wanted = False
        self._work_wanted = True
        self._analysing = False
        self._retry_at_s = -math.inf
        self._failure: Exception | None = None

        setup = {
            "version": __version__,
            "input": config.input.reading_keys(),
            "extras": [each.extra for each in FORMATS if each.extra and each.is_installed()],
            "record_timeout_seconds": config.daemon.record_timeout_seconds,
            "identification": config.identification.model_dump(exclude_defaults=True),
        }
        with database.transaction() as connection:
            setup_id = shared_id(connection, setups.c.description, setup)
            self._inbox = Inbox(config.input, ledger.known_files(connection, setup_id))
        self._analysis = Analysis(config, database, setup_id, self._stopping, self._inbox.forget)
        self._watcher = Watcher(config.input.directory, self._on_file_event)
        # By default a job that waits a second for its turn is dropped.
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})

    def run(self) -> None:
        hour, minute, second = [*self._config.daemon.daily_time_utc.split(":"), "0"][:3]
        trigger = CronTrigger(hour=int(hour), minute=int(minute), second=int(second), timezone=UTC)
        for job in (daily.log_summary, daily.tend_database):
            self._scheduler.add_job(self._attempt, trigger, args=[lambda job=job: job(self._database)])
        self._scheduler.start()
        log.info(
            "edgemon %s watching %s, storing in %s", __version__, self._config.input.directory, self._database.path
        )
        self._notifier.send(f"READY=1\nSTATUS=watching {printable(self._config.input.directory)}")
        try:
            self._loop()
        finally:
            self._notifier.send("STOPPING=1")
            self._stopping.set()
            self._watcher.stop()
            self._scheduler.shutdown(wait=True)
        if self._once and self._failure:
            raise EdgemonError(f"stopped early: {self._failure}")
        log.info("stopped")

    def _loop(self) -> None:
        settings = self._config.input
        poll_s = min(max(settings.settle_seconds / 10, 0.05), 5)
        started_s = time.monotonic()
        scanned_s = heartbeat_due_s = -math.inf
        if self._once:
            # Files that have long been untouched need not be watched for the settle time first.
            self._inbox.scan(started_s - self._inbox.quiet_for_s())
        while not self._wakeup.stop_requested:
            now_s = time.monotonic()
            if now_s >= heartbeat_due_s:
                self._notifier.send("WATCHDOG=1")
                heartbeat_due_s = now_s + self._notifier.heartbeat_interval_s
            if now_s >= self._scan_due_s(scanned_s):
                self._scan_wanted = False
                self._watcher.refresh()
                self._inbox.scan(now_s)
                scanned_s = now_s
            if now_s >= self._retry_at_s:
                self._attempt(self._queue_settled)
                self._start_analysis()
            if self._once and self._finished(started_s):
                return
            wake_s = min(heartbeat_due_s, self._scan_due_s(scanned_s))
            if self._inbox.settling or self._work_wanted:
                wake_s = min(wake_s, now_s + poll_s)
            self._wakeup.sleep(wake_s - time.monotonic())

    def _scan_due_s(self, scanned_s: float) -> float:
        if self._once:
            return math.inf
        return scanned_s + min(
            self._config.input.rescan_seconds, _EVENT_SCAN_INTERVAL_S if self._scan_wanted else math.inf
        )

    def _finished(self, started_s: float) -> bool:
        if self._analysing:
            return False
        if self._failure:
            return True
        if self._work_wanted or any(since_s <= started_s for _, since_s in self._inbox.settling.values()):
            return False
        for path in self._inbox.settling:
            log.warning("%s: still being written; run again once it is complete", printable(path))
        return True

    def _queue_settled(self) -> None:
        if files := self._inbox.settled(time.monotonic()):
            with self._database.transaction() as connection:
                ledger.enqueue(connection, files, self._config.input)
                waiting = ledger.queue_length(connection)
            self._inbox.mark_queued(files)
            self._work_wanted = True
            if len(files) > 1:
                log.info("%s waiting; taking the oldest first", counted(waiting, "record"))

    def _start_analysis(self) -> None:
        if self._work_wanted and not self._analysing:
            self._work_wanted, self._analysing = False, True
            self._scheduler.add_job(self._analyse, "date", run_date=_ALWAYS_DUE)

    def _analyse(self) -> None:
        if not self._attempt(self._analysis.work_off_queue):
            self._work_wanted = True
        self._analysing = False
        self._wakeup.wake()

    def _attempt(self, job: Callable[[], None]) -> bool:
        """A job that fails, on a full disk for instance, pauses the queue and loses nothing."""
        try:
            job()
        except Exception as error:
            self._failure, self._retry_at_s = error, time.monotonic() + _RETRY_AFTER_S
            log.error(
                "%s; records stay queued. Check disk space, memory, and that nothing else writes to the database",
                error,
                exc_info=not isinstance(error, StoreError | OSError),
            )
            return False
        return True

    def _on_file_event(self, path: str, is_folder: bool) -> None:
        # A logger that appends raises events for hours; a file that is already watched needs no scan.
        if not self._scan_wanted and (is_folder or self._inbox.is_news(path)):
            self._scan_wanted = True
            self._wakeup.wake()
