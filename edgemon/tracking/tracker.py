"""Following modes from record to record, and learning references from those that keep coming back.

A new track is confirmed by an M-of-N rule, as in target tracking: its mode must recur in a few of the latest records.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edgemon.oma.mode import Mode
from edgemon.support.arrays import ComplexArray, FloatArray
from edgemon.tracking.matching import (
    CLOSE_PAIR,
    Matcher,
    Tolerances,
    comparable_mac,
    is_a_remnant,
    match_modes,
    share_in_span,
)
from edgemon.tracking.references import Reference, next_name, reference_from
from edgemon.tracking.track import RecordModes, State, Track, TrackEntry

REMEMBERED_RECORDS = 48  # in which a new mode must recur; over longer, chance modes would coincide
_MOST_REFINING_FINDS = 50  # then a reference stays put, so that it cannot follow a slow change
_FINDS_TO_ADD = 3  # so that a chance mode becomes no reference
_FINDS_TO_ADD_ON_MANY_CHANNELS, _MANY_CHANNELS = 2, 16  # there, two shapes do not agree by chance
_FINDS_TO_PROPOSE = 6  # a proposal asks for an engineer's time
_SAME_MODE_MAC = 0.5  # from which a neighbour that is seldom found beside a mode is taken for a poor view of it
_SAME_FREQUENCY = CLOSE_PAIR / 3  # with the same shape too, it is one mode that was reported twice
_BLEND_TOLERANCES = 1.5  # MAC tolerances; a blend is a poorer estimate than either of its modes


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A mode that no track took."""

    record: int
    key: int
    mode: Mode
    reference: Reference
    beside: frozenset[Track]  # those were found in the same record, and so are other modes


class Tracker:
    def __init__(self, tracks: Iterable[Track], tolerances: Tolerances, used_names: Iterable[str] = ()) -> None:
        self.tracks = list(tracks)
        self._tolerances = tolerances
        self._used_names = list(used_names)
        self._candidates: deque[list[_Candidate]] = deque(maxlen=REMEMBERED_RECORDS)

    def follow(self, found: RecordModes) -> list[TrackEntry]:
        """Match a record's modes with the tracks, and move each matched track on."""
        keys, tracks = list(found.modes), [track for track in self.tracks if track.has_shape]
        references, expected_hz = [track.reference for track in tracks], [track.expected_hz for track in tracks]
        matches = match_modes(references, list(found.modes.values()), found.channels, self._tolerances, expected_hz)
        entries = [TrackEntry(tracks[match.reference], found.key, keys[match.mode], match.mac) for match in matches]
        for entry in entries:
            entry.track.latest_hz.append(found.modes[entry.mode].frequency_hz)
        return entries

    def follow_all(
        self, channels: tuple[str, ...], shapes: Sequence[ComplexArray], frequency_hz: Sequence[FloatArray]
    ) -> Iterator[list[tuple[Track, int, float]]]:
        """As `follow`, for successive records with the same channels: each match's track, mode's position and MAC."""
        if not (tracks := [track for track in self.tracks if track.has_shape]):
            yield from ([] for _ in shapes)
            return
        matcher = Matcher([track.reference for track in tracks], channels, self._tolerances)
        macs, end, tolerance = matcher.macs(shapes), 0, self._tolerances.frequency
        for own, hertz, evident in zip(shapes, frequency_hz, matcher.evident(frequency_hz, macs), strict=True):
            first, end, listed_hz = end, end + len(hertz), hertz.tolist()
            matches: Sequence[tuple[int, int, float]]
            if evident and all(abs(np.log(hz / tracks[row].expected_hz)) <= tolerance for row, hz in evident.distant):
                matches = evident.matches
            else:
                matches = matcher.match(own, hertz, macs[:, first:end], [track.expected_hz for track in tracks])
            for row, column, _ in matches:
                tracks[row].latest_hz.append(listed_hz[column])
            yield [(tracks[row], column, mac) for row, column, mac in matches]

    def remember(self, found: RecordModes, beside: Iterable[Track]) -> None:
        """Keep a record's firm, untracked modes as candidates. `beside` holds the tracks that it did continue."""
        others = frozenset(beside)
        self._candidates.append(
            [
                _Candidate(found.key, key, mode, reference_from("", mode, found.channels), others)
                for key, mode in found.modes.items()
                if mode.firm
            ]
        )

    def learn(self, found: RecordModes, entries: list[TrackEntry], *, adding: bool, refining: bool) -> list[TrackEntry]:
        """Refine the references with the `entries` from `follow`, and start a track for each mode that has recurred.

        Without `adding`, a new track is only proposed. Returns the entries of new tracks, also in earlier records.
        """
        for entry in entries:
            track = entry.track
            if track.learnt and track.finds < _MOST_REFINING_FINDS and (refining or track.state == "proposed"):
                track.finds += 1
                track.reference = track.reference.refined(found.modes[entry.mode], found.channels, 1 / track.finds)
        taken = {entry.mode for entry in entries}
        left = {key: mode for key, mode in found.modes.items() if key not in taken}
        self.remember(RecordModes(found.key, found.channels, left), (entry.track for entry in entries))
        first = not any(track.has_shape for track in self.tracks)
        needed = 1 if first else _finds_needed(len(found.channels), adding=adding)
        new_entries: list[TrackEntry] = []
        for candidate in sorted(self._candidates[-1], key=lambda candidate: candidate.mode.frequency_hz):
            finds = self._recurrences(candidate)
            if len(finds) >= needed:
                new_entries += self._start_track(finds, "active" if adding or first else "proposed", new_entries)
        return new_entries

    def _recurrences(self, candidate: _Candidate) -> list[_Candidate]:
        """The candidate itself, and the one most like it in each earlier record."""
        finds, hz = [candidate], candidate.mode.frequency_hz
        for earlier in list(self._candidates)[:-1]:
            near = [each for each in earlier if abs(each.mode.frequency_hz / hz - 1) <= CLOSE_PAIR]
            mac = _macs([each.reference for each in near], candidate.reference)
            if len(near) and mac.max() >= 1 - self._tolerances.mac:
                finds.append(near[int(mac.argmax())])
        return finds

    def _start_track(self, finds: list[_Candidate], state: State, just_started: list[TrackEntry]) -> list[TrackEntry]:
        name = next_name([*self._used_names, *(track.reference.name for track in self.tracks)])
        reference = reference_from(name, finds[0].mode, finds[0].reference.channels)
        for count, each in enumerate(finds[1:], 2):
            reference = reference.refined(each.mode, each.reference.channels, 1 / count)
        if not self._is_new(reference, finds, just_started):
            return []
        track = Track(reference, state, finds=len(finds))
        track.latest_hz.append(finds[0].mode.frequency_hz)
        self.tracks.append(track)
        for candidates in self._candidates:
            candidates[:] = [each for each in candidates if each not in finds]
        return [
            TrackEntry(track, each.record, each.key, float(_macs([reference], each.reference)[0])) for each in finds
        ]

    def _is_new(self, reference: Reference, finds: list[_Candidate], just_started: list[TrackEntry]) -> bool:
        """Whether the mode is neither a poor view of a known one, nor a blend of two."""
        # Learnt on the few channels that a fault has left, it would keep the known modes from matching later.
        if any(is_a_remnant(reference.shape, reference.channels, track.reference) for track in self.tracks):
            return False
        close = [
            track
            for track in self.tracks
            if track.has_shape
            and not track.is_lost
            and abs(finds[0].mode.frequency_hz / track.expected_hz - 1) <= self._tolerances.frequency
        ]
        for track, mac in zip(close, _macs([track.reference for track in close], reference), strict=True):
            started_in = {entry.record for entry in just_started if entry.track is track}
            together = sum(track in each.beside or each.record in started_in for each in finds)
            twin = (
                mac >= 1 - self._tolerances.mac
                and abs(reference.frequency_hz / track.expected_hz - 1) < _SAME_FREQUENCY
            )
            if twin or (mac >= _SAME_MODE_MAC and together <= len(finds) / 2):
                return False
        mixing = [track for track in close if abs(reference.frequency_hz / track.expected_hz - 1) <= CLOSE_PAIR]
        known = np.array([track.reference.shape_on(reference.channels) for track in mixing])
        return len(mixing) < 2 or share_in_span(reference.shape, known) < 1 - _BLEND_TOLERANCES * self._tolerances.mac


def _finds_needed(channels: int, *, adding: bool) -> int:
    if not adding:
        return _FINDS_TO_PROPOSE
    return _FINDS_TO_ADD_ON_MANY_CHANNELS if channels >= _MANY_CHANNELS else _FINDS_TO_ADD


def _macs(references: list[Reference], other: Reference) -> FloatArray:
    if not references:
        return np.empty(0)
    known = np.array([reference.shape_on(other.channels) for reference in references])
    return comparable_mac(references, known, other.shape[None])[:, 0]
