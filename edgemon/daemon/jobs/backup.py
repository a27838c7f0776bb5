"""The job that backs the database up: when the daily jobs ask for it, and again after a failure."""

import logging
import math
import time
from datetime import UTC, datetime, timedelta

from edgemon.errors import StoreDamagedError, StoreError
from edgemon.intake.context import JobContext
from edgemon.monitoring.heartbeat import BACKUPS_KEEP_FAILING
from edgemon.store.sqlite.backup_names import list_backups, time_of
from edgemon.store.sqlite.backups import back_up

log = logging.getLogger(__name__)

TROUBLES = "backup", BACKUPS_KEEP_FAILING  # after one failure, and after more
_FIRST_RETRY_S = 600  # time for a file server to restart
_LATER_RETRY_S = 3600
_HUNG_AFTER_S = 6 * 3600


class BackupJob:
    def __init__(self, context: JobContext) -> None:
        self._context, self._troubles, self._storage = context, context.troubles, context.config.storage
        self._due_s = -math.inf if self._has_failed() else math.inf  # whoever mends the cause restarts the service
        self._slack, self._hung_s = timedelta(), math.inf
        self.busy = False

    def request(self, slack: timedelta) -> None:
        """Ask for a backup, unless the last one is younger than the interval plus the slack."""
        self._slack, self._due_s = slack, min(self._due_s, time.monotonic())

    def is_due(self) -> bool:
        if time.monotonic() >= self._hung_s:
            self._report(f"it does not end; check the disk of {self._storage.backup_folder}", again=True)
        return not self.busy and self._storage.backup_days > 0 and time.monotonic() >= self._due_s

    def run(self) -> None:
        self._due_s, self._hung_s, again = math.inf, time.monotonic() + _HUNG_AFTER_S, self._has_failed()
        try:
            self._back_up(again)
        except StoreDamagedError:
            raise
        except StoreError as error:
            if not self._context.stopping.is_set():
                self._report(str(error), again=again)
                self._due_s = time.monotonic() + (_LATER_RETRY_S if again else _FIRST_RETRY_S)
        self._hung_s, self.busy = math.inf, False

    def _back_up(self, again: bool) -> None:
        if again or self._last_is_old():
            path = back_up(self._storage, give_up=self._context.stopping.is_set)
            for subject in TROUBLES:
                self._troubles.drop(subject)
            log.info("backup written and verified: %s", path)

    def _last_is_old(self) -> bool:
        """One that is dated in the future counts as old."""
        backups = list_backups(self._storage).backups
        interval = timedelta(days=self._storage.backup_days) + self._slack
        return not backups or not timedelta() <= datetime.now(UTC) - time_of(backups[-1]) < interval

    def _has_failed(self) -> bool:
        return any(subject in self._troubles.present for subject in TROUBLES)

    def _report(self, fault: str, *, again: bool) -> None:
        if again:
            self._troubles.begin(BACKUPS_KEEP_FAILING, f"the backup keeps failing: {fault}", logging.ERROR)
            self._troubles.drop("backup")
        else:
            self._troubles.begin("backup", f"the backup failed: {fault}")
