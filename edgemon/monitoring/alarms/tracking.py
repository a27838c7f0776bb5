"""The tracking alarms, for losing sight of the bridge. So large a change would otherwise leave the chart silent.

One is for no mode at all, one for each reliable track that ends, and one for too few of the baseline's modes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.diagnosis.climate import DAY_S
from edgemon.monitoring.alarms import lifecycle
from edgemon.monitoring.notices import Notice
from edgemon.store import alarms, baselines, references, tracks
from edgemon.store.alarms import Alarm
from edgemon.store.results import latest_arrivals
from edgemon.store.tracks import Sighting
from edgemon.support.text import counted
from edgemon.tracking.losses import RECORDS_IN_A_ROW, has_ended, has_resumed, successor_of
from edgemon.tracking.track import Track

_FEWEST_RECORDS = 3  # fewer say too little even to end the alarm
_REMEMBERED_RECORDS, _MOST_RECORDS = 360, 1500  # for a track's past; to reach back a day if records are frequent
_NEARLY_A_DAY_S = 0.9 * DAY_S  # a weak mode may be missed all night
_BAND_EDGE = 0.97  # of the highest frequency that is searched; the cold carries such a mode out of sight
_TOO_FEW, _ENOUGH_AGAIN = 0.5, 0.75  # of the modes that the baseline's own records had
_FEW = "judged modes"  # the subject of that alarm
_NONE_TRACKED = f"no mode was tracked in {RECORDS_IN_A_ROW} records; check the logger's settings, then the structure"
_OFFERED = "offered"


def update_alarms(connection: Connection, config: Config) -> list[Notice]:
    latest = latest_arrivals(connection, RECORDS_IN_A_ROW)
    if len(latest) < _FEWEST_RECORDS:
        return []
    already = alarms.load_alarms(connection, "tracking", only_open=True)
    of_all, others = ([each for each in already if bool(each.subject) == wanted] for wanted in (False, True))
    if len(latest) == RECORDS_IN_A_ROW and not any(record.any_tracked for record in latest):
        return lifecycle.set_open(
            connection, "tracking", {"": _NONE_TRACKED}, latest[-1].start_utc, config, among=of_all
        )
    notices = lifecycle.set_open(connection, "tracking", {}, latest[0].start_utc, config, among=of_all)

    last_day = tracks.sightings(connection, _MOST_RECORDS, enough=_covers_a_day)
    known = [each for each in references.load_tracks(connection) if each.has_shape and each.state != "retired"]
    by_subject = {each.subject: each for each in others}
    wanted = _too_few(connection, last_day, _FEW in by_subject) if last_day else {}
    wanted |= _ended(connection, known, last_day, by_subject) if last_day else {}
    notices += lifecycle.set_open(connection, "tracking", wanted, latest[0].start_utc, config, among=others)
    return notices + _offer_successors(connection, known, config)


def lost_names(connection: Connection) -> set[str]:
    return {alarm.subject for alarm in alarms.load_alarms(connection, "tracking", only_open=True)}


def _covers_a_day(latest: Sequence[Sighting]) -> bool:
    return len(latest) >= RECORDS_IN_A_ROW and abs(latest[0].start_s - latest[-1].start_s) >= _NEARLY_A_DAY_S


def _too_few(connection: Connection, last_day: Sequence[Sighting], is_open: bool) -> dict[str, str]:
    if not _covers_a_day(last_day) or (stored := baselines.current_baseline(connection)) is None:
        return {}
    judged = set(stored.reference_ids) & references.active_names(connection).keys()
    found = float(np.mean([len(each.reference_ids & judged) for each in last_day]))
    enough = _ENOUGH_AGAIN if is_open else _TOO_FEW
    if found >= enough * max(len(judged), 1):
        return {}
    usual = tracks.count_entries(connection, stored.healthy.period, judged) / stored.records
    if found and found >= enough * usual:
        return {}
    counts = f"{found:.1f} of the baseline's modes a record" + f", against {usual:.1f} in its own period" * bool(usual)
    advice = "check the sensors, and run `edgemon baseline` again if the references have changed"
    return {_FEW: f"too few modes are judged, so damage may go unseen: {counts}; {advice}"}


def _ended(
    connection: Connection, known: Sequence[Track], last_day: Sequence[Sighting], already: dict[str, Alarm]
) -> dict[str, str]:
    wanted, remembered = dict[str, str](), None
    for track in (each for each in known if each.state == "active"):
        name, lately = track.reference.name, [track.key in each.reference_ids for each in last_day]
        if name in already:
            wanted |= {} if has_resumed(lately) else {name: already[name].message}
        elif _covers_a_day(last_day) and not any(lately):
            remembered = remembered or tracks.sightings(connection, len(last_day) + _REMEMBERED_RECORDS)
            found = [track.key in each.reference_ids for each in remembered]
            last = tracks.last_find(connection, track.key) if has_ended(found) else None
            if last and last.frequency_hz < _BAND_EDGE * last.highest_hz:
                wanted[name] = (
                    f"the track of {name} has ended: it was reliable until {last.start_utc} at "
                    f"{last.frequency_hz:.3f} Hz, and is missing from {counted(found.index(True), 'record')}; "
                    "check the sensors, then the structure"
                )
    return wanted


def _offer_successors(connection: Connection, known: Sequence[Track], config: Config) -> list[Notice]:
    """A mode that has appeared since a track ended, and resembles it, may be the same mode."""
    by_name, notices = {each.reference.name: each for each in known}, []
    for alarm in alarms.load_alarms(connection, "tracking", only_open=True):
        lost = by_name.get(alarm.subject)
        if lost is None or references.has_change(connection, alarm.subject, f"{_OFFERED} in alarm {alarm.id}"):
            continue
        last = tracks.last_find(connection, lost.key)
        newer = references.added_since(connection, last.finished_utc) if last else []
        candidates = [
            each
            for each in known
            if each.key in newer and each is not lost and not tracks.share_a_record(connection, lost.key, each.key)
        ]
        if last and (successor := successor_of(replace(lost.reference, frequency_hz=last.frequency_hz), candidates)):
            new = successor.reference
            offer = f"{new.name} at {new.frequency_hz:.3f} Hz may be the same mode"
            references.note_change(connection, alarm.subject, f"{_OFFERED} in alarm {alarm.id}", offer)
            offer += f", and `edgemon reference join {new.name} {alarm.subject}` continues the track with it"
            lifecycle.revise_alarm(connection, alarm, replace(alarm, message=f"{alarm.message}. {offer}"), config)
            notices.append(Notice(f"the track of {alarm.subject} has ended, but {offer}", is_warning=True))
    return notices
