"""Finding changed sensors: in the latest records as each arrives, or again in the whole history."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from edgemon.diagnosis.sensors.pairing import paired_shapes
from edgemon.diagnosis.sensors.search import CONFIRMING_RECORDS, EARLIER_RECORDS, LATEST_RECORDS, find_sensor_changes
from edgemon.monitoring.sensors.wiring import WiringHistory
from edgemon.store import corrections, references, results, shapes
from edgemon.store.corrections import DatedCorrection
from edgemon.store.shapes import BlindShapes
from edgemon.support.arrays import FloatArray
from edgemon.support.channel_names import channel_key
from edgemon.tracking.references import all_channels
from edgemon.tracking.track import Track

_RECORDS = EARLIER_RECORDS + LATEST_RECORDS
_STRIDE = LATEST_RECORDS - CONFIRMING_RECORDS  # in the history, each change is still seen once among the latest


class SensorCheck(NamedTuple):
    changed_utc: str | None = None  # from when new corrections hold
    is_suspect: bool = False  # the record may show a change, so nothing should be learnt from its shapes


def check_record(connection: Connection, start_utc: str) -> SensorCheck:
    """Compare the records up to this one with those before them, and store the corrections that this calls for."""
    search = _Search(references.active_tracks(connection), corrections.load_corrections(connection))
    search.add(shapes.blind_shapes(connection, shapes.ids_up_to(connection, start_utc, _RECORDS)))
    found, is_suspect = search.look()
    corrections.save_corrections(connection, found)
    return SensorCheck(min((each.from_utc for each in found), default=None), is_suspect)


def find_again(connection: Connection) -> None:
    """Derive the found corrections from the stored shapes. Those that were set or withdrawn stay."""
    known = corrections.load_corrections(connection)
    earlier = [each for each in known if each.source == "found" and not each.is_withdrawn]
    search = _Search(references.active_tracks(connection), [each for each in known if each not in earlier])
    expected_utc, record_ids = {each.from_utc for each in earlier}, results.ids_by_time(connection)
    found: list[DatedCorrection] = []
    closely_until = LATEST_RECORDS * 2  # up to this count, every record is looked at, as it was on its arrival
    for count, record in enumerate(shapes.blind_shapes(connection, record_ids), 1):
        search.add([record])
        if record.start_utc in expected_utc:
            closely_until = count + _RECORDS
        if count <= closely_until or count % _STRIDE == 0 or count > len(record_ids) - LATEST_RECORDS:
            more, is_suspect = search.look()
            found += more
            closely_until = max(closely_until, count + CONFIRMING_RECORDS * bool(more or is_suspect))

    ids = {(each.correction.key, each.from_utc): each.id for each in earlier}
    found = [replace(each, id=ids.pop((each.correction.key, each.from_utc), None)) for each in found]
    corrections.delete_corrections(connection, {each.id for each in earlier} - {each.id for each in found})
    corrections.save_corrections(connection, found)


class _Search:
    """The last records, paired with the references under the corrections so far."""

    def __init__(self, known: Sequence[Track], dated: Sequence[DatedCorrection]) -> None:
        self._references = [each.reference for each in known]
        self._dated, self._history = list(dated), WiringHistory(dated)
        self._records: deque[BlindShapes] = deque(maxlen=_RECORDS)
        self._channels: tuple[str, ...] = ()
        self._paired: dict[int, FloatArray] = {}

    def add(self, records: Iterable[BlindShapes]) -> None:
        self._records.extend(records)

    def look(self) -> tuple[list[DatedCorrection], bool]:
        """The new corrections, which it then applies, and whether a change awaits its confirmation."""
        if not (self._references and self._records):
            return [], False
        records, last = list(self._records), self._records[-1]
        wiring = self._history.at(last.start_utc)
        every = *all_channels(self._references), *wiring.corrected(last.channels, last.shapes)[0]
        channels = tuple({channel_key(name): name for name in every if wiring.reads(name)}.values())
        given = np.array([each.shape_on(channels).real for each in self._references])
        given_hz = np.array([each.frequency_hz for each in self._references])
        kept = self._paired if channels == self._channels else {}
        self._channels, self._paired = channels, {}
        for each in records:
            self._paired[each.record_id] = (
                kept[each.record_id]
                if each.record_id in kept
                else paired_shapes(given, given_hz, self._history.shapes_on(each, channels).real, each.frequency_hz)
            )
        findings = find_sensor_changes(np.array(list(self._paired.values())), given, given_hz, channels)

        # What an engineer has set or withdrawn lately is not overruled.
        decided = {
            each.correction.key
            for each in self._dated
            if (each.source == "set" or each.is_withdrawn) and records[0].start_utc <= each.from_utc <= last.start_utc
        }
        found = []
        for row in sorted({each.row for each in findings.changes}):
            from_utc, changes = (
                records[row].start_utc,
                [each.correction for each in findings.changes if each.row == row],
            )
            more = [
                DatedCorrection(each, self._not_before_its_last(each.key, from_utc, last.start_utc), "found")
                for each in self._history.at(last.start_utc).after(changes, last.channels)
                if each.key not in decided
            ]
            found += more
            self._dated += more
            self._history, self._paired = WiringHistory(self._dated), {}
        return found, findings.is_suspect

    def _not_before_its_last(self, key: str, from_utc: str, last_utc: str) -> str:
        """A correction builds on the one in force, and so cannot come before it."""
        own = (each.from_utc for each in self._dated if each.correction.key == key and not each.is_withdrawn)
        return max([from_utc, *(each for each in own if each <= last_utc)])
