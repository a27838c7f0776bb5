"""One address of notifications, and how to tell that it is down from its refusing one message.

No answer of a service settles that. So a message counts as refused only if the address takes a plain form of it right
after. If it takes none, it is down, and all its messages wait.
"""

import math
from typing import NamedTuple

from edgemon.daemon.jobs.sending import Backoff
from edgemon.intake.context import JobContext
from edgemon.monitoring.messages import is_about_damage, plain_forms
from edgemon.outputs import notifications
from edgemon.outputs.notifications import Fault
from edgemon.store.outbox import Message

LONGEST_WAIT_S = 900
_FAILURES_BEFORE_PLAIN_FORMS = 3  # where the cause is unknown, so that a short outage costs no message its text


class Delivery(NamedTuple):
    refusal: Fault | None = None  # why a plain form went out in place of the message


class Recipient:
    def __init__(self, url: str, context: JobContext) -> None:
        self._url, self._context = url, context
        self.digest, self.label = notifications.digest(url), ""
        self.backoff = Backoff(context.config.notifications.retry_seconds, LONGEST_WAIT_S)
        self.fault: Fault | None = None  # while it is down
        self._failures = 0  # since it last took a whole message
        self._failed_number = 0
        self._interrupted: tuple[int, Fault] | None = None  # the form that met a rate limit, and the refusal before it

    def is_ready_for(self, message: Message) -> bool:
        """A new message about damage does not sit out a wait, unless the service has asked for that wait."""
        if self.fault is None or self.backoff.is_over():
            return True
        return is_about_damage(message) and message.number != self._failed_number and self.fault.cause != "rate_limit"

    def deliver(self, message: Message) -> Delivery | None:
        """Returns None if the address is down."""
        outcome = self._try_forms(message)
        if isinstance(outcome, Fault):
            self.fault, self._failed_number = outcome, message.number
            self.backoff.extend(math.inf if self._context.once else min(outcome.retry_after_s, LONGEST_WAIT_S))
            return None
        self.fault = None
        self.backoff.reset()
        if not outcome.refusal:
            self._failures = 0
        return outcome

    def _try_forms(self, message: Message) -> Delivery | Fault:
        interrupted, self._interrupted = self._interrupted, None
        if interrupted and message.number == self._failed_number:
            first, refusal = interrupted
        else:
            if not (fault := self._send(message.title, message.body)):
                return Delivery()
            if not self._calls_for_plain_forms(fault):
                return fault
            first, refusal = 0, fault
        for index, form in list(enumerate(plain_forms(message)))[first:]:
            if not (fault := self._send(*form)):
                # The address may just have come back, and would then take the whole text too.
                whole = refusal.cause == "unknown" and not self._send(message.title, message.body)
                return Delivery(None if whole else refusal)
            if fault.cause == "rate_limit":
                self._interrupted = index, refusal
                return fault
        return refusal

    def _calls_for_plain_forms(self, fault: Fault) -> bool:
        if fault.cause != "unknown":
            return fault.cause == "text"
        self._failures += 1
        return self._failures >= _FAILURES_BEFORE_PLAIN_FORMS or self._context.once  # which has only this one turn

    def _send(self, title: str, body: str) -> Fault | None:
        if self._context.stopping.is_set():
            return Fault("the daemon is stopping", "not_text")
        return notifications.send(self._url, title, body, self._context.stopping.is_set)
