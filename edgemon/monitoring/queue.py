"""Which file is analysed next, and which are put back in the queue."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sqlalchemy import Connection

from edgemon.config import InputConfig
from edgemon.monitoring.files import is_unchanged
from edgemon.monitoring.windows.history import can_be_repeated, repeat
from edgemon.records.options import ReadOptions
from edgemon.records.timing.start import estimated_start
from edgemon.store import ledger, queued
from edgemon.store.ledger import Entry, NewFile, Signature
from edgemon.store.queued import QueuePart
from edgemon.support.times import Period, format_utc

# A record that takes the whole machine down must not block the others, so after five reboots it goes behind them.
# A kill of the daemon counts far less, because the order of the records shapes the tracks.
_INTERRUPTIONS_PER_REBOOT = 50
_INTERRUPTIONS_TO_GO_BEHIND = 5 * _INTERRUPTIONS_PER_REBOOT


@dataclass(frozen=True)
class Requeued:
    queued: int
    gone: int  # their files have changed, or left the inbox


def enqueue(
    connection: Connection, files: Iterable[tuple[str, Signature]], options: ReadOptions, *, asked_again: bool = False
) -> None:
    """Queue the files that have settled, each given by its path and its signature."""
    ledger.add_waiting(connection, with_starts(files, options), asked_again=asked_again)


def with_starts(files: Iterable[tuple[str, Signature]], options: ReadOptions) -> list[NewFile]:
    """As far as their names and times of modification tell."""
    new_files = []
    for path, signature in files:
        start, source = estimated_start(path, signature.modified_ns, options)
        new_files.append(NewFile(path, signature, format_utc(start), source))
    return new_files


def not_yet_known(
    connection: Connection, files: Iterable[tuple[str, Signature]], setup_id: int
) -> list[tuple[str, Signature]]:
    """The daemon and `edgemon reprocess` both scan the inbox, so the other may have queued a file in the meantime."""
    return [(path, signature) for path, signature in files if ledger.known_as(connection, path, setup_id) != signature]


def claim_next(
    connection: Connection, skipped_ids: Collection[int] = (), part: QueuePart | None = None
) -> Entry | None:
    """Take the oldest waiting file. New records go before old ones that are analysed again.

    There is one worker, so an entry that is found running was left behind, and is simply taken again.
    """
    return queued.claim_first(connection, skipped_ids, _INTERRUPTIONS_TO_GO_BEHIND, part)


def claim_more_files(connection: Connection, count: int, part: QueuePart | None = None) -> list[Entry]:
    return queued.claim_files(connection, count, _INTERRUPTIONS_TO_GO_BEHIND, part)


def requeue_interrupted(connection: Connection, *, rebooted: bool) -> Sequence[str]:
    """Queue again what the last run left unfinished, and return those files. It does not count as a failed attempt."""
    return queued.reset_running(connection, _INTERRUPTIONS_PER_REBOOT if rebooted else 1)


def requeue(connection: Connection, config: InputConfig, period: Period | None) -> Requeued:
    """Queue the failed records or, with a period, all that start in it. A result stays until it is replaced."""
    queued_paths, inbox = queued.queued_paths(connection), config.directory
    failed, done, windows, gone = [], [], [], 0
    for entry in ledger.with_status(connection, ["failed", "done"] if period else ["failed"], period):
        if entry.window:
            file = entry if can_be_repeated(connection, entry, entry.window, inbox) else None
        else:
            file = _file_in_inbox(connection, entry, inbox)
        if file is None:
            gone += 1
        elif file.path not in queued_paths:
            queued_paths.add(file.path)
            if entry.status == "failed":
                failed.append(entry)
            elif entry.window:
                windows.append(entry)
                repeat(connection, entry, entry.window, config.window_s)
            else:
                done.append(replace(file, start_utc=entry.start_utc, start_source=entry.start_source))
                ledger.mark_to_be_replaced(connection, [entry] if config.window_s else [])
    ledger.reset_failed(connection, failed)
    ledger.add_for_reanalysis(connection, done)
    return Requeued(len(failed) + len(done) + len(windows), gone)


def _file_in_inbox(connection: Connection, entry: Entry, inbox: Path) -> Entry | None:
    """The entry itself if its file is still there, else that of a copy."""
    if is_unchanged(entry, inbox):
        return entry
    copies = [] if entry.content_hash is None else ledger.with_content(connection, entry.content_hash)
    return next((each for each in copies if is_unchanged(each, inbox)), None)
