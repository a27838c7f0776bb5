"""The baseline of the shapes, learnt from stored records and applied to them. Nothing here writes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from sqlalchemy import Connection

from edgemon.diagnosis.climate import DAY_S
from edgemon.diagnosis.places.signatures import Places, places_on
from edgemon.diagnosis.shapes.baseline import ShapeBaseline, learn_shape_baseline
from edgemon.diagnosis.shapes.judging import CONTEXT_WINDOWS, ShapeJudge, ShapeState
from edgemon.diagnosis.shapes.series import ShapeSeries
from edgemon.inputs.geometry import parse_geometry
from edgemon.monitoring.sensors.wiring import WiringHistory
from edgemon.store import references, shapes, tracks
from edgemon.store.baselines import StoredBaseline
from edgemon.store.shapes import StoredShapeBaseline
from edgemon.store.tracks import RecordTime
from edgemon.support.arrays import FloatArray, IntArray
from edgemon.support.processes import chain_on_cores
from edgemon.support.times import Period, shifted
from edgemon.tracking.references import all_channels

# These bound the time and the memory, for frequent records and for long periods.
_MOST_A_WINDOW, _MOST_TO_LEARN, _RECORDS_A_STRETCH = 24, 1000, 900
_latest_places: dict[object, Places | None] = {}

Judged: TypeAlias = tuple[ShapeState, FloatArray | None]  # see `ShapeJudge.advance`


class _Stretch(NamedTuple):
    """Successive records that are judged together."""

    times_s: list[float]
    declared_healthy: list[bool]
    checked_s: float  # of the state before them
    series: ShapeSeries | None  # None if no check is due


def learn_shapes(connection: Connection, stored: StoredBaseline, window_s: float) -> StoredShapeBaseline:
    """From the baseline's own records and modes. Of a long period it takes whole days, spread evenly."""
    known = {each.key: each.reference for each in references.load_tracks(connection) if each.state == "active"}
    channels = all_channels(known[key] for key in stored.reference_ids if key in known)
    records = tracks.record_times(connection, stored.healthy.period)
    records = _thinned(
        [each for each in records if not stored.healthy.leaves_out(each.start_utc)], min(window_s, DAY_S)
    )
    if not (channels and records):
        return StoredShapeBaseline(channels, None)
    days = np.unique([each.middle_s // DAY_S for each in records], return_inverse=True)[1]
    share = min(_MOST_TO_LEARN / len(records), 1)
    records = [each for each, day in zip(records, days, strict=True) if int(day * share) != int((day + 1) * share)]
    given = [
        known[key].shape_on(channels).real if key in known else np.full(len(channels), np.nan)
        for key in stored.reference_ids
    ]
    series = _load_series(connection, records, stored.reference_ids, channels)
    return StoredShapeBaseline(channels, learn_shape_baseline(series, np.array(given), window_s))


@dataclass(frozen=True)
class ShapeWatch:
    connection: Connection
    reference_ids: Sequence[int]
    all_channels: tuple[str, ...]
    baseline: ShapeBaseline
    digest: bytes | None

    @staticmethod
    def of(connection: Connection, stored: StoredBaseline, learnt: StoredShapeBaseline | None) -> "ShapeWatch | None":
        if learnt is None or learnt.model is None:
            return None
        return ShapeWatch(connection, stored.reference_ids, learnt.channels, learnt.model, learnt.digest)

    @property
    def channels(self) -> list[str]:
        """Those that are judged."""
        return [name for name, is_used in zip(self.all_channels, self.baseline.used_channels, strict=True) if is_used]

    @cached_property
    def places(self) -> Places | None:
        """They take long to work out, and change only with the geometry or the baseline, so the latest are kept."""
        if not (text := shapes.load_geometry_text(self.connection)):
            return None
        key, latest = (text, self.all_channels, self.digest), dict(_latest_places)
        if key not in latest or self.digest is None:
            _latest_places.clear()
            _latest_places[key] = latest[key] = places_on(parse_geometry(text), self.channels, self.baseline)
        return latest[key]

    def judge_for(self, period: Period) -> ShapeJudge:
        """One that holds the period's records, and those before that they are compared with."""
        return ShapeJudge(self.baseline, self.places, self.baseline.residuals(self._series(period)))

    def states(self, records: Iterable[tuple[RecordTime, bool]], state: ShapeState) -> Iterator[Judged]:
        """For each of these successive records, which come with whether they were declared healthy."""
        stretches = self._stretches(records, state)
        for _, judged in chain_on_cores(partial(_judge_stretch, self.baseline), state, stretches, _handed_on):
            yield from judged

    def _stretches(
        self, records: Iterable[tuple[RecordTime, bool]], state: ShapeState
    ) -> Iterator[tuple[_Stretch, Places | None]]:
        """All but the first begin with a check."""
        window_s, slots, checked_s = self.baseline.window_s, set[float](), state.checked_s
        own: list[tuple[RecordTime, bool]] = []

        def stretch() -> tuple[_Stretch, Places | None]:
            period = Period(min(each.start_utc for each, _ in own), shifted(own[-1][0].start_utc, DAY_S))
            series, places = (None, None) if state.checked_s == checked_s else (self._series(period), self.places)
            return _Stretch([each.middle_s for each, _ in own], [each for _, each in own], checked_s, series), places

        for record, is_spared in records:
            if state.is_due(record.middle_s, window_s):
                if len(slots) >= _RECORDS_A_STRETCH:
                    yield stretch()
                    own, slots, checked_s = [], set(), state.checked_s
                state = ShapeState(record.middle_s)
            own.append((record, is_spared))
            slots.add(record.middle_s * _MOST_A_WINDOW // window_s)
        if own:
            yield stretch()

    def _series(self, period: Period) -> ShapeSeries:
        window_s, active = self.baseline.window_s, references.active_names(self.connection)
        period = period._replace(from_utc=shifted(period.from_utc, -CONTEXT_WINDOWS * window_s))
        records = _thinned(tracks.record_times(self.connection, period), window_s)
        reference_ids = [key if key in active else 0 for key in self.reference_ids]  # none that is retired
        return _load_series(self.connection, records, reference_ids, self.all_channels)


def _judge_stretch(
    baseline: ShapeBaseline, state: ShapeState, given: tuple[_Stretch, Places | None]
) -> tuple[ShapeState, list[Judged]]:
    stretch, places = given
    if stretch.series is None:
        return state, [(state, None)] * len(stretch.times_s)
    judge = ShapeJudge(baseline, places, baseline.residuals(stretch.series))
    state = replace(state, checked_s=stretch.checked_s)
    judged = list(judge.advance_through(state, stretch.times_s, stretch.declared_healthy))
    return judged[-1][0], judged


def _handed_on(state: ShapeState) -> object:
    """What the next check depends on, apart from the time of the last. An episode is known by its time."""
    return state.deviates, state.urgency, state.drifting, state.recovery, state.episode and state.episode.raised_s


def _thinned(records: Sequence[RecordTime], window_s: float) -> list[RecordTime]:
    """The first of each slot, on a fixed grid of time, so that the choice does not depend on the period."""
    firsts = np.unique([each.middle_s * _MOST_A_WINDOW // window_s for each in records], return_index=True)[1]
    return [records[at] for at in firsts]


def _load_series(
    connection: Connection, records: Sequence[RecordTime], reference_ids: Sequence[int], channels: tuple[str, ...]
) -> ShapeSeries:
    history, row_of = WiringHistory.load(connection), {each.id: row for row, each in enumerate(records)}
    column_of = {key: column for column, key in enumerate(reference_ids)}
    positions: dict[Sequence[int], IntArray] = {}
    values = np.full((len(records), len(reference_ids), len(channels)), np.nan, np.float32)
    frequency_hz = np.full(values.shape[:2], np.nan)
    for record in shapes.tracked_shapes(connection, list(row_of)):
        found, row = history.shapes_on(record, channels).real, row_of[record.record_id]
        if record.keys not in positions:
            pairs = [(at, column_of[key]) for at, key in enumerate(record.keys) if key in column_of]
            positions[record.keys] = np.array(pairs, int).reshape(-1, 2).T
        tracked, columns = positions[record.keys]
        values[row, columns], frequency_hz[row, columns] = found[tracked], record.frequency_hz[tracked]
    return ShapeSeries(np.array([each.middle_s for each in records], float), values, frequency_hz)
