"""The thread that keeps the connection to the broker, and hands it the outbox's messages one by one."""

import logging
import math
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from edgemon.daemon.jobs.feed_queue import LONGEST_WAIT_S, FeedQueue
from edgemon.daemon.jobs.sending import Backoff, SendingTrouble
from edgemon.errors import BrokerError
from edgemon.intake.context import JobContext

if TYPE_CHECKING:
    from edgemon.outputs.mqtt import Broker

log = logging.getLogger(__name__)

_POLL_S = 1.0
_GRACE_S = 4


class MqttPublisher:
    def __init__(self, context: JobContext, run_job: Callable[[Callable[[], None]], None]) -> None:
        self._context, self._settings = context, context.config.mqtt
        self._queue, self._trouble = FeedQueue(context), SendingTrouble(context, "mqtt", "MQTT messages")
        self._backoff = Backoff(self._settings.retry_seconds, LONGEST_WAIT_S)
        self._status_backoff = Backoff(self._settings.retry_seconds, LONGEST_WAIT_S)
        self._limits: list[str] = []
        self._ending = threading.Event()
        # A lookup of the broker's name cannot be interrupted, and must not keep the daemon from stopping.
        self._thread = threading.Thread(target=run_job, args=[self._run], daemon=True)

    def start(self) -> None:
        if self._settings.host:
            self._thread.start()

    def finish(self) -> bool:
        """For `run --once`: ask for one last attempt at all that waits. Returns whether that attempt is over."""
        self._ending.set()
        return not self._thread.is_alive()

    def stop(self) -> None:
        """Give the thread a few seconds to end. `context.stopping` must be set first."""
        if not self.finish():
            self._thread.join(_GRACE_S)
        self._queue.abandoned = True

    def _run(self) -> None:
        while not self._context.stopping.is_set():
            last_attempt = self._ending.is_set()
            try:
                if self._serve():
                    return
            except Exception as error:
                if self._queue.abandoned:
                    return
                cause = f"broker {self._settings.address}: " * isinstance(error, BrokerError)
                self._trouble.report([cause + self._trouble.cause_of(error)], self._queue.recent_refusal)
                if last_attempt:
                    return
                self._backoff.extend()
                self._ending.wait(self._backoff.until_s - time.monotonic())

    def _serve(self) -> bool:
        """Returns True at the end, and False when it is time to offer a refused last will again."""
        from edgemon.outputs.mqtt import Broker  # TLS costs memory, which a daemon without a feed can spare

        broker = Broker(self._context.config)
        try:
            broker.connect()
            self._log_connection(broker)
            self._status_backoff.extend(math.inf if self._context.once else 0)
            while not self._context.stopping.is_set():
                ending = self._ending.is_set()  # read first, or a message posted just after the query would wait
                tried = self._queue.publish_next(broker.publish)
                if not tried and not ending:
                    broker.idle(_POLL_S)
                self._backoff.reset()
                self._report(broker.status_fault)
                if ending and not tried:
                    break
                if broker.status_fault and not tried and self._status_backoff.is_over():
                    broker.close()
                    return False
            broker.announce("stopped")
            broker.close()
            return True
        finally:
            broker.abandon()

    def _log_connection(self, broker: "Broker") -> None:
        log.debug("connected to the broker %s", self._settings.address)
        if broker.limits and broker.limits != self._limits:
            log.info("the broker %s takes %s", self._settings.address, ", ".join(broker.limits))
        self._limits = broker.limits

    def _report(self, status_fault: str | None) -> None:
        remark = status_fault and f"MQTT status messages are left out: broker {self._settings.address}: {status_fault}"
        self._trouble.report(self._queue.faults, self._queue.recent_refusal, remark)
