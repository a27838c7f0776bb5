"""The watched file of environment readings. While it only grows, only its new lines are read."""

import itertools
import math
import time
from functools import partial

from edgemon.errors import RecordError
from edgemon.inputs.readings import Reading, read_readings
from edgemon.installation.secret_files import refuse_secret
from edgemon.intake.context import JobContext, log_notices
from edgemon.monitoring.accept import accept_stored_readings
from edgemon.monitoring.files import signature_of
from edgemon.store.environment import store_readings
from edgemon.store.ledger import Signature
from edgemon.support.mounts import answers
from edgemon.support.text import printable
from edgemon.support.times import Period

_ROWS_PER_STEP = 2000  # a transaction each, so that years of readings hold up nothing else
_RETRY_S = 60


class EnvironmentFile:
    def __init__(self, context: JobContext) -> None:
        self._context, self._path = context, context.config.environment.file
        self._seen: Signature | None = Signature(-1, 0)
        self._last: Reading | None = None
        self._retry_s = math.inf

    def has_changed(self) -> bool:
        """It also counts as changed a while after it could not be read, as new rights do not change it."""
        if self._path is None:
            return False
        if not answers(self._path):
            self._report(f"{printable(self._path)}: its disk or share does not answer")
            return False
        return signature_of(self._path) != self._seen or time.monotonic() >= self._retry_s

    def catch_up(self) -> None:
        if self._path is None or not self.has_changed():
            return
        self._seen, config = signature_of(self._path), self._context.config
        changed: Period | None = None
        read = partial(read_readings, self._path, config.input.for_other_files(), growing=True)
        try:
            refuse_secret(self._path, config)
            # The line that was read last must still be there, or the file was written anew.
            readings = read(self._last.line - 1 if self._last else 0)
            if self._last and next(readings, None) != self._last:
                readings, self._last = read(0), None
            while batch := list(itertools.islice(readings, _ROWS_PER_STEP)):
                self._context.check_in()
                rows = [(each.time_utc, each.values) for each in batch]
                if self._context.write(partial(store_readings, values=rows)):
                    changed = Period.spanning([*(changed or ()), *(each.time_utc for each in batch)])
                self._last = batch[-1]
        except RecordError as error:
            self._report(str(error))
        else:
            self._retry_s = math.inf
            self._context.troubles.end("environment", "environment.file can be read again")
        if changed:
            log_notices(self._context.write(partial(accept_stored_readings, changed=changed, config=config)))

    def _report(self, fault: str) -> None:
        self._retry_s = time.monotonic() + _RETRY_S
        self._context.troubles.begin("environment", f"environment.file {fault}; records are judged without it")
