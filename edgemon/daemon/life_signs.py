"""The daemon's signs of life: to systemd's watchdog, and in the heartbeat that `status` reads."""

import logging
import math
import os
import time

from edgemon.config import Config
from edgemon.daemon.systemd import SystemdNotifier
from edgemon.intake.troubles import Troubles
from edgemon.monitoring.heartbeat import Heartbeat, write_heartbeat
from edgemon.monitoring.setup import setup_digest
from edgemon.store.sqlite.lock import lock_path, renew_daemon_lock

log = logging.getLogger(__name__)

_HEARTBEAT_S = 30.0
_RETRY_S = 2.0


class LifeSigns:
    def __init__(self, config: Config, troubles: Troubles, once: bool) -> None:
        self._database, self._digest = config.storage.database, setup_digest(config)
        self._troubles, self._once = troubles, once
        self._written_troubles: dict[str, str] = {}
        self._silent_s: float | None = None
        self._heartbeat_due_s = self.watchdog_due_s = -math.inf
        self.notifier = SystemdNotifier()

    def feed_watchdog(self) -> None:
        if time.monotonic() >= self.watchdog_due_s:
            self.notifier.send("WATCHDOG=1")
            self.watchdog_due_s = time.monotonic() + self.notifier.watchdog_interval_s

    def keep_lock(self) -> None:
        """The lock shows that the daemon runs, and its file holds the heartbeat. Raises `StoreError`."""
        if renew_daemon_lock(self._database):
            log.warning("%s was removed or replaced, and is locked anew", lock_path(self._database))
            self.write_heartbeat()

    def update_heartbeat(self, silent_s: float) -> None:
        """Write it if it is due, or at once if it has news: other troubles, or a record that has arrived."""
        has_arrived = self._silent_s is None or silent_s < self._silent_s
        has_news, self._silent_s = has_arrived or self._troubles.present != self._written_troubles, silent_s
        if has_news or time.monotonic() >= self._heartbeat_due_s:
            self.write_heartbeat()

    def write_heartbeat(self) -> None:
        """If it fails, monitoring goes on, and `status` finds no sign of life."""
        troubles = dict(self._troubles.present)
        troubles.pop("heartbeat", None)
        self._heartbeat_due_s = time.monotonic() + _HEARTBEAT_S
        try:
            write_heartbeat(self._database, Heartbeat(os.getpid(), self._once, self._digest, self._silent_s, troubles))
        except OSError as error:
            message = f"cannot write the sign of life to {self._database}.lock: {error.strerror}"
            self._troubles.begin("heartbeat", f"{message}; `edgemon status` fails until then", logging.ERROR)
            troubles["heartbeat"] = self._troubles.present["heartbeat"]
            self._heartbeat_due_s = time.monotonic() + _RETRY_S
        else:
            self._troubles.end("heartbeat", "the sign of life reaches `edgemon status` again")
        self._written_troubles = troubles
