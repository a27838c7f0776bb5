"""The daemon's main loop.

Scans and the heartbeat run here, on monotonic time. The scheduler's threads run the analysis and the other jobs.
"""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC
from functools import partial

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from sqlalchemy import Connection

from edgemon.daemon.jobs.analysis import AnalysisJob
from edgemon.daemon.jobs.backup import BackupJob
from edgemon.daemon.jobs.daily import ALWAYS_DUE, DailySchedule
from edgemon.daemon.jobs.mqtt import MqttPublisher
from edgemon.daemon.jobs.notifications import NotificationSender
from edgemon.daemon.jobs.outputs import MetricsJob, OutputJob, ReportJob
from edgemon.daemon.life_signs import LifeSigns
from edgemon.daemon.scans import Scans
from edgemon.daemon.silence import SilenceWatch
from edgemon.errors import StoreError, StoreUnavailableError
from edgemon.intake.context import RETRY_WRITE_S, BlockedError, JobContext, log_notices
from edgemon.intake.inbox import Inbox
from edgemon.intake.known_files import KnownFiles
from edgemon.intake.turns import Turns
from edgemon.intake.wakeup import Wakeup
from edgemon.monitoring import queue
from edgemon.monitoring.alarms import silence
from edgemon.store import ledger, queued
from edgemon.support.memory import release_freed_memory
from edgemon.support.text import counted, printable
from edgemon.version import __version__

log = logging.getLogger(__name__)

_TICK_S = 2.0
_STUCK_AFTER_S = 600.0


class Service:
    def __init__(self, context: JobContext, setup_id: int, life_signs: LifeSigns, wakeup: Wakeup) -> None:
        self._context, self._life_signs, self._wakeup = context, life_signs, wakeup
        self._config, self._database, self._troubles = context.config, context.database, context.troubles
        self._setup_id = setup_id
        self._analysing = self._queue_blocked = False
        self._work_wanted = True
        self._scanned_once_s = self._queue_at_s = -math.inf
        self._failure: Exception | None = None

        with self._database.transaction(write=False) as connection:
            self._silence = SilenceWatch(self._config, connection)
            known = KnownFiles(ledger.known_files(connection, setup_id))
        self._data_version = self._database.pragma("data_version", write=False)
        self._inbox = Inbox(self._config.inbox, known, self._troubles, self._show_life)
        self._scans = Scans(self._config.input, self._inbox, known, self._troubles, wakeup.wake)
        turns = Turns(context, setup_id, self._scans.look_again, self._silence.note_finished)
        self._analysis = AnalysisJob(context, turns, self._inbox, self._silence)
        self._backup = BackupJob(context)
        self._mqtt = MqttPublisher(context, self._run_job)
        self._report, self._metrics = ReportJob(context), MetricsJob(context)
        self._side_jobs: list[NotificationSender | BackupJob | OutputJob] = [
            NotificationSender(context),
            self._backup,
            self._report,
            self._metrics,
        ]
        self._silence_alarm_open: bool | None = None  # None until the database has been told
        # By default a job that waits a second for its turn is dropped.
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(2 + len(self._side_jobs))},
            job_defaults={"misfire_grace_time": None, "coalesce": True},
        )

    def run(self) -> None:
        self._scheduler.start()
        inbox = printable(self._config.input.directory)
        log.info("edgemon %s watching %s, storing in %s", __version__, inbox, printable(self._database.path))
        self._life_signs.notifier.send(f"READY=1\nSTATUS=watching {inbox}")
        self._mqtt.start()
        try:
            self._loop()
        finally:
            self._life_signs.notifier.send("STOPPING=1")
            self._context.stopping.set()
            self._scans.watcher.stop()
            self._scheduler.remove_all_jobs()  # or the scheduler's thread fails if it is just then starting one
            self._scheduler.shutdown(wait=True)
            self._mqtt.stop()
            self._metrics.withdraw()
        if self._failure:
            raise self._failure

    def _loop(self) -> None:
        once = self._context.once
        daily = DailySchedule(self._scheduler, self._context, self._backup, self._run_job, self._inbox.forget)
        poll_s = min(max(self._config.input.settle_seconds / 10, 0.05), _TICK_S)
        tick_due_s = -math.inf
        if once:
            self._scan_once()
        while not self._wakeup.stop_requested and not self._failure:
            now_s = time.monotonic()
            if is_tick := now_s >= tick_due_s:
                tick_due_s = now_s + _TICK_S
                daily.tick(now_s)
                self._poll()
            self._scan_if_due(now_s)
            if now_s >= self._queue_at_s and self._inbox.is_readable:
                self._queue_settled()
            if is_tick:
                self._review()
            self._start_analysis()
            self._show_life()
            if once and self._finished():
                return
            watchdog_due_s = math.inf if self._is_stuck() else self._life_signs.watchdog_due_s
            wake_s = min(tick_due_s, watchdog_due_s, self._scan_due_s())
            if once or self._inbox.settling or self._work_due_s() < tick_due_s:
                wake_s = min(wake_s, time.monotonic() + poll_s)
            self._wakeup.sleep(wake_s - time.monotonic())

    def _is_stuck(self) -> bool:
        return self._analysing and time.monotonic() - self._context.active_s > _STUCK_AFTER_S

    def _show_life(self) -> None:
        """Show life to systemd's watchdog and to `status`: only from this loop, and only while the analysis moves."""
        if self._is_stuck():
            self._troubles.begin("stuck", "the analysis job is stuck; leaving it to systemd to restart", logging.ERROR)
        else:
            self._troubles.end("stuck", "the analysis job moves again")
            self._life_signs.feed_watchdog()
        self._life_signs.update_heartbeat(self._silence.silent_s)

    def _poll(self) -> None:
        """Look for the changes that raise no event."""
        try:
            if not self._database.is_in_place():
                raise StoreError(f"database {self._database.path} was removed or replaced while in use; start again")
            self._life_signs.keep_lock()
            version = self._database.pragma("data_version", write=False)  # it moves when `edgemon retry` writes
        except StoreUnavailableError as error:
            self._troubles.begin("database reads", str(error), logging.ERROR)
        else:
            self._troubles.end("database reads", "the database can be read again")
            self._work_wanted |= version != self._data_version
            self._data_version = version
        self._scans.poll()
        self._work_wanted |= not self._analysing and self._analysis.environment_file.has_changed()

    def _review(self, *, is_last: bool = False) -> None:
        """Say what is amiss with the logger's files, and start the jobs that are due."""
        self._inbox.unreadable.report(self._silence.since_record_s)
        if is_last or not self._context.once:  # `run --once` first analyses what there is
            may_wait = self._inbox.is_readable and not is_last
            is_silent = self._silence.is_silent(self._inbox.settling.values(), may_wait=may_wait)
            if is_silent is not None:
                self._update_silence_alarm(is_silent)
        self._start_side_jobs()

    def _update_silence_alarm(self, is_silent: bool) -> None:
        warning = silence.silence_warning(self._silence.silent_s, self._config) if is_silent else None
        if warning:
            self._troubles.begin("silence", warning)
        else:
            self._troubles.end("silence", "records arrive again")
        if self._silence_alarm_open != bool(warning):
            self._silence_alarm_open = None
            with suppress(BlockedError):
                change = partial(silence.update_alarms, warning=warning, config=self._config)
                log_notices(self._context.try_write("silence", change))
                self._silence_alarm_open = bool(warning)

    def _start_side_jobs(self) -> None:
        for job in self._side_jobs:
            if job.is_due():
                job.busy = True
                self._scheduler.add_job(self._run_job, "date", run_date=ALWAYS_DUE, args=[job.run])

    def _scan_if_due(self, now_s: float) -> None:
        if self._inbox.has_backlog:  # more of it is taken once there is nothing else to do
            is_busy = (
                self._analysing or self._work_wanted or any(each.is_backlog for each in self._inbox.settling.values())
            )
            if not is_busy:
                (self._scan_once if self._context.once else self._scans.scan)()
        elif now_s >= self._scan_due_s():
            self._scans.scan()
        self._scans.follow_events()

    def _scan_once(self) -> None:
        """For `run --once`. Files that have long been untouched need not be watched for the settle time first."""
        self._inbox.scan(time.monotonic())
        self._inbox.count_quiet_time()
        self._scanned_once_s = time.monotonic()

    def _scan_due_s(self) -> float:
        return math.inf if self._context.once or self._inbox.has_backlog else self._scans.due_s

    def _finished(self) -> bool:
        """For `run --once`: whether all is done. The outputs are started here, once the queue is empty."""
        if self._analysing or self._work_wanted or self._analysis.next_attempt_s < math.inf:
            return False
        if self._inbox.is_readable and self._inbox.has_backlog:
            return False
        if self._inbox.is_readable and any(
            file.since_s <= self._scanned_once_s for file in self._inbox.settling.values()
        ):
            return False
        self._review(is_last=True)
        if any(job.busy for job in self._side_jobs) or not self._mqtt.finish():
            return False
        self._report.finish()
        self._metrics.finish()
        self._start_side_jobs()
        if any(job.busy for job in self._side_jobs):
            return False
        for path in self._inbox.settling:
            log.warning(
                "%s: still being written; run again once it is complete, or set input.window_minutes if it never is",
                printable(path),
            )
        self._analysis.windows.log_waiting()
        return True

    def _queue_settled(self) -> None:
        files = self._inbox.settled(time.monotonic(), at_once=self._context.once)
        if not files and not self._queue_blocked:  # only a write that succeeds ends the trouble of one that did not
            return

        def enqueue(connection: Connection) -> int:
            queue.enqueue(connection, queue.not_yet_known(connection, files, self._setup_id), self._config.input)
            return queued.queue_length(connection)

        try:
            waiting = self._context.try_write("inbox", enqueue)
        except BlockedError:
            self._queue_at_s, self._queue_blocked = time.monotonic() + RETRY_WRITE_S, True
            return
        self._silence.note_queued(self._inbox.mark_queued(files))
        self._work_wanted, self._queue_blocked = True, False
        if len(files) > 1:
            log.info(
                "%s waiting; taking the oldest first",
                counted(waiting, "file" if self._config.input.window_s else "record"),
            )

    def _work_due_s(self) -> float:
        return min(self._analysis.next_attempt_s, self._analysis.windows.next_due_s)

    def _start_analysis(self) -> None:
        if not self._analysing and (self._work_wanted or time.monotonic() >= self._work_due_s()):
            self._context.active_s = time.monotonic()
            self._work_wanted, self._analysing = False, True
            self._scheduler.add_job(self._analyse, "date", run_date=ALWAYS_DUE)

    def _analyse(self) -> None:
        self._run_job(self._analysis.work_off_queue)
        self._analysing = False
        self._wakeup.wake()

    def _run_job(self, job: Callable[[], None]) -> None:
        """Run a job. An error that escapes it ends the daemon; nothing is lost, and systemd starts it afresh."""
        try:
            job()
        except Exception as error:
            self._failure = error
            self._wakeup.wake()
        release_freed_memory()
