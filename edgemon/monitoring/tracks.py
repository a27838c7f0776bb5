"""Tracking the stored modes: what the tracker may learn from a record, and which of its matches are kept."""

import math
import statistics
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
from sqlalchemy import Connection

from edgemon.config import TrackingConfig
from edgemon.diagnosis.sensors.corrections import Wiring
from edgemon.monitoring.alarms.tracking import lost_names
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.sensors.wiring import WiredRecords, WiringHistory
from edgemon.store import references, results, shapes, tracks
from edgemon.store.baselines import current_baseline
from edgemon.store.ledger import Entry
from edgemon.store.references import Successor
from edgemon.store.results import StoredModes
from edgemon.store.shapes import BlindShapes
from edgemon.store.tracks import TrackRow
from edgemon.support.text import listed
from edgemon.support.times import ALL_TIME, Period, format_utc, shifted
from edgemon.tracking.matching import Matcher, Tolerances, comparable_mac
from edgemon.tracking.recovery import Guidance
from edgemon.tracking.references import Reference
from edgemon.tracking.track import Track, TrackEntry
from edgemon.tracking.tracker import REMEMBERED_RECORDS, Tracker

_FOLLOWED_RECORDS = 24  # enough to hold the latest finds of a mode that is often missed
_RECORDS_A_PART = 100  # that are matched together
_RECORDS_TO_END_LEARNING = 3  # older than the learning period; one or two with a wrong date must not end it
_LONGEST_LEARNING_DAYS = 36_500  # keeps the start of the period a valid date
_RECORDS_TO_CONFIRM = 24  # a reference must have had a fair chance to be found again before it is removed
# A guided mode is kept only while it resembles its reference, which may have been set to another mode since.
_LEAST_GUIDED_MAC, _FARTHEST_GUIDED = 0.5, 0.3  # the second in ln(frequency)


@dataclass(frozen=True)
class Tracked:
    """How many of the active references a record continued."""

    matched: int
    guided: int  # of those matched
    references: int
    gave_first_references: bool
    notices: list[Notice]


@dataclass(frozen=True)
class ImportedColumns:
    reference_ids: Mapping[str, int | None]  # by name
    notices: list[Notice]


def tolerances_of(config: TrackingConfig) -> Tolerances:
    return Tolerances(config.frequency_tolerance, config.mac_tolerance, config.jump_tolerance)


def guidance_for(connection: Connection, start_utc: str, config: TrackingConfig) -> Guidance | None:
    """What the analysis of a record needs to look for missed references. None if it should not look."""
    known = [track for track in _tracker_at(connection, start_utc, config).tracks if track.has_shape]
    if not (known and config.guided):
        return None
    wiring = WiringHistory.load(connection).at(start_utc)
    return Guidance(
        references=[wiring.as_recorded(track.reference) for track in known],
        expected_hz=[track.expected_hz for track in known],
        wanted=[track.state == "active" for track in known],
        tolerances=tolerances_of(config),
    )


def track_record(
    connection: Connection, entry: Entry, start_utc: str, config: TrackingConfig, *, is_suspect: bool = False
) -> Tracked:
    """Match a stored record's modes with the references and, unless its sensors are suspect, learn from it."""
    history = WiringHistory.load(connection)
    tracker, stored = _tracker_at(connection, start_utc, config), history.modes(connection, entry.id)
    before = {track: track.reference for track in tracker.tracks}
    is_first = not any(track.has_shape for track in before)
    learning = _in_learning_period(connection, start_utc, config)
    adding = learning and not any(track.state == "active" and track.has_shape and not track.learnt for track in before)
    refining = not _in_baseline(connection, tracker.tracks)

    entries = tracker.follow(stored.blind)
    if not is_suspect:
        if len(entries) < len(stored.blind.modes):
            _recall_untracked_modes(connection, tracker, entry.id, history)
        entries += tracker.learn(stored.blind, entries, adding=adding, refining=refining)

    notices = []
    for track in tracker.tracks:
        if track not in before:
            references.add_track(connection, track, f"record {entry.file}")
            notices += [] if is_first else [_recurring(track)]
        elif track.reference is not before[track]:
            references.save_track(connection, track)
    rows = [row for row in _store_entries(connection, stored, entries, tracker) if row.record_id == entry.id]
    active = [track for track in tracker.tracks if track.state == "active" and track.has_shape]
    if not learning and refining:
        notices += _remove_unconfirmed(connection, active)
    guided = sum(row.method == "guided" for row in rows)
    return Tracked(len(rows), guided, len(active), is_first and bool(active), notices)


def retrack(
    connection: Connection, config: TrackingConfig, period: Period = ALL_TIME, except_id: int | None = None
) -> int:
    """Match the period's records again, in order of time, and change no reference. Returns their number."""
    history = WiringHistory.load(connection)
    record_ids = [each for each in results.ids_by_time(connection, period) if each != except_id]
    parts = (record_ids[first : first + _RECORDS_A_PART] for first in range(0, len(record_ids), _RECORDS_A_PART))
    wired = (WiredRecords(list(shapes.blind_shapes(connection, part)), history) for part in parts)
    return retrack_records(connection, config, period, wired)


def retrack_records(
    connection: Connection, config: TrackingConfig, period: Period, wired: Iterable[WiredRecords]
) -> int:
    """As `retrack`, for a caller that reads the period's records anyway."""
    tracker = _tracker_at(connection, shifted(period.from_utc, -1), config)
    successors, count = references.successors(connection), 0
    retired = [track.key for track in tracker.tracks if track.state == "retired"]
    tracks.delete_rows_except(connection, retired, period)
    held_by_retired = tracks.mode_ids_of(connection, retired)

    def setting(record: BlindShapes) -> object:
        return (
            record.channels,
            history.at(record.start_utc),
            sum(each.from_utc <= record.start_utc for each in successors),
        )

    for records, history in wired:
        for first in range(0, len(records), _RECORDS_A_PART):
            for _, group in groupby(records[first : first + _RECORDS_A_PART], setting):
                alike = list(group)
                _hand_over(tracker, successors, alike[0].start_utc)
                _track_alike(connection, tracker, alike, history.at(alike[0].start_utc), held_by_retired)
        count += len(records)
    return count


def _track_alike(
    connection: Connection, tracker: Tracker, records: Sequence[BlindShapes], wiring: Wiring, held_ids: Container[int]
) -> None:
    """Track successive records that have the same channels, corrections and references."""
    recorded, guided = records[0].channels, shapes.guided_shapes(connection, [each.record_id for each in records])
    channels, rows = wiring.corrected(recorded, records[0].shapes)[0], []
    corrected = [wiring.corrected(recorded, each.shapes.astype(complex))[1] for each in records]
    followed = tracker.follow_all(channels, corrected, [each.frequency_hz for each in records])

    guided_macs: dict[int, float] = {}
    for track in (each for each in tracker.tracks if each.state == "active"):
        if own := [each[track.key] for each in guided.values() if track.key in each]:
            found = [wiring.corrected(recorded, each.shape[None].astype(complex))[1] for each in own]
            macs = Matcher([track.reference], channels, Tolerances()).macs(found)[0].tolist()
            guided_macs |= zip((each.mode_id for each in own), macs, strict=True)

    for (record_id, _, _, mode_ids, *_), matches in zip(records, followed, strict=True):
        blind = [
            (track.key, record_id, mode_ids[at], mac, "blind")
            for track, at, mac in matches
            if track.state == "active" and mode_ids[at] not in held_ids
        ]
        rows += blind
        if modes := guided.get(record_id):
            missed = modes.keys() - {row[0] for row in blind}
            for track in tracker.tracks:
                if track.key in missed and track.state == "active":
                    mode_id, frequency_hz, _ = modes[track.key]
                    if _take_guided(track, frequency_hz, guided_macs[mode_id]):
                        rows.append((track.key, record_id, mode_id, guided_macs[mode_id], "guided"))
    tracks.add_rows(connection, rows)


def tracks_for_columns(connection: Connection, file: str, rows: Mapping[str, Mapping[str, float]]) -> ImportedColumns:
    """Find the reference of each imported column by its name, adding one without a shape where there is none."""
    known = {track.reference.name: track for track in references.load_tracks(connection)}
    new_names = [name for name in dict.fromkeys(name for row in rows.values() for name in row) if name not in known]
    for name in new_names:
        typical_hz = statistics.median(row[name] for row in rows.values() if name in row)
        known[name] = Track(Reference(name, typical_hz, (), np.empty(0, complex)), learnt=False)
        references.add_track(connection, known[name], f"import of {file}")
    hint = Notice(f"new modes: {listed(new_names, 8)}; `edgemon reference rename` joins one to a mode of the records")
    return ImportedColumns({name: track.key for name, track in known.items()}, [hint] if new_names else [])


def _tracker_at(connection: Connection, start_utc: str, config: TrackingConfig) -> Tracker:
    """A tracker in which each track is where the records up to this time left it."""
    tracker = Tracker(references.load_tracks(connection), tolerances_of(config), references.used_names(connection))
    by_key = {track.key: track for track in tracker.tracks}
    for find in tracks.latest_finds(connection, start_utc, _FOLLOWED_RECORDS):
        by_key[find.reference_id].latest_hz.append(find.frequency_hz)
    _hand_over(tracker, references.successors(connection), start_utc)
    lost = lost_names(connection)
    for track in tracker.tracks:
        track.is_lost = track.reference.name in lost
    return tracker


def _hand_over(tracker: Tracker, successors: Sequence[Successor], start_utc: str) -> None:
    """Give each track the reference of the last mode that was joined to it by this time."""
    latest = {each.key: each.reference for each in successors if each.from_utc <= start_utc}
    for track in tracker.tracks:
        if (successor := latest.get(track.key or 0)) and successor.shape is not track.reference.shape:
            track.reference, track.learnt = replace(successor, name=track.reference.name), False


def _in_learning_period(connection: Connection, start_utc: str, config: TrackingConfig) -> bool:
    began = datetime.fromisoformat(start_utc) - timedelta(days=min(config.learning_days, _LONGEST_LEARNING_DAYS))
    older = results.count_records(connection, _RECORDS_TO_END_LEARNING, started_by_utc=format_utc(began))
    return config.learning_days > 0 and older < _RECORDS_TO_END_LEARNING


def _in_baseline(connection: Connection, candidates: Sequence[Track]) -> bool:
    """Whether the baseline judges any of these tracks, whose references must then stay as they are."""
    baseline = current_baseline(connection)
    return baseline is not None and any(track.has_shape and track.key in baseline.reference_ids for track in candidates)


def _recall_untracked_modes(connection: Connection, tracker: Tracker, record_id: int, history: WiringHistory) -> None:
    """Give the tracker the untracked modes of the latest records, so that it can see which of them recur."""
    by_key = {track.key: track for track in tracker.tracks}
    for earlier_id in reversed(results.latest_ids(connection, REMEMBERED_RECORDS - 1, except_id=record_id)):
        rows = tracks.rows_of(connection, earlier_id)
        untracked = history.modes(connection, earlier_id, except_ids=[row.mode_id for row in rows]).blind
        tracker.remember(untracked, [by_key[row.reference_id] for row in rows if row.method == "blind"])


def _recurring(track: Track) -> Notice:
    name, found = track.reference.name, f"a mode at {track.reference.frequency_hz:.3f} Hz keeps recurring"
    if track.state == "proposed":
        return Notice(f"{found}; `edgemon reference accept {name}` tracks it")
    return Notice(f"{found}, and is now the reference {name}")


def _store_entries(
    connection: Connection, stored: StoredModes, entries: Sequence[TrackEntry], tracker: Tracker
) -> list[TrackRow]:
    """Store the entries of the active tracks and, for each that has none in this record, the mode that it guided."""
    rows = [
        TrackRow(each.track.key, each.record, each.mode, each.mac, "blind")
        for each in entries
        if each.track.state == "active"
    ]
    matched = {each.track for each in entries if each.record == stored.blind.key}
    for track in tracker.tracks:
        if track.state == "active" and track not in matched and (guided := stored.guided.get(track.key)):
            known = track.reference.shape_on(stored.blind.channels)[None]
            mac = float(comparable_mac([track.reference], known, guided.mode.shape[None])[0, 0])
            if _take_guided(track, guided.mode.frequency_hz, mac):
                rows.append(TrackRow(track.key, stored.blind.key, guided.id, mac, "guided"))
    tracks.add_rows(connection, rows)
    return rows


def _take_guided(track: Track, frequency_hz: float, mac: float) -> bool:
    """Move the track on to a mode that it guided, if that still resembles it."""
    if is_taken := mac > _LEAST_GUIDED_MAC and abs(math.log(frequency_hz / track.expected_hz)) < _FARTHEST_GUIDED:
        track.latest_hz.append(frequency_hz)
    return is_taken


def _remove_unconfirmed(connection: Connection, active: Sequence[Track]) -> list[Notice]:
    """Remove the references that were never found again. The first record's modes are taken on trust."""
    doubtful = [track for track in active if track.learnt and track.finds == 1]
    if not doubtful or results.count_records(connection, _RECORDS_TO_CONFIRM) < _RECORDS_TO_CONFIRM:
        return []
    notices = []
    for track in doubtful:
        if tracks.count_unguided(connection, track.key) <= 1:
            references.discard_track(connection, track, "never found again")
            notices.append(Notice(f"the reference {track.reference.name} was never found again, and is removed"))
    return notices
