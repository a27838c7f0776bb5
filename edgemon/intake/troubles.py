"""Conditions that last: each is logged once when it begins and once when it ends, and `status` shows it meanwhile."""

import logging

log = logging.getLogger(__name__)


class Troubles:
    def __init__(self) -> None:
        self.present: dict[str, str] = {}  # messages by subject

    def begin(self, subject: str, message: str, level: int = logging.WARNING) -> None:
        if self.present.get(subject) != message:
            self.present[subject] = message
            log.log(level, "%s", message)

    def drop(self, subject: str) -> None:
        """End a trouble without a line, because another line says more."""
        self.present.pop(subject, None)

    def end(self, subject: str, message: str) -> None:
        if self.present.pop(subject, None):
            log.info("%s", message)
