"""What the jobs that send notifications and MQTT messages share: how they wait, and how they report a fault."""

import logging
import math
import random
import time
from collections.abc import Iterable

from edgemon.errors import EdgemonError, StoreDamagedError
from edgemon.intake.context import JobContext
from edgemon.store.outbox import REFUSALS_KEPT_DAYS

log = logging.getLogger(__name__)


class Backoff:
    """A wait that doubles with each failure."""

    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s, self._longest_s = first_s, max(first_s, longest_s)
        self.reset()

    def reset(self) -> None:
        self._wait_s, self.until_s = self._first_s, -math.inf

    def extend(self, at_least_s: float = 0) -> None:
        wait_s = self._wait_s * random.uniform(0.7, 1)  # or a whole fleet would return at one instant
        self.until_s = time.monotonic() + max(wait_s, at_least_s)
        self._wait_s = min(2 * self._wait_s, self._longest_s)

    def is_over(self) -> bool:
        return time.monotonic() >= self.until_s


class SendingTrouble:
    """The one trouble of a route, which the journal and `status` show."""

    def __init__(self, context: JobContext, subject: str, noun: str) -> None:
        self._context, self._subject, self._noun = context, subject, noun
        self._waiting = ""

    def report(self, causes: Iterable[str | None], refusal: str | None, remark: str | None = None) -> None:
        """`causes` say why messages wait, and `refusal` why one went out in a short form."""
        if self._context.stopping.is_set():
            return
        waited, self._waiting = self._waiting, "; ".join(filter(None, causes))
        parts = [
            self._waiting and f"{self._noun} wait in the outbox: {self._waiting}",
            remark,
            refusal and f"{self._noun} went out in a short form in the last {REFUSALS_KEPT_DAYS} days: {refusal}",
        ]
        recovery = f"{self._noun} go out again"
        if not any(parts):
            self._context.troubles.end(self._subject, recovery if waited else f"{self._noun} are no longer refused")
            return
        if waited and not self._waiting:
            log.info("%s", recovery)
        self._context.troubles.begin(self._subject, "; ".join(filter(None, parts)))

    def cause_of(self, error: Exception) -> str:
        """An error in words. An unforeseen one gets its traceback in the log, once.

        The monitoring goes on whatever befalls a message. Only a damaged database is raised again, and ends the daemon.
        """
        if isinstance(error, StoreDamagedError):
            raise error
        if isinstance(error, EdgemonError):
            return str(error)
        cause = f"unexpected {type(error).__name__}" + (f" ({error.strerror})" if isinstance(error, OSError) else "")
        if cause not in self._waiting:
            log.error("%s while sending %s", cause, self._noun, exc_info=error)
        return cause
