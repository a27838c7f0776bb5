"""The baseline in force, applied to stored records. Nothing here writes."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress, islice
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.diagnosis.baseline import Baseline
from edgemon.diagnosis.climate import YEAR_S, thermometers_among
from edgemon.diagnosis.episodes import Level, State
from edgemon.diagnosis.judging import Verdicts, judge
from edgemon.diagnosis.learning import learn_baseline
from edgemon.diagnosis.past import SAME_SEASON_S, WEEKS_WINDOWS
from edgemon.diagnosis.sensitivity import Sensitivity, sensitivity
from edgemon.diagnosis.shapes.judging import ShapeState
from edgemon.monitoring.observations import ObservedRecords, Observer, load_observations
from edgemon.monitoring.shapes.watch import Judged, ShapeWatch
from edgemon.store import environment, references, shapes, tracks, verdicts
from edgemon.store.baselines import HealthyTime, StoredBaseline
from edgemon.support.times import LATEST_UTC, Period, now_utc, shifted

_RECORDS_A_PIECE = 1500  # bounds the memory, and how long the other cores wait for more shapes to judge
_CONTEXT_WINDOWS = WEEKS_WINDOWS + 2  # the earliest reference is itself a window


class Learnt(NamedTuple):
    model: Baseline
    starts_utc: list[str]  # of the records that it was learnt from


class Piece(NamedTuple):
    """Judged records, which are the rows from `first` on."""

    records: Sequence[tracks.RecordTime]
    first: int
    verdicts: Verdicts
    shapes: Mapping[int, Judged]  # by judged row; none without a baseline for shapes

    def judged_rows(self) -> list[int]:
        return [row for row in range(self.first, len(self.records)) if np.isfinite(self.verdicts.score[row])]

    def level(self, row: int) -> Level:
        """The graver of what the frequencies and the shapes say."""
        level, shape_state = self.verdicts.levels[row], self.shapes.get(row, (ShapeState(),))[0]
        return "alarm" if shape_state.episode else "watch" if shape_state.deviates and level == "normal" else level


def learn_model(connection: Connection, healthy: HealthyTime, reference_ids: Sequence[int], config: Config) -> Learnt:
    """Raises `TooFewRecordsError`."""
    observed = load_observations(connection, [healthy.period], reference_ids, environment.quantities(connection))
    data, starts_utc = observed.data, np.array([record.start_utc for record in observed.records], object)
    used = np.isfinite(data.frequency_hz).any(axis=1) & ~np.array(list(map(healthy.leaves_out, starts_utc)), bool)
    thermometers = thermometers_among(data.environment, config.environment.temperatures)
    return Learnt(learn_baseline(data.rows(used), thermometers), starts_utc[used].tolist())


@dataclass(frozen=True)
class Judge:
    connection: Connection
    stored: StoredBaseline
    model: Baseline
    config: Config

    @staticmethod
    def of(connection: Connection, stored: StoredBaseline, config: Config) -> "Judge":
        """The model of an earlier release is learnt again, from the same records and modes."""
        model = stored.model() or learn_model(connection, stored.healthy, stored.reference_ids, config).model
        return Judge(connection, stored, model, config)

    @cached_property
    def watch(self) -> ShapeWatch | None:
        if not self.config.baseline.judge_shapes:
            return None
        return ShapeWatch.of(self.connection, self.stored, shapes.load_shape_baseline(self.connection))

    @property
    def context_s(self) -> float:
        """How far back the records reach that a verdict rests on, apart from those of the year before."""
        return _CONTEXT_WINDOWS * self.model.smoothing.window_s

    def observe(self, period: Period) -> ObservedRecords:
        """The records of this period, and those that they are compared with."""
        return self._observer().load(self._compared_with(period))

    def _compared_with(self, period: Period, *, whole_year: bool = False) -> list[Period]:
        reach_s = SAME_SEASON_S + 2 * self.model.smoothing.window_s
        year_before = Period(shifted(period.from_utc, -YEAR_S - reach_s), shifted(period.until_utc, reach_s - YEAR_S))
        from_utc = year_before.from_utc if whole_year else shifted(period.from_utc, -self.context_s)
        return [Period(from_utc, period.until_utc), year_before._replace(until_utc=min(year_before[1], period[1]))]

    def _observer(self) -> Observer:
        active, measured = references.active_names(self.connection), self.model.measured
        reference_ids = [key if key in active else None for key in self.stored.reference_ids]  # none that is retired
        quantities = [*measured.offsets, *measured.regression.others] if measured else []
        return Observer(self.connection, reference_ids, quantities)

    def pieces(
        self, period: Period, state: State, shape_state: ShapeState, *, sparing_baseline: bool = True
    ) -> Iterator[Piece]:
        """Judge the period's records. Those that were declared healthy raise no alarm, if `sparing_baseline`."""
        pieces = self._by_frequencies(period, state, sparing_baseline)
        if self.watch is None:
            return pieces
        return self._with_shapes(pieces, shape_state) if sparing_baseline else self._replayed(pieces, shape_state)

    def sensitivity(self) -> Sensitivity | None:
        """What would be caught in the conditions of the latest verdict. One dated in the future is the last choice."""
        last = verdicts.last_before(self.connection, now_utc()) or verdicts.last_before(self.connection, LATEST_UTC)
        if last is None:
            return None
        observed = self.observe(Period(last.start_utc, shifted(last.start_utc, 1)))
        return sensitivity(self.model, observed.data, self.config.baseline.least_change)

    def _by_frequencies(self, period: Period, state: State, sparing_baseline: bool) -> Iterator[Piece]:
        starts_utc = sorted({record.start_utc for record in tracks.record_times(self.connection, period)})
        observer = self._observer()
        for first in range(0, len(starts_utc), _RECORDS_A_PIECE):
            part = Period(starts_utc[first], shifted(starts_utc[first : first + _RECORDS_A_PIECE][-1], 1))
            piece = self._piece(observer.load(self._compared_with(part)), part, state, sparing_baseline)
            if any(each.episode not in (None, state.episode) for each in piece.verdicts.states):
                # A drift may have begun at any time in the last year.
                year = observer.load(self._compared_with(part, whole_year=True))
                piece = self._piece(year, part, state, sparing_baseline)
            state = piece.verdicts.states[-1]
            yield piece

    def _piece(self, observed: ObservedRecords, part: Period, state: State, sparing_baseline: bool) -> Piece:
        starts_utc = [record.start_utc for record in observed.records]
        first = next(row for row, start_utc in enumerate(starts_utc) if start_utc >= part.from_utc)
        spared = self._spared(observed.records, sparing_baseline)
        least_change = self.config.baseline.least_change
        found = judge(
            self.model, observed.data, least_change, first=first, state=state, declared_healthy=np.array(spared)
        )
        # A long record that started before the part can have its middle after a short one within it.
        found.score[[start_utc < part.from_utc for start_utc in starts_utc]] = np.nan
        return Piece(observed.records, first, found, {})

    def _with_shapes(self, pieces: Iterator[Piece], state: ShapeState) -> Iterator[Piece]:
        """The watch draws records ahead, so that other cores judge shapes while this one judges frequencies."""
        assert self.watch is not None
        drawn = deque[Piece]()

        def records() -> Iterator[tuple[tracks.RecordTime, bool]]:
            for piece in pieces:
                if own := [piece.records[row] for row in piece.judged_rows()]:
                    drawn.append(piece)
                    yield from zip(own, self._spared(own, sparing_baseline=True), strict=True)

        states = self.watch.states(records(), state)
        for first in states:
            rows = drawn[0].judged_rows()
            judged = dict(zip(rows, chain([first], islice(states, len(rows) - 1)), strict=True))
            yield drawn.popleft()._replace(shapes=judged)

    def _replayed(self, pieces: Iterator[Piece], state: ShapeState) -> Iterator[Piece]:
        """Shapes are slow to judge, so a replay judges the baseline's own records, and takes the others as stored."""
        assert self.watch is not None
        for piece in pieces:
            if not (rows := piece.judged_rows()):
                continue
            records = [piece.records[row] for row in rows]
            own = list(compress(records, self._spared(records, sparing_baseline=True)))
            period = Period(records[0].start_utc, shifted(records[-1].start_utc, 1))
            states = verdicts.shape_states_in(self.connection, period)
            judged = self.watch.states(((record, False) for record in own), state)
            states |= {record.id: each for record, (each, _) in zip(own, judged, strict=True)}
            found = [states.get(record.id, ShapeState()) for record in records]
            state = found[-1]
            yield piece._replace(shapes={row: (each, None) for row, each in zip(rows, found, strict=True)})

    def _spared(self, records: Sequence[tracks.RecordTime], sparing_baseline: bool) -> list[bool]:
        healthy = self.stored.healthy
        return [
            sparing_baseline and each.start_utc < healthy.period.until_utc and not healthy.leaves_out(each.start_utc)
            for each in records
        ]
