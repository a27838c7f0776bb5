"""The jobs that run once a day, and their schedule."""

import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger

from edgemon.daemon.jobs.backup import BackupJob
from edgemon.daemon.jobs.windows import forget_files_that_have_gone
from edgemon.errors import StoreDamagedError, StoreError
from edgemon.intake.context import JobContext
from edgemon.monitoring.status import low_disk_warning
from edgemon.store import queries
from edgemon.store.results import drop_old_diagnostics
from edgemon.support.text import counted, format_duration
from edgemon.support.times import format_utc

log = logging.getLogger(__name__)

ALWAYS_DUE = datetime(1969, 1, 1, tzinfo=UTC)  # even on a clock that has fallen back to 1970
_CLOCK_JUMP_S = 60
_CATCH_UP_AFTER_S = 600  # not at once, or a daemon that keeps restarting would do little else
_RETRY_S = 3600
_LONGEST_PAUSE_S = 26 * 3600  # on monotonic time, so that no jump of the clock skips a day


class DailySchedule:
    """Runs the daily jobs at `daemon.daily_time_utc`.

    APScheduler stalls when the clock is set back. So `tick` schedules them anew after a jump of the clock, and starts
    them itself if they are overdue by monotonic time.
    """

    def __init__(
        self,
        scheduler: BackgroundScheduler,
        context: JobContext,
        backup: BackupJob,
        run_job: Callable[..., None],
        forget: Callable[[str], None],
    ) -> None:
        """`forget` makes the inbox treat a file as new."""
        self._forget = forget
        self._scheduler, self._context, self._backup, self._run_job = scheduler, context, backup, run_job
        hour, minute, second = [*context.config.daemon.daily_time_utc.split(":"), "0"][:3]
        self._trigger = CronTrigger(hour=int(hour), minute=int(minute), second=int(second), timezone=UTC)
        self._clock_offset_s = time.time() - time.monotonic()
        self._due_s = time.monotonic() + _CATCH_UP_AFTER_S  # a PC that is off every night would never reach the hour
        self._schedule()

    def tick(self, now_s: float) -> None:
        offset_s = time.time() - time.monotonic()
        jump_s, self._clock_offset_s = offset_s - self._clock_offset_s, offset_s
        if abs(jump_s) > _CLOCK_JUMP_S:
            log.warning(
                "the clock jumped %s by %s, to %s; work goes on, but a record with no time of its own is dated by it",
                "forward" if jump_s > 0 else "back",
                format_duration(abs(jump_s)),
                format_utc(datetime.now(UTC)),
            )
            self._schedule()
        if now_s >= self._due_s:
            self._due_s = now_s + _LONGEST_PAUSE_S
            self._scheduler.add_job(self._run_job, "date", run_date=ALWAYS_DUE, args=[self._catch_up])

    def _schedule(self) -> None:
        self._scheduler.add_job(self._run_job, self._trigger, args=[self._on_time], id="daily", replace_existing=True)

    def _on_time(self) -> None:
        self._run(backup_slack=timedelta(hours=-12))  # which brings a backup that was caught up with back to the hour

    def _catch_up(self) -> None:
        self._run(backup_slack=timedelta(hours=1))

    def _run(self, backup_slack: timedelta) -> None:
        self._due_s = time.monotonic() + _LONGEST_PAUSE_S
        try:
            _log_summary(self._context)
            forget_files_that_have_gone(self._context, self._forget)
            _trim_database(self._context)
        except StoreDamagedError:
            raise
        except StoreError as error:
            self._context.troubles.begin("upkeep", f"the daily upkeep must wait: {error}")
            self._due_s = time.monotonic() + _RETRY_S
        else:
            self._context.troubles.end("upkeep", "the daily upkeep is done")
        self._backup.request(backup_slack)


def _log_summary(context: JobContext) -> None:
    with context.database.transaction(write=False) as connection:
        counts = queries.record_counts(connection, format_utc(datetime.now(UTC) - timedelta(days=1)))
        ratios = [track["success_ratio"] for track in queries.track_summaries(connection)]
    if warning := low_disk_warning(context.config):
        log.warning("%s", warning)
    if not (counts["done"] or counts["waiting"] or counts["running"]):
        failed = f" ({counted(counts['failed'], 'file')} failed)" if counts["failed"] else ""
        log.warning("no record arrived in the last 24 h%s; check the logger and input.directory", failed)
        return
    log.info(
        "last 24 h: %s done, %d failed, %d waiting%s",
        counted(counts["done"], "record"),
        counts["failed"],
        counts["waiting"] + counts["running"],
        f"; mean success ratio to date {sum(ratios) / len(ratios):.0%}" if ratios else "",
    )


def _trim_database(context: JobContext) -> None:
    with context.database.transaction() as connection:
        drop_old_diagnostics(connection, context.config.storage.diagnostics_days)
    context.database.pragma("wal_checkpoint(TRUNCATE)")
