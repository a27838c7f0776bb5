"""The job that sends notifications. One that is refused holds up no other, and nor does an address that is down.

Each address gets the messages about damage first and then the others, both in order. So the end of an alarm never
overtakes its start.
"""

import logging
import math
import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from edgemon.daemon.jobs.recipient import LONGEST_WAIT_S, Delivery, Recipient
from edgemon.daemon.jobs.sending import Backoff, SendingTrouble
from edgemon.errors import ConfigError, StoreUnavailableError
from edgemon.intake.context import JobContext
from edgemon.monitoring.messages import is_about_damage
from edgemon.outputs import notifications
from edgemon.store import outbox

log = logging.getLogger(__name__)

_SENT_AT_ONCE = 4  # each takes a process
_POLL_S = 2.0


class NotificationSender:
    def __init__(self, context: JobContext) -> None:
        self._context, self._config = context, context.config.notifications
        self._recipients: dict[str, Recipient] = {}  # by address
        self._waiting: list[outbox.Message] = []  # as last read
        self._unmarked: dict[int, list[str]] = {}  # `delivered_to` by id, while the database cannot be written
        self._store_fault: str | None = None
        self._file_fault: str | None = None  # while the file of addresses cannot be used
        self._recent_refusal: str | None = None
        self._trouble = SendingTrouble(context, "notifications", "notifications")
        self._backoff = Backoff(self._config.retry_seconds, LONGEST_WAIT_S)  # after a fault of the job itself
        self._due_s = -math.inf
        self.busy = False

    def is_due(self) -> bool:
        if self.busy or not (self._config.urls or self._config.urls_file) or not self._backoff.is_over():
            return False
        try:
            with self._context.database.transaction(write=False) as connection:
                news = set(outbox.unsent_ids(connection)) - {message.number for message in self._waiting}
        except Exception:
            return True  # `run` meets the same error, and reports it
        return bool(news) or time.monotonic() >= self._due_s

    def run(self) -> None:
        try:
            self._send_all()
            self._backoff.reset()
        except Exception as error:
            self._report(self._trouble.cause_of(error))
            self._backoff.extend(math.inf if self._context.once else 0)
        # With nothing to send, it still looks at the file of addresses, so that a fault shows before an alarm does.
        waits_s = [each.backoff.until_s for each in self._recipients.values() if each.fault]
        idle_s = self._config.retry_seconds if self._store_fault or self._file_fault else LONGEST_WAIT_S
        self._due_s = math.inf if self._context.once else min([time.monotonic() + idle_s, *waits_s])
        self.busy = False

    def _send_all(self) -> None:
        self._read_addresses()
        sending: dict[Recipient, tuple[int, Future[Delivery | None]]] = {}
        # Addresses that are down have threads of their own, so that those that hang cannot take all of them.
        with ThreadPoolExecutor(_SENT_AT_ONCE) as for_working, ThreadPoolExecutor(_SENT_AT_ONCE) as for_down:
            while True:
                for recipient, (number, future) in list(sending.items()):
                    if future.done():
                        del sending[recipient]
                        self._note(recipient, number, future.result())
                self._read_and_mark()
                for recipient in self._recipients.values():
                    if recipient not in sending and (message := self._next_for(recipient)):
                        pool = for_down if recipient.fault else for_working
                        sending[recipient] = message.number, pool.submit(recipient.deliver, message)
                self._report()
                if not sending:
                    return
                wait([future for _, future in sending.values()], _POLL_S, FIRST_COMPLETED)

    def _read_addresses(self) -> None:
        try:
            urls = notifications.addresses(self._config)
            self._file_fault = None if urls else "notifications.urls_file holds no address"
        except ConfigError as error:  # the addresses that are known still get their messages
            urls, self._file_fault = list(self._recipients) or self._config.urls, str(error)
        self._recipients = {url: self._recipients.get(url) or Recipient(url, self._context) for url in urls}
        for number, (url, recipient) in enumerate(self._recipients.items(), 1):
            recipient.label = notifications.label(number, url)

    def _next_for(self, recipient: Recipient) -> outbox.Message | None:
        owed = [message for message in self._waiting if recipient.digest not in self._delivered_to(message)]
        if not owed:
            recipient.fault = None
            return None
        message = next(filter(is_about_damage, owed), owed[0])
        return message if recipient.is_ready_for(message) and not self._context.stopping.is_set() else None

    def _delivered_to(self, message: outbox.Message) -> list[str]:
        return self._unmarked.get(message.number, message.delivered_to)

    def _note(self, recipient: Recipient, number: int, delivery: Delivery | None) -> None:
        if delivery is None:
            return
        entries = [recipient.digest]
        if delivery.refusal:
            words = f"{recipient.label}: {delivery.refusal.words}"
            entries.append(outbox.refusal_entry(words))
            log.warning("notification %d went out in a short form: %s", number, words)
        else:
            log.info("notification %d sent to %s", number, recipient.label)
        for message in self._waiting:
            if message.number == number:
                self._unmarked[number] = [*self._delivered_to(message), *entries]

    def _read_and_mark(self) -> None:
        """Read what waits, and store who has it. The sending goes on while the database fails."""
        digests = {recipient.digest for recipient in self._recipients.values()}
        try:
            with self._context.database.transaction(write=False) as connection:
                self._waiting = outbox.unsent(connection)
            for index, message in enumerate(self._waiting):
                delivered_to = self._delivered_to(message)
                to_all = digests <= set(delivered_to) and not self._file_fault
                if to_all or delivered_to != message.delivered_to:
                    with self._context.database.transaction() as connection:
                        outbox.mark_delivered(connection, message.number, delivered_to, to_all=to_all)
                    self._waiting[index] = message._replace(delivered_to=delivered_to)
                    self._unmarked.pop(message.number, None)
            with self._context.database.transaction(write=False) as connection:
                self._recent_refusal = outbox.latest_notification_refusal(connection)
            self._store_fault = None
        except StoreUnavailableError as error:
            self._store_fault = str(error)

    def _report(self, own_fault: str | None = None) -> None:
        faults = [f"{each.label}: {each.fault.words}" for each in self._recipients.values() if each.fault]
        self._trouble.report([own_fault, self._file_fault, self._store_fault, *faults], self._recent_refusal)
