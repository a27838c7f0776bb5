"""Which MQTT message goes next, and what becomes of one that the broker refuses.

Messages go in the order of their events. One that is refused goes out in a short form. If the broker does not take even
the shortest, the topic is the cause: its messages wait, in order, while those of the other topic go on.
"""

import logging
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sqlalchemy import Connection

from edgemon.daemon.jobs.sending import Backoff
from edgemon.errors import StoreUnavailableError
from edgemon.intake.context import JobContext
from edgemon.monitoring.messages import FEED_KINDS, feed_forms
from edgemon.store import outbox

if TYPE_CHECKING:
    from edgemon.outputs.mqtt import Refusal

log = logging.getLogger(__name__)

LONGEST_WAIT_S = 300
_REREAD_REFUSAL_S = 3600


@dataclass
class _Topic:
    backoff: Backoff
    done_up_to: int = 0  # no message of the topic waits up to this sequence number
    refusal: str | None = None  # while its messages wait


class FeedQueue:
    def __init__(self, context: JobContext) -> None:
        self._context, retry_s = context, context.config.mqtt.retry_seconds
        self._topics = {kind: _Topic(Backoff(retry_s, LONGEST_WAIT_S)) for kind in FEED_KINDS}
        self._unmarked: dict[int, Refusal | None] = {}  # by sequence number, while the database cannot be written
        self._store_fault: str | None = None
        self._reread_s = -math.inf
        self.recent_refusal: str | None = None  # of a message that went out in a short form
        self.abandoned = False  # the daemon no longer waits for this thread, and closes the database

    @property
    def faults(self) -> list[str | None]:
        """Why messages wait although the broker is connected."""
        broker = f"broker {self._context.config.mqtt.address}"
        return [*(each.refusal and f"{broker}: {each.refusal}" for each in self._topics.values()), self._store_fault]

    def publish_next(self, publish: Callable[[str, Iterable[str]], "Refusal | None"]) -> bool:
        """Try one message. Returns False if none is due."""
        message = None
        try:
            with self._context.database.transaction(write=False) as connection:
                message = self._next(connection)
                if time.monotonic() >= self._reread_s and not self._unmarked:
                    self.recent_refusal = outbox.latest_mqtt_refusal(connection, waiting=False)
                    self._reread_s = time.monotonic() + _REREAD_REFUSAL_S
            if message:
                self._note(message, publish(message.title, feed_forms(message.body)))
            self._mark()
            self._store_fault = None
        except StoreUnavailableError as error:
            self._store_fault = str(error)
        return message is not None

    def _next(self, connection: Connection) -> outbox.Message | None:
        end, due = outbox.next_sequence(connection), []
        for kind, topic in self._topics.items():
            if topic.backoff.is_over():
                message = outbox.next_unpublished(connection, kind, topic.done_up_to)
                topic.done_up_to = (message.number if message else end) - 1  # spares the next search the other topic
                topic.refusal = topic.refusal if message else None
                due.append(message)
        return min(filter(None, due), default=None)

    def _note(self, message: outbox.Message, refusal: "Refusal | None") -> None:
        topic = self._topics[message.title]
        self._unmarked[message.number] = refusal
        if refusal and not refusal.short_form_sent:
            topic.refusal = refusal.words
            topic.backoff.extend(math.inf if self._context.once else 0)
            return
        if refusal:
            log.warning("MQTT message %d went out in a short form: %s", message.number, refusal.words)
            self.recent_refusal = refusal.words
        topic.done_up_to, topic.refusal = message.number, None
        topic.backoff.reset()

    def _mark(self) -> None:
        if not self._unmarked or self.abandoned:
            return
        with self._context.database.transaction() as connection:
            for sequence, refusal in self._unmarked.items():
                if refusal and not refusal.short_form_sent:
                    outbox.mark_refused(connection, sequence, refusal.words)
                else:
                    outbox.mark_published(connection, sequence, refusal.words if refusal else None)
        self._unmarked.clear()
