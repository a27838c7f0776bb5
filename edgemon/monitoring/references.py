"""What an engineer can do to the reference modes. Each change also brings what derives from them up to date."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.errors import StoreError
from edgemon.monitoring.alarms import tracking
from edgemon.monitoring.baseline import relearn
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.rebuild import rebuild
from edgemon.monitoring.sensors.wiring import WiringHistory
from edgemon.monitoring.tracks import tolerances_of
from edgemon.monitoring.verdicts import update_verdicts
from edgemon.oma.mode import Mode
from edgemon.store import references, results, tracks
from edgemon.store.values import pack_shape
from edgemon.support.text import counted, listed, printable
from edgemon.support.times import ALL_TIME, EARLIEST_UTC, Period, now_utc, shifted
from edgemon.tracking.matching import Tolerances, match_modes
from edgemon.tracking.references import Reference, next_name
from edgemon.tracking.track import State, Track
from edgemon.tracking.tracker import Tracker

_LEAST_FOUND_SHARE = 0.1  # of a period's records; a mode that is found less often may be a false one
_RECORDS_WITHOUT_AN_ENDED_TRACK = 3
_FILE_ADOPTED = "file adopted"


def accept(connection: Connection, name: str, config: Config) -> list[Notice]:
    """Track a proposed mode, or a retired one again."""
    _set_state(connection, name, "active")
    return [Notice(f"{name} is a reference"), *rebuild(connection, config)]


def retire(connection: Connection, name: str, config: Config) -> list[Notice]:
    _set_state(connection, name, "retired")
    judged = update_verdicts(connection, ALL_TIME, config)
    return [Notice(f"{name} is retired"), *judged, *tracking.update_alarms(connection, config)]


def rename(connection: Connection, name: str, new_name: str, config: Config) -> list[Notice]:
    """Rename a reference. One that is known only from imported frequencies may take a name in use, and so join it."""
    known = _tracks_by_name(connection)
    track, other = _named(known, name), known.get(new_name)
    if not new_name.strip() or new_name != printable(new_name.strip()):
        raise StoreError("a name must be printable, with no space at either end")
    if other is None:
        references.save_track(connection, track, name=new_name)
        references.note_change(connection, name, "renamed", f"now {new_name}")
        return [Notice(f"{name} is now {new_name}")]
    if track.has_shape or other is track:
        raise StoreError(f"a reference mode is named '{new_name}' already")
    if tracks.share_a_record(connection, track.key, other.key):
        raise StoreError(f"{name} and {new_name} have values at the same times, so they are two modes")
    references.join_track(connection, track, other)
    references.note_change(connection, name, "joined", f"now {new_name}")
    return [Notice(f"{name} is now part of {new_name}"), *relearn(connection, config)]


def join(connection: Connection, name: str, old_name: str, config: Config) -> list[Notice]:
    """Continue an ended track with a mode that came back under a new name. Each reference serves its own time."""
    known = _tracks_by_name(connection)
    new, old = _named(known, name), _named(known, old_name)
    if new is old or not (new.has_shape and old.has_shape):
        raise StoreError("joining needs two modes with shapes; an imported one is joined by `edgemon reference rename`")
    if old.state != "active":
        raise StoreError(f"{old_name} is {old.state}; give the new mode first, and then the track that it continues")
    if any(old.key in each.reference_ids for each in tracks.sightings(connection, _RECORDS_WITHOUT_AN_ENDED_TRACK)):
        raise StoreError(f"the track of {old_name} has not ended: it is in one of the latest records")
    if tracks.share_a_record(connection, new.key, old.key):
        raise StoreError(f"{name} and {old_name} have values at the same times, so they are two modes")
    last = tracks.last_find(connection, old.key)
    references.join_track(connection, new, old)
    references.save_successor(connection, new, old, shifted(last.start_utc, 1) if last else EARLIEST_UTC)
    references.note_change(connection, name, "joined", f"now {old_name}")
    return [Notice(f"{name} is now part of {old_name}"), *rebuild(connection, config)]


def set_from_file(connection: Connection, given: Sequence[Reference], file: str, config: Config) -> list[Notice]:
    _replace_all(connection, given, f"file {file}")
    return [Notice(f"{counted(len(given), 'reference')} imported"), *rebuild(connection, config)]


def adopt_file(connection: Connection, given: Sequence[Reference], config: Config) -> bool:
    """Take the references of `tracking.reference_file`, and say whether that changed anything.

    The file is adopted only when its content has changed, so that an engineer's later edits stay.
    """
    content = repr([(each.name, each.frequency_hz, each.channels, pack_shape(each.shape)) for each in given])
    digest = hashlib.sha256(content.encode()).hexdigest()[:16]
    if references.latest_change(connection, _FILE_ADOPTED) == digest:
        return False
    references.note_change(connection, "", _FILE_ADOPTED, digest)
    current = [track.reference for track in references.load_tracks(connection) if track.state == "active"]
    if len(current) == len(given) and all(map(Reference.same_as, current, given)):
        return False
    set_from_file(connection, given, printable(config.tracking.reference_file or ""), config)
    return True


def set_from_record(connection: Connection, file: str, config: Config) -> list[Notice]:
    record_id = results.id_of_file(connection, printable(file))
    if record_id is None:
        raise StoreError(f"no analysed record is named '{printable(file)}'; give it as record_log.file has it")
    return _set_from_records(connection, [record_id], f"record {printable(file)}", config)


def set_from_period(connection: Connection, period: Period, config: Config) -> list[Notice]:
    return _set_from_records(connection, results.ids_by_time(connection, period), "a period", config)


def _set_from_records(connection: Connection, record_ids: Sequence[int], source: str, config: Config) -> list[Notice]:
    tolerances = tolerances_of(config.tracking)
    learnt = _learn_afresh(connection, record_ids, tolerances)
    if not learnt:
        raise StoreError(f"there is no mode in {source}; the references are unchanged")
    _replace_all(connection, _with_lasting_names(connection, learnt, tolerances), source)
    return [Notice(f"{counted(len(learnt), 'reference')} set"), *rebuild(connection, config)]


def _learn_afresh(connection: Connection, record_ids: Sequence[int], tolerances: Tolerances) -> list[Reference]:
    """The modes that recur in these records, by rising frequency."""
    tracker, finds = Tracker([], tolerances), Counter[Track]()
    history = WiringHistory.load(connection)
    for record_id in record_ids:
        found = history.modes(connection, record_id).blind
        entries = tracker.follow(found)
        finds.update(entry.track for entry in entries + tracker.learn(found, entries, adding=True, refining=True))
    fewest = max(_LEAST_FOUND_SHARE * len(record_ids), min(len(record_ids) // 2, 2))
    recurring = [track.reference for track in tracker.tracks if finds[track] >= fewest]
    return sorted(recurring, key=lambda reference: reference.frequency_hz)


def _with_lasting_names(connection: Connection, learnt: Sequence[Reference], tolerances: Tolerances) -> list[Reference]:
    """Name the references: a known mode keeps its name, and any other gets one that was never used."""
    earlier = [track.reference for track in references.load_tracks(connection) if track.has_shape]
    channels = learnt[0].channels
    as_modes = [Mode(each.frequency_hz, 0, each.shape_on(channels), 1) for each in learnt]
    names = {each.mode: earlier[each.reference].name for each in match_modes(earlier, as_modes, channels, tolerances)}
    used, named = list(references.used_names(connection)), []
    for at, reference in enumerate(learnt):
        used.append(names.get(at) or next_name(used))
        named.append(replace(reference, name=used[-1]))
    return named


def _replace_all(connection: Connection, given: Sequence[Reference], source: str) -> None:
    """Make these the references, each in place of any of its name. Retired ones and those without a shape stay."""
    earlier = _tracks_by_name(connection)
    references.forget_successors(connection)
    for reference in given:
        track = Track(reference, learnt=False)
        if old := earlier.pop(reference.name, None):
            track.key = old.key
            references.save_track(connection, track, source=source, retired_utc=None)
            change = f"{old.reference.frequency_hz:.4f} Hz to {reference.frequency_hz:.4f} Hz, from {source}"
            references.note_change(connection, reference.name, "set", change)
        else:
            references.add_track(connection, track, source)
    for old in earlier.values():
        if old.has_shape and old.state != "retired":
            references.discard_track(connection, old, f"not in {source}")


def _set_state(connection: Connection, name: str, state: State) -> None:
    track = _named(_tracks_by_name(connection), name)
    if track.state == state:
        raise StoreError(f"{name} is {state} already")
    was, track.state = track.state, state
    references.save_track(connection, track, retired_utc=None if state == "active" else now_utc())
    references.note_change(connection, name, "accepted" if state == "active" else "retired", f"it was {was}")


def _tracks_by_name(connection: Connection) -> dict[str, Track]:
    return {track.reference.name: track for track in references.load_tracks(connection)}


def _named(known: dict[str, Track], name: str) -> Track:
    if name not in known:
        raise StoreError(f"no reference mode is named '{printable(name)}'; there are {listed(known, 12) or 'none'}")
    return known[name]
