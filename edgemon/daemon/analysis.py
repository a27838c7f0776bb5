"""The analysis job: work off the queue, oldest first, and say what became of each record."""

import logging
import threading
import time
from collections.abc import Callable

from edgemon.config import Config
from edgemon.daemon.inbox import signature_of
from edgemon.daemon.worker import StoppedError, analyse_in_child
from edgemon.errors import RecordError
from edgemon.results import RecordResult
from edgemon.store import ledger
from edgemon.store.database import Database
from edgemon.store.results import store_result
from edgemon.store.tracks import Tracked, track_record
from edgemon.text import counted, format_duration, printable

log = logging.getLogger(__name__)


class Analysis:
    def __init__(
        self,
        config: Config,
        database: Database,
        setup_id: int,
        stopping: threading.Event,
        forget: Callable[[str], None],
    ) -> None:
        """`forget` makes the inbox treat a file as new."""
        self._config = config
        self._database = database
        self._setup_id = setup_id
        self._stopping = stopping
        self._forget = forget
        self._standing_warnings: set[str] = set()

    def work_off_queue(self) -> None:
        while not self._stopping.is_set():
            with self._database.transaction() as connection:
                entry = ledger.claim_oldest(connection)
            if entry is None:
                return
            try:
                self._process(entry)
            except StoppedError:
                with self._database.transaction() as connection:
                    ledger.release(connection, entry)
                log.info("%s: interrupted; it is analysed at the next start", printable(entry.path))

    def _process(self, entry: ledger.Entry) -> None:
        path = self._config.input.directory / entry.path
        began_s = time.monotonic()
        outcome: RecordResult | RecordError | None = None
        if signature_of(path) == entry.signature:
            try:
                outcome = analyse_in_child(path, self._config, self._stopping)
            except RecordError as error:
                outcome = error
        # A file that was read in full and then removed still counts; one that changed meanwhile does not.
        signature = signature_of(path)
        if isinstance(outcome, RecordResult) and signature in (entry.signature, None):
            self._store(entry, outcome, time.monotonic() - began_s)
        elif outcome is not None and signature == entry.signature:
            self._fail(entry, printable(str(outcome)))
        elif signature is None:
            self._fail(entry, "the file vanished before it was analysed; it is taken if it returns", size_bytes=None)
            self._forget(entry.path)
        else:
            with self._database.transaction() as connection:
                ledger.withdraw(connection, entry)
            self._forget(entry.path)
            log.warning(
                "%s: changed after it had settled, so it waits again; if this recurs, raise input.settle_seconds",
                printable(entry.path),
            )

    def _fail(self, entry: ledger.Entry, reason: str, **values: object) -> None:
        with self._database.transaction() as connection:
            ledger.finish(connection, entry, self._setup_id, status="failed", reason=reason, **values)
        log.warning("%s: failed: %s", printable(entry.path), reason)

    def _store(self, entry: ledger.Entry, result: RecordResult, elapsed_s: float) -> None:
        file, found = printable(entry.path), result.identification
        with self._database.transaction() as connection:
            replaced = store_result(connection, entry, self._setup_id, result)
            tracked = track_record(connection, entry.id, file, self._config.tracking)
        log.info(
            "%s: %s record analysed in %s, %s found, tracked %d of %d%s",
            file,
            format_duration(found.duration_s),
            format_duration(elapsed_s),
            counted(len(found.modes), "mode"),
            tracked.matched,
            tracked.references,
            " (now the reference modes)" * tracked.set_references + " (replaces an earlier result)" * replaced,
        )
        # What held for the previous record too has been said; every record's own list is in the database.
        warnings = _warnings(result, tracked)
        for warning in warnings:
            log.log(logging.DEBUG if warning in self._standing_warnings else logging.WARNING, "%s: %s", file, warning)
        self._standing_warnings = set(warnings)


def _warnings(result: RecordResult, tracked: Tracked) -> list[str]:
    found = result.identification
    warnings = [
        f"channel {each.name} left out ({each.reason}); check its sensor and cable" for each in found.excluded_channels
    ]
    warnings += found.notes
    if not found.modes:
        warnings.append("no mode found; if this persists, check the sensors and try `edgemon identify` on the file")
    elif not tracked.matched:
        warnings.append("no mode matches a reference; check the sample rate, and that the channels are the same")
    return warnings
