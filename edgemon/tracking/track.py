"""A track, which is a reference mode with its recent finds, and the modes of a record that tracks are fed with."""

import statistics
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from edgemon.oma.mode import Mode
from edgemon.tracking.references import Reference

State: TypeAlias = Literal["active", "proposed", "retired"]

_LATEST_FINDS = 5  # their median follows the seasons, but not one or two wrong matches


@dataclass(eq=False)
class Track:
    """A reference mode, and where it was last seen.

    A proposed or retired track gets no entries. It only keeps its mode from being taken for another or for a new one.
    """

    reference: Reference
    state: State = "active"
    learnt: bool = True  # from records; a reference that was given is never refined
    finds: int = 1  # how many the reference is the mean of
    latest_hz: deque[float] = field(default_factory=lambda: deque(maxlen=_LATEST_FINDS))
    is_lost: bool = False  # it was reliable and has ended, so a mode that resembles it may be its successor
    key: int | None = None  # its id in the database, once it is stored

    @property
    def expected_hz(self) -> float:
        """Where the mode is now. The reference, and the baseline, stay where they are."""
        return statistics.median(self.latest_hz) if self.latest_hz else self.reference.frequency_hz

    @property
    def has_shape(self) -> bool:
        """False for a mode that is known only from imported frequencies, which no record can be matched with."""
        return bool(self.reference.channels)


@dataclass(frozen=True)
class RecordModes:
    """The modes of one record. The record and each mode are known by their ids in the database."""

    key: int
    channels: tuple[str, ...]
    modes: Mapping[int, Mode]


@dataclass(frozen=True)
class TrackEntry:
    """A record's mode that was matched with a track."""

    track: Track
    record: int
    mode: int
    mac: float
