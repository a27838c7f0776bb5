"""References that were learnt from a machine or a train. They are pointed out, and the engineer retires them."""

from sqlalchemy import Connection

from edgemon.config import TrackingConfig
from edgemon.monitoring.notices import Notice
from edgemon.store import references, results, tracks
from edgemon.store.results import Loads
from edgemon.tracking.track import Track

_RECORDS_FOR_MACHINE = 6
_RECORDS_FOR_TRAINS = 12  # a whole day, as a weak mode may be missed all night
_QUESTIONED = "questioned"


def point_out(connection: Connection, config: TrackingConfig) -> list[Notice]:
    """A warning for each doubtful reference, once."""
    latest = results.latest_loads(connection, _RECORDS_FOR_TRAINS)
    if not any(each.tones_hz or each.forced_s for each in latest):
        return []
    found = [{row.reference_id for row in tracks.rows_of(connection, each.record_id)} for each in latest]
    active = references.active_tracks(connection)
    notices = []
    for track in active:
        # Records in which nothing was tracked say nothing about one reference.
        missed = next((at for at, ids in enumerate(found) if track.key in ids or not ids), len(found))
        name, reason = track.reference.name, _doubt(connection, track, latest[:missed], config)
        if reason and not references.has_change(connection, name, _QUESTIONED):
            references.note_change(connection, name, _QUESTIONED, reason)
            advice = f"`edgemon reference retire {name}` stops tracking it"
            notices.append(Notice(f"the reference {name} is probably no mode: {reason}; {advice}", is_warning=True))
    return notices


def _doubt(connection: Connection, track: Track, missed_in: list[Loads], config: TrackingConfig) -> str | None:
    """`missed_in` holds the latest records, as far back as the track has no entry."""
    if len(missed_in) < _RECORDS_FOR_MACHINE or tracks.was_firm(connection, track.key):
        return None  # a true mode too shows as a tone while vortex shedding holds it
    hertz = track.reference.frequency_hz
    with_tone = sum(
        any(abs(tone / hertz - 1) <= config.frequency_tolerance for tone in each.tones_hz) for each in missed_in
    )
    if 2 * with_tone >= len(missed_in):
        return f"the latest records show a machine's tone near its {hertz:.2f} Hz, and no resonance"
    forced = sum(each.forced_s > 0 for each in missed_in)
    if len(missed_in) >= _RECORDS_FOR_TRAINS and 2 * forced >= len(missed_in):
        return f"its {hertz:.2f} Hz is no longer found, now that passing trains or walkers are left out"
    return None
