"""What a survey has found in a file. The daemon keeps this, so it imports no reader."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from edgemon.records.excerpts import Excerpt


class Span(NamedTuple):
    """From one Unix time until another."""

    from_s: float
    until_s: float

    @property
    def duration_s(self) -> float:
        return self.until_s - self.from_s

    def overlap_s(self, other: "Span") -> float:
        return max(min(self.until_s, other.until_s) - max(self.from_s, other.from_s), 0.0)


@dataclass(frozen=True)
class Piece:
    """A stretch of one file, with its place in time."""

    path: str
    excerpt: Excerpt
    start_s: float
    duration_s: float
    rate_hz: float
    channels: tuple[str, ...]
    unit: str | None
    format: str
    start_source: str
    resolution_s: float  # of the start as it is stated; 0 if it has fractions of a second
    opening_hash: str | None  # of the file's first samples

    @property
    def span(self) -> Span:
        return Span(self.start_s, self.start_s + self.duration_s)

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "excerpt": vars(self.excerpt)}

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> "Piece":
        return Piece(**{**data, "excerpt": Excerpt(**data["excerpt"]), "channels": tuple(data["channels"])})


@dataclass(frozen=True)
class Survey:
    pieces: list[Piece]  # in the order of the file
    is_resumed: bool  # they begin with the last piece of the earlier survey; else they are all that the file has
    is_provisional: bool  # the file is cut short, and what follows will not merely be added to its end
    fingerprint: str  # of its bytes
    faults: list[str]  # of sections that cannot be read

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "pieces": [each.to_json() for each in self.pieces]}

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> "Survey":
        return Survey(**{**data, "pieces": [Piece.from_json(each) for each in data["pieces"]]})


@dataclass(frozen=True)
class Request:
    """What to join."""

    folder: Path  # that the paths start at
    pieces: Sequence[Piece]
    span: Span
    taken: Sequence[Span] = ()  # left out, because other records hold this time
    changed: Sequence[str] = ()  # files that have changed since their survey, and may no longer be the same
    is_last_try: bool = True  # else a failure of the machine fails the record, so that it is tried again

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "folder": str(self.folder), "pieces": [each.to_json() for each in self.pieces]}

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> "Request":
        pieces, taken = [Piece.from_json(each) for each in data["pieces"]], [Span(*each) for each in data["taken"]]
        return Request(Path(data["folder"]), pieces, Span(*data["span"]), taken, data["changed"], data["is_last_try"])


def windows_of(spans: Iterable[Span], window_s: int) -> list[Span]:
    """The windows that the spans touch, in order. They lie end to end from the start of 1970 in UTC."""
    numbers = {
        number
        for span in spans
        for number in range(math.floor(span.from_s / window_s), math.ceil(span.until_s / window_s - 1e-9))
    }
    return [Span(number * window_s, (number + 1) * window_s) for number in sorted(numbers)]
