"""Finding changed sensors: in the latest records as each arrives, or again in the whole history."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from edgemon.diagnosis.sensors.pairing import paired_records
from edgemon.diagnosis.sensors.search import CONFIRMING_RECORDS, EARLIER_RECORDS, LATEST_RECORDS, find_sensor_changes
from edgemon.monitoring.sensors.wiring import WiredRecords, WiringHistory
from edgemon.store import corrections, references, results, shapes
from edgemon.store.corrections import DatedCorrection
from edgemon.store.shapes import BlindShapes
from edgemon.support.arrays import FloatArray
from edgemon.support.channel_names import channel_key
from edgemon.support.processes import chain_on_cores
from edgemon.tracking.references import all_channels
from edgemon.tracking.track import Track

_RECORDS = EARLIER_RECORDS + LATEST_RECORDS
_STRIDE = LATEST_RECORDS - CONFIRMING_RECORDS  # in the history, each change is still seen once among the latest
_RECORDS_A_PART, _PAIRED_TOGETHER = 900, 240  # these bound the memory


class SensorCheck(NamedTuple):
    changed_utc: str | None = None  # from when new corrections hold
    is_suspect: bool = False  # the record may show a change, so nothing should be learnt from its shapes


def check_record(connection: Connection, start_utc: str) -> SensorCheck:
    """Compare the records up to this one with those before them, and store the corrections that this calls for."""
    latest = shapes.blind_shapes(connection, shapes.ids_up_to(connection, start_utc, _RECORDS))
    search = _Search(
        references.active_tracks(connection),
        corrections.load_corrections(connection),
        [each for each in latest if each.keys],
    )
    found, is_suspect = search.look()
    corrections.save_corrections(connection, found)
    return SensorCheck(min((each.from_utc for each in found), default=None), is_suspect)


class _Progress(NamedTuple):
    dated: Sequence[DatedCorrection]
    closely: int  # for so many more records, each is looked at, as it was on its arrival


class _Part(NamedTuple):
    records: list[BlindShapes]
    before: list[BlindShapes]  # those that the first is compared with
    earlier: int  # how many records with modes came before


def find_again(connection: Connection) -> Iterator[WiredRecords]:
    """Derive the found corrections from the stored shapes. Those that were set or withdrawn stay.

    It yields all records in order of time, once their corrections are certain, and stores those at the end.
    """
    known, active = corrections.load_corrections(connection), references.active_tracks(connection)
    earlier = [each for each in known if each.source == "found" and not each.is_withdrawn]
    decided = [each for each in known if each not in earlier]
    expected_utc, record_ids = {each.from_utc for each in earlier}, results.ids_by_time(connection)

    def search_part(progress: _Progress, part: _Part) -> tuple[_Progress, list[DatedCorrection]]:
        own = [each for each in part.records if each.keys]
        search, closely, new = _Search(active, progress.dated, part.before + own), progress.closely, []
        for count, record in enumerate(own, part.earlier + 1):
            search.end = len(part.before) + count - part.earlier
            is_close, closely = closely > 0, max(closely - 1, 0)
            if record.start_utc in expected_utc:
                is_close, closely = True, _RECORDS
            if is_close or count % _STRIDE == 0 or count > len(record_ids) - LATEST_RECORDS:
                more, is_suspect = search.look()
                new += more
                closely = max(closely, CONFIRMING_RECORDS * bool(more or is_suspect))
        return _Progress([*progress.dated, *new], closely), new

    found: list[DatedCorrection] = []
    waiting: list[BlindShapes] = []
    start = _Progress(decided, closely=2 * LATEST_RECORDS)
    for part, new in chain_on_cores(search_part, start, _parts(connection, record_ids)):
        found += new
        waiting += part.records
        # A later look can date a change back to any of its latest records.
        latest = [each for each in waiting if each.keys][-LATEST_RECORDS:]
        certain = sum(not latest or each.start_utc < latest[0].start_utc for each in waiting)
        yield WiredRecords(waiting[:certain], WiringHistory([*decided, *found]))
        del waiting[:certain]
    yield WiredRecords(waiting, WiringHistory([*decided, *found]))

    ids = {(each.correction.key, each.from_utc): each.id for each in earlier}
    found = [replace(each, id=ids.pop((each.correction.key, each.from_utc), None)) for each in found]
    corrections.delete_corrections(connection, {each.id for each in earlier} - {each.id for each in found})
    corrections.save_corrections(connection, found)


def _parts(connection: Connection, record_ids: Sequence[int]) -> Iterator[_Part]:
    part = _Part([], [], 0)
    for first in range(0, len(record_ids), _RECORDS_A_PART):
        last = [each for each in part.records if each.keys]
        records = list(shapes.blind_shapes(connection, record_ids[first : first + _RECORDS_A_PART]))
        yield (part := _Part(records, (part.before + last)[-_RECORDS:], part.earlier + len(last)))


class _Paired(NamedTuple):
    channels: tuple[str, ...]
    given: FloatArray  # the references on those
    first: int
    shapes: FloatArray  # of the records from the first on


class _Search:
    """Records that have modes, paired with the references under the corrections so far."""

    def __init__(
        self, known: Sequence[Track], dated: Sequence[DatedCorrection], records: Sequence[BlindShapes]
    ) -> None:
        self.end = len(records)  # it looks at the last ones before this
        self._references, self._records = [each.reference for each in known], records
        self._given_hz = np.array([each.frequency_hz for each in self._references])
        self._dated, self._history = list(dated), WiringHistory(dated)
        self._channels: dict[object, tuple[str, ...]] = {}
        self._paired: _Paired | None = None

    def look(self) -> tuple[list[DatedCorrection], bool]:
        """The new corrections, which it then applies, and whether a change awaits its confirmation."""
        if not (self._references and self.end):
            return [], False
        first = max(self.end - _RECORDS, 0)
        records, last = self._records[first : self.end], self._records[self.end - 1]
        channels = self._channels_at(last)
        paired = self._paired = self._paired_from(first, channels)
        findings = find_sensor_changes(paired.shapes[: len(records)], paired.given, self._given_hz, channels)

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
            self._history, self._paired, self._channels = WiringHistory(self._dated), None, {}
        return found, findings.is_suspect

    def _channels_at(self, record: BlindShapes) -> tuple[str, ...]:
        wiring = self._history.at(record.start_utc)
        if (key := (id(wiring), record.channels)) not in self._channels:
            every = *all_channels(self._references), *wiring.corrected(record.channels, record.shapes)[0]
            self._channels[key] = tuple({channel_key(name): name for name in every if wiring.reads(name)}.values())
        return self._channels[key]

    def _paired_from(self, first: int, channels: tuple[str, ...]) -> "_Paired":
        """Up to the end at least. Those that come next are paired too, as many cost little more than a few."""
        if self._paired and self._paired.channels == channels:
            given, kept = self._paired.given, self._paired.shapes[first - self._paired.first :]
        else:
            given = np.array([each.shape_on(channels).real for each in self._references])
            kept = np.empty((0, *given.shape), np.float32)
        if first + len(kept) < self.end:
            new = self._records[first + len(kept) : self.end + _PAIRED_TOGETHER * bool(len(kept))]
            values = [self._history.shapes_on(each, channels).real for each in new]
            paired = paired_records(given, self._given_hz, values, [each.frequency_hz for each in new])
            kept = np.concatenate([kept, paired])
        return _Paired(channels, given, first, kept)

    def _not_before_its_last(self, key: str, from_utc: str, last_utc: str) -> str:
        """A correction builds on the one in force, and so cannot come before it."""
        own = (each.from_utc for each in self._dated if each.correction.key == key and not each.is_withdrawn)
        return max([from_utc, *(each for each in own if each <= last_utc)])
