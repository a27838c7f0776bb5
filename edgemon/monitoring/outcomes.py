"""The ways in which the turn of a file or a window in the queue can end."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from edgemon.analysis.results import RecordResult
from edgemon.store.ledger import Entry
from edgemon.support.times import format_utc


@dataclass(frozen=True)
class Analysed:
    """The file was read and its modes were identified."""

    entry: Entry
    content_hash: bytes | None  # a window has none
    result: RecordResult
    replaces: Sequence[Entry] = ()  # for a window, the results that give way to it

    @property
    def start_utc(self) -> str:
        return format_utc(self.result.start)


@dataclass(frozen=True)
class Duplicate:
    """The file's record is stored already."""

    entry: Entry
    content_hash: bytes | None
    reason: str  # names the other file


@dataclass(frozen=True)
class Unusable:
    """The file cannot be analysed, and another attempt would end the same way."""

    reason: str


@dataclass(frozen=True)
class Setback:
    """The cause may lie with the machine, such as a lack of memory, so another attempt may succeed."""

    reason: str


@dataclass(frozen=True)
class Changed:
    """The file is no longer as it was when it was queued."""


@dataclass(frozen=True)
class Vanished:
    """The file left the inbox before it was read in full."""


@dataclass(frozen=True)
class Postponed:
    """The window's files must be surveyed again first."""


NoResult: TypeAlias = Postponed | Duplicate | Unusable | Setback | Changed | Vanished
Outcome: TypeAlias = Analysed | NoResult
