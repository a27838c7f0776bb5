"""What the main loop sleeps on."""

import signal
from contextlib import suppress
from queue import Empty, SimpleQueue


class Wakeup:
    """Takes over SIGTERM and SIGINT, which from then on set `stop_requested` and end the sleep."""

    def __init__(self) -> None:
        self.stop_requested = False
        self._calls: SimpleQueue[None] = SimpleQueue()  # unlike an Event, safe to use from a signal handler
        self._earlier = {number: signal.signal(number, self._on_signal) for number in (signal.SIGTERM, signal.SIGINT)}

    def close(self) -> None:
        """Hand the signals back."""
        for number, handler in self._earlier.items():
            signal.signal(number, handler)

    def wake(self) -> None:
        self._calls.put(None)

    def sleep(self, at_most_s: float) -> None:
        with suppress(Empty):
            self._calls.get(timeout=max(at_most_s, 0))

    def _on_signal(self, number: int, frame: object) -> None:
        self.stop_requested = True
        self.wake()
