"""Following modes from record to record, and learning references from those that keep coming back."""

import statistics
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from edgemon.oma.mode import Mode
from edgemon.tracking.matching import CLOSE, Tolerances, comparable_mac, match_modes, share_in_span
from edgemon.tracking.references import Reference, next_name, reference_from

State: TypeAlias = Literal["active", "proposed", "retired"]

MEMORY = 48  # records in which a mode without a reference must recur
REFINED_FROM = 50  # finds
_LATEST_FINDS = 5
_FINDS_TO_ADD, _FINDS_TO_PROPOSE = 3, 6
_MANY_CHANNELS = 16  # on which two finds are no chance
_SAME_MODE_MAC = 0.5


@dataclass(eq=False)
class Track:
    """A proposed or retired one only keeps its mode from being taken for another, or for a new one."""

    reference: Reference
    state: State = "active"
    learnt: bool = True  # from records, not given
    finds: int = 1  # that it was refined from
    latest_hz: deque[float] = field(default_factory=lambda: deque(maxlen=_LATEST_FINDS))
    key: int | None = None  # the store's

    @property
    def expected_hz(self) -> float:
        """Where the mode is now. The reference, and the baseline, stay where they are."""
        return statistics.median(self.latest_hz) if self.latest_hz else self.reference.frequency_hz


@dataclass(frozen=True)
class Found:
    """The modes of one record, by the store's keys."""

    key: int
    channels: tuple[str, ...]
    modes: Mapping[int, Mode]


@dataclass(frozen=True)
class Entry:
    track: Track
    record: int
    mode: int
    mac: float


@dataclass(frozen=True, eq=False)
class _Stray:
    record: int
    key: int
    mode: Mode
    reference: Reference
    beside: frozenset[Track]  # that were found in the same record, and so are other modes


class Tracker:
    def __init__(self, tracks: Iterable[Track], tolerances: Tolerances, used_names: Iterable[str] = ()) -> None:
        self.tracks = list(tracks)
        self._tolerances = tolerances
        self._used_names = list(used_names)
        self._strays: deque[list[_Stray]] = deque(maxlen=MEMORY)

    def follow(self, found: Found) -> list[Entry]:
        keys, tracks = list(found.modes), [track for track in self.tracks if track.reference.channels]
        references, expected_hz = [track.reference for track in tracks], [track.expected_hz for track in tracks]
        matches = match_modes(references, list(found.modes.values()), found.channels, self._tolerances, expected_hz)
        entries = [Entry(tracks[match.reference], found.key, keys[match.mode], match.mac) for match in matches]
        for entry in entries:
            entry.track.latest_hz.append(found.modes[entry.mode].frequency_hz)
        return entries

    def remember(self, found: Found, beside: Iterable[Track]) -> None:
        """`found` holds a record's modes that no active track took."""
        others = frozenset(beside)
        self._strays.append(
            [
                _Stray(found.key, key, mode, reference_from("", mode, found.channels), others)
                for key, mode in found.modes.items()
            ]
        )

    def learn(self, found: Found, entries: list[Entry], *, adding: bool, refining: bool) -> list[Entry]:
        """After `follow`. Returns the entries of new tracks, also for earlier records."""
        for entry in entries:
            track = entry.track
            if track.learnt and track.finds < REFINED_FROM and (refining or track.state == "proposed"):
                track.finds += 1
                track.reference = track.reference.refined(found.modes[entry.mode], found.channels, 1 / track.finds)
        taken = {entry.mode for entry in entries}
        left = {key: mode for key, mode in found.modes.items() if key not in taken}
        self.remember(Found(found.key, found.channels, left), (entry.track for entry in entries))
        first = not any(track.reference.channels for track in self.tracks)
        needed = (
            1 if first else _FINDS_TO_PROPOSE if not adding else _FINDS_TO_ADD - (len(found.channels) >= _MANY_CHANNELS)
        )
        new_entries: list[Entry] = []
        for stray in sorted(self._strays[-1], key=lambda stray: stray.mode.frequency_hz):
            finds = self._recurrences(stray)
            if len(finds) >= needed:
                new_entries += self._start_track(finds, "active" if adding or first else "proposed", new_entries)
        return new_entries

    def _recurrences(self, stray: _Stray) -> list[_Stray]:
        """Itself, and its best likeness in each earlier record."""
        finds, hz = [stray], stray.mode.frequency_hz
        for earlier in list(self._strays)[:-1]:
            near = [each for each in earlier if abs(each.mode.frequency_hz / hz - 1) <= CLOSE]
            mac = _macs([each.reference for each in near], stray.reference)
            if len(near) and mac.max() >= 1 - self._tolerances.mac:
                finds.append(near[int(mac.argmax())])
        return finds

    def _start_track(self, finds: list[_Stray], state: State, just_started: list[Entry]) -> list[Entry]:
        name = next_name([*self._used_names, *(track.reference.name for track in self.tracks)])
        reference = reference_from(name, finds[0].mode, finds[0].reference.channels)
        for count, each in enumerate(finds[1:], 2):
            reference = reference.refined(each.mode, each.reference.channels, 1 / count)
        if not self._is_new(reference, finds, just_started):
            return []
        track = Track(reference, state, finds=len(finds))
        track.latest_hz.append(finds[0].mode.frequency_hz)
        self.tracks.append(track)
        for strays in self._strays:
            strays[:] = [each for each in strays if each not in finds]
        return [Entry(track, each.record, each.key, float(_macs([reference], each.reference)[0])) for each in finds]

    def _is_new(self, reference: Reference, finds: list[_Stray], just_started: list[Entry]) -> bool:
        """Not a poor view of a known mode, nor a blend of two."""
        close = [
            track
            for track in self.tracks
            if track.reference.channels
            and abs(finds[0].mode.frequency_hz / track.expected_hz - 1) <= self._tolerances.frequency
        ]
        for track, mac in zip(close, _macs([track.reference for track in close], reference), strict=True):
            started_in = {entry.record for entry in just_started if entry.track is track}
            together = sum(track in each.beside or each.record in started_in for each in finds)
            twin = mac >= 1 - self._tolerances.mac and abs(reference.frequency_hz / track.expected_hz - 1) < CLOSE / 3
            if twin or (mac >= _SAME_MODE_MAC and together <= len(finds) / 2):
                return False
        mixing = [track for track in close if abs(reference.frequency_hz / track.expected_hz - 1) <= CLOSE]
        known = np.array([track.reference.shape_on(reference.channels) for track in mixing])
        return len(mixing) < 2 or share_in_span(reference.shape, known) < 1 - 1.5 * self._tolerances.mac


def _macs(references: list[Reference], other: Reference) -> np.ndarray:
    if not references:
        return np.empty(0)
    known = np.array([reference.shape_on(other.channels) for reference in references])
    return comparable_mac(references, known, other.shape[None])[:, 0]
