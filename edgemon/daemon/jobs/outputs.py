"""The jobs that keep the report and the metrics file fresh. Neither can stop the monitoring."""

import logging
import math
import pickle
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

from edgemon.errors import ConfigError, StoreError, StoreUnavailableError
from edgemon.intake.context import JobContext, StoppedError
from edgemon.monitoring.status import collect_status
from edgemon.outputs.metrics import metrics_text
from edgemon.store.alarms import load_alarms
from edgemon.support.files import replace_file
from edgemon.workers.process import ChildError, ask_child

log = logging.getLogger(__name__)

_REPORT_TIMEOUT_S = 1800


class OutputJob(ABC):
    """An output that is written at intervals, and when an alarm opens or ends, which is when people look."""

    def __init__(self, context: JobContext, interval_s: float) -> None:
        """An interval of 0 turns it off."""
        self._context, self._config, self._interval_s = context, context.config, interval_s
        self._due_s = math.inf if context.once else -math.inf
        self._shown_alarms: list[int] | None = None
        self._finishing = self.busy = False

    def is_due(self) -> bool:
        if self.busy or not self._interval_s:
            return False
        if not self._context.once:
            with suppress(StoreUnavailableError), self._context.database.transaction(write=False) as connection:
                alarms = [alarm.id for alarm in load_alarms(connection, only_open=True)]
                if alarms != self._shown_alarms:
                    self._shown_alarms, self._due_s = alarms, -math.inf
        return time.monotonic() >= self._due_s

    def finish(self) -> None:
        """For `run --once`: make the output due, one time only."""
        if not self._finishing:
            self._finishing, self._due_s = True, -math.inf

    def run(self) -> None:
        with suppress(StoppedError):
            self._write()
        self._due_s = math.inf if self._context.once else time.monotonic() + self._interval_s
        self.busy = False

    @abstractmethod
    def _write(self) -> None: ...


class ReportJob(OutputJob):
    def __init__(self, context: JobContext) -> None:
        super().__init__(context, 60 * context.config.report.refresh_minutes)

    def _write(self) -> None:
        request = pickle.dumps(self._config)
        try:
            fault = ask_child("edgemon.workers.report_main", request, _REPORT_TIMEOUT_S, self._context.wait)
        except TimeoutError:
            fault = f"the report cannot be refreshed: it took over {_REPORT_TIMEOUT_S} s"
        except ChildError as error:
            fault = f"the report cannot be refreshed: its process {error}"
        if fault:
            self._context.troubles.begin("report", fault)
        else:
            self._context.troubles.end("report", "the report is refreshed again")
            log.debug("report written to %s", self._config.report_folder)


class MetricsJob(OutputJob):
    def __init__(self, context: JobContext) -> None:
        settings = context.config.metrics
        super().__init__(context, settings.interval_seconds if settings.file else 0)

    def withdraw(self) -> None:
        """At a stop, write the file with `healthy` at 0. After `run --once` it stays, as no daemon is expected."""
        if not self._context.once:
            self._replace(None)

    def _write(self) -> None:
        try:
            status = collect_status(self._config)
        except StoreError as error:
            self._replace(None, f"metrics.file holds no figures: {error}")
        else:
            self._replace(status)

    def _replace(self, status: dict[str, Any] | None, fault: str | None = None) -> None:
        if (path := self._config.metrics.file) is None:
            return
        try:
            replace_file(path, metrics_text(self._config.feed_site, status), durable=False)
        except ConfigError as error:
            fault = str(error)
        except OSError as error:
            fault = f"metrics.file {path} cannot be written: {error.strerror}"
        if fault:
            self._context.troubles.begin("metrics", fault)
        else:
            self._context.troubles.end("metrics", "metrics.file is written again")
