"""Whether a file is a new record, or one that is stored already: copied, renamed, packed or grown."""

import re
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from sqlalchemy import Connection

from edgemon.monitoring.files import is_unchanged
from edgemon.monitoring.outcomes import Analysed, Duplicate
from edgemon.store import ledger
from edgemon.store.ledger import Entry

_CLEARLY_LONGER = 1.01  # a slight difference in length is no reason to keep an older result
_SAME_RECORD_OVERLAP = 0.5  # of the shorter; successive records may overlap a little


def exact_copy(connection: Connection, entry: Entry, content_hash: bytes) -> Duplicate | None:
    """Before the analysis: whether an analysed file has the very same bytes."""
    if entry.asked_again:
        return None
    for other in _done(ledger.with_content(connection, content_hash)):
        better_dated = entry.start_source == "name" and other.start_source == "modified"
        if not better_dated:
            return Duplicate(entry, content_hash, f"the same content as {other.file}")
    return None


def earlier_versions(connection: Connection, record: Analysed, inbox: Path) -> list[Entry]:
    """After the analysis: the stored results of the same record.

    A record that has grown still opens with the same samples. One that only reuses a name does not.
    """
    if record.content_hash is None:
        return list(record.replaces)
    opening_hash = record.result.opening_hash
    same_opening = ledger.with_opening(connection, bytes.fromhex(opening_hash)) if opening_hash else []
    versions = [
        *_done(ledger.with_content(connection, record.content_hash)),
        *(each for each in _done(same_opening) if _continues(record, each, inbox)),
        *(each for each in _done(ledger.with_path(connection, record.entry.path)) if _covers_same_time(record, each)),
    ]
    return list(dict.fromkeys(versions))


def shorter_copy(record: Analysed, earlier: Iterable[Entry]) -> Duplicate | None:
    """Whether one of the `earlier_versions` holds more of the record, and so should stay."""
    if record.entry.asked_again:
        return None
    if record.entry.window:
        own = (each for each in earlier if each.path == record.entry.path)
        is_less = any(holds_more(each, record.result.channel_seconds or 0) for each in own)
        return Duplicate(record.entry, None, "its files now hold less than when it was analysed") if is_less else None
    for other in earlier:
        longer = other.duration_s > _CLEARLY_LONGER * record.result.identification.duration_s
        if longer and other.content_hash != record.content_hash:
            return Duplicate(record.entry, record.content_hash, f"a shorter copy of {other.file}")
    return None


def holds_more(window: Entry, channel_seconds: float) -> bool:
    return (window.channel_seconds or 0) > _CLEARLY_LONGER * channel_seconds


def has_result(connection: Connection, entry: Entry) -> bool:
    """Whether a result is stored under this entry's path."""
    return bool(_done(ledger.with_path(connection, entry.path)))


def _continues(record: Analysed, other: Entry, inbox: Path) -> bool:
    """Whether a record continues another that has the same first samples.

    It does if the file has the same name, packed or not. It also does if the other file has gone or changed, as after a
    renaming, and this record is longer or starts at the same time.
    """
    if _unpacked_name(other.path) == _unpacked_name(record.entry.path):
        return True
    fits = other.duration_s < record.result.identification.duration_s or other.start_utc == record.start_utc
    return fits and not is_unchanged(other, inbox)


def _covers_same_time(record: Analysed, other: Entry) -> bool:
    """Whether two records of the same path overlap in time. This decides only if an `opening_hash` is missing."""
    if other.opening_hash and record.result.opening_hash:
        return False
    duration_s = record.result.identification.duration_s
    apart_s = (record.result.start - datetime.fromisoformat(other.start_utc)).total_seconds()
    overlap_s = min(other.duration_s, apart_s + duration_s) - max(apart_s, 0)
    same_file = other.signature == record.entry.signature
    return same_file or overlap_s > _SAME_RECORD_OVERLAP * min(other.duration_s, duration_s)


def _done(entries: Iterable[Entry]) -> list[Entry]:
    # Filtered here and not in the query, where SQLite may choose the index of statuses.
    return [entry for entry in entries if entry.status == "done"]


def _unpacked_name(path: str) -> str:
    return re.sub(r"\.(gz|zip)$", "", path, flags=re.IGNORECASE)
