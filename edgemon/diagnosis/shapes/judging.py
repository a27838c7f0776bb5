"""The run rules for shapes. Four times a window, its mean is compared with the days before and with the baseline.

An episode remembers the damage that raised it, and ends when that is gone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgemon.diagnosis.places.signatures import Places
from edgemon.diagnosis.shapes.baseline import MeanShapes, ShapeBaseline, ShapeResiduals
from edgemon.diagnosis.shapes.change import ShapeChange, allowed_patterns
from edgemon.diagnosis.shapes.evidence import LIMIT, ShapeEvidence, Suspect, weigh_change
from edgemon.diagnosis.shapes.softening import signature_of
from edgemon.diagnosis.shapes.together import Solver
from edgemon.support.arrays import FloatArray

# Durations are in windows, which are a day unless the baseline is very short.
_REFERENCE_FROM, _REFERENCE_UNTIL = 12, 2.5  # before the check; the gap keeps a step out of its own reference
CONTEXT_WINDOWS = _REFERENCE_FROM + 3
_CHECKS_A_WINDOW = 4
_CHECKS_TOGETHER = 32
_FEWEST_RECORDS = 3  # in a mean
_CONFIRMING_CHECKS = 3  # in a row, for a step
_DRIFT_AFTER, _GONE_AFTER = 6, 3  # windows in a row
_DRIFT_STRICTNESS = 1.5  # seasons do not cancel against the baseline, so a drift must be so many times larger
_STILL_THERE, _GONE, _CLEAR_DEVIATIONS = 0.5, 0.35, 3  # shares of the damage


@dataclass(frozen=True, eq=False)
class ShapeEpisode:
    raised_s: float
    onset_s: float | None  # None for a drift, or a step during an outage
    strains: FloatArray  # see `softening`
    before: float  # how much of this damage the records before it seemed to show, against the baseline
    point_m: FloatArray | None = None  # these three are of its place, if it had one
    is_support: bool = False
    amount: float = 1.0
    earlier: "ShapeEpisode | None" = None  # that was open when this one began


@dataclass(frozen=True)
class ShapeState:
    """All that a record hands on to the next."""

    checked_s: float = 0.0
    score: float | None = None  # of the last check, over its limit; None if the shapes could not be judged
    deviates: bool = False
    urgency: int = 0  # checks in a row that showed a step
    drifting: int = 0  # windows in a row
    recovery: int = 0
    episode: ShapeEpisode | None = None

    def is_due(self, time_s: float, window_s: float) -> bool:
        return time_s * _CHECKS_A_WINDOW // window_s != self.checked_s * _CHECKS_A_WINDOW // window_s


class _Check(NamedTuple):
    """What one check compares. That does not depend on the outcome of those before."""

    latest: MeanShapes
    reference: MeanShapes | None
    step: ShapeChange | None
    drift: ShapeChange | None  # once a window


@dataclass(frozen=True)
class ShapeJudge:
    baseline: ShapeBaseline
    places: Places | None
    residuals: ShapeResiduals

    def advance(self, state: ShapeState, time_s: float, declared_healthy: bool) -> tuple[ShapeState, FloatArray | None]:
        """The state after a record and, once a window, the z of each place against the baseline."""
        return next(self.advance_through(state, [time_s], [declared_healthy]))

    def advance_through(
        self, state: ShapeState, times_s: Sequence[float], declared_healthy: Sequence[bool]
    ) -> Iterator[tuple[ShapeState, FloatArray | None]]:
        """`advance` for each of these successive records."""
        window_s, checked_s = self.baseline.window_s, [state.checked_s]
        for time_s in times_s:
            if ShapeState(checked_s[-1]).is_due(time_s, window_s):
                checked_s.append(time_s)
        checks = self._checks(np.array(checked_s))
        for time_s, is_spared in zip(times_s, declared_healthy, strict=True):
            profile = None
            if state.is_due(time_s, window_s):
                state, profile = self._advance(state, time_s, is_spared, next(checks))
            yield state, profile

    def _checks(self, checked_s: FloatArray) -> Iterator[_Check | None]:
        """At each time but the first. None where the last window has too few records."""
        solver, is_new_window = Solver(self.places), np.diff(checked_s // self.baseline.window_s) != 0
        for first in range(0, len(is_new_window), _CHECKS_TOGETHER):
            part = slice(first, first + _CHECKS_TOGETHER)
            times_s = checked_s[1:][part]
            means = self._means(times_s, 1, 0), self._means(times_s, _REFERENCE_FROM, _REFERENCE_UNTIL)
            checks = list(map(self._check, *means, is_new_window[part]))
            solver.solve([change for each in checks if each for change in (each.step, each.drift) if change])
            checks.reverse()
            while checks:  # one that was solved by itself holds much memory
                yield checks.pop()

    def _check(self, latest: MeanShapes | None, reference: MeanShapes | None, is_new_window: bool) -> _Check | None:
        if latest is None:
            return None
        step = self.change(reference, latest) if reference else None
        return _Check(latest, reference, step, self.change(None, latest) if is_new_window else None)

    def _advance(
        self, state: ShapeState, time_s: float, declared_healthy: bool, check: _Check | None
    ) -> tuple[ShapeState, FloatArray | None]:
        if check is None:
            return replace(state, checked_s=time_s, score=None, deviates=False, urgency=0), None
        window_s, reference, drift = self.baseline.window_s, check.reference, check.drift
        step = self._step(check.step, check.latest) if check.step else None
        profile = drift.quick_fit(self.places.signatures, self.places.powers).z if drift and self.places else None
        state = replace(state, checked_s=time_s, score=step.score if step else None)
        if declared_healthy:
            return ShapeState(time_s, state.score), profile

        # Until the reference holds only records with the known damage, that still shows as a step.
        is_new = state.episode is None or time_s - state.episode.raised_s > _REFERENCE_FROM * window_s
        state = replace(state, urgency=(state.urgency + 1) * bool(is_new and step and step.suspect))
        if reference and step and step.suspect and state.urgency >= _CONFIRMING_CHECKS:
            return self._raised(state, step.suspect, reference), profile
        if state.episode:
            return self._following(state, state.episode, drift, step), profile
        if drift:
            slow = weigh_change(drift, self.places, _DRIFT_STRICTNESS)
            state = replace(state, drifting=(state.drifting + 1) * bool(slow.suspect))
            state = replace(state, score=slow.score) if slow.suspect or not step else state
            if slow.suspect and state.drifting >= _DRIFT_AFTER:
                return self._raised(state, slow.suspect, None), profile
        return replace(state, deviates=bool(state.urgency or state.drifting > 1 or (step and step.is_strange))), profile

    def change(self, before: MeanShapes | None, after: MeanShapes) -> ShapeChange:
        return ShapeChange.between(self.baseline, before, after, self._patterns)

    @cached_property
    def _patterns(self) -> FloatArray:
        return allowed_patterns(self.baseline, [self.places.patterns] if self.places else [])

    def change_since(self, onset_s: float | None) -> ShapeChange | None:
        """All records since a step against those before it or, for a drift, the latest against the baseline."""
        until_s = float(self.residuals.times_s.max(initial=0))
        if onset_s is not None and (before := self._mean(onset_s, _REFERENCE_FROM - 1, 0.25)):
            after = self.residuals.mean(onset_s - 1, until_s)
            return self.change(before, after) if after else None
        after = self._mean(until_s, _REFERENCE_UNTIL, 0)
        return self.change(None, after) if after else None

    def usual_change(self) -> ShapeChange | None:
        """One that is as uncertain as a step would be, with the modes and the channels of the last week."""
        time_s = float(self.residuals.times_s.max(initial=0))
        if (week := self._mean(time_s, 7, 0)) is None:
            return None
        covered = max(min((time_s - self.residuals.times_s[0]) / self.baseline.window_s, 7), 1)
        return self.change(week, replace(week, weights=week.weights / covered))

    def _mean(self, time_s: float, from_windows: float, until_windows: float) -> MeanShapes | None:
        """Of the records between so many windows before that time."""
        return self._means(np.array([time_s]), from_windows, until_windows)[0]

    def _means(self, times_s: FloatArray, from_windows: float, until_windows: float) -> list[MeanShapes | None]:
        window_s = self.baseline.window_s
        means = self.residuals.means(times_s - from_windows * window_s, times_s - until_windows * window_s)
        return [mean if mean and mean.records >= _FEWEST_RECORDS else None for mean in means]

    def _step(self, change: ShapeChange, latest: MeanShapes) -> ShapeEvidence:
        """A softening that only undoes an earlier stiffening, as when a frozen bearing thaws, is none."""
        evidence = weigh_change(change, self.places)
        if evidence.suspect:
            share, deviation = self.change(None, latest).fit(evidence.suspect.signature[None])
            if _is_clearly_below(_STILL_THERE, share[0], deviation[0]):
                return ShapeEvidence(0.0)
        return evidence

    def _raised(self, state: ShapeState, suspect: Suspect, reference: MeanShapes | None) -> ShapeState:
        episode = ShapeEpisode(state.checked_s, None, suspect.strains, 0.0, earlier=state.episode)
        if reference:
            before = float(self.change(None, reference).fit(suspect.signature[None]).amount[0])
            episode = replace(episode, onset_s=self._onset_s(state.checked_s, suspect, reference), before=before)
        if self.places and suspect.place is not None:
            point_m, is_support = self.places.points_m[suspect.place], bool(self.places.is_support[suspect.place])
            episode = replace(episode, point_m=point_m, is_support=is_support, amount=suspect.amount)
        return ShapeState(state.checked_s, state.score, episode=episode)

    def _onset_s(self, time_s: float, suspect: Suspect, reference: MeanShapes) -> float:
        """The first record of the run that shows more than half of the damage, by a cumulative sum."""
        residuals, earliest_s = self.residuals, time_s - _REFERENCE_UNTIL * self.baseline.window_s
        rows = np.flatnonzero((residuals.times_s > earliest_s) & (residuals.times_s <= time_s))
        beyond_half = residuals.values[rows] - reference.values - suspect.signature / 2
        votes = np.einsum("rm,rmc,mc->r", residuals.weights[rows], beyond_half, suspect.signature)
        return float(residuals.times_s[rows[::-1][np.argmax(np.cumsum(votes[::-1]))]])

    def _following(
        self, state: ShapeState, episode: ShapeEpisode, drift: ShapeChange | None, step: ShapeEvidence | None
    ) -> ShapeState:
        if drift is None:
            return state
        signature = signature_of(self.baseline, episode.strains)
        if self.places and episode.point_m is not None:
            signature = (
                episode.amount * self.places.signatures[self.places.nearest(episode.point_m, episode.is_support)]
            )
        share, deviation = (float(each[0]) for each in drift.fit(signature[None]))
        is_gone = _is_clearly_below(_GONE, share - episode.before, deviation) and not (step and step.suspect)
        score = max((share - episode.before) / deviation / LIMIT, state.score or 0)
        state = replace(state, recovery=(state.recovery + 1) * is_gone, score=score)
        return ShapeState(state.checked_s, score, episode=episode.earlier) if state.recovery >= _GONE_AFTER else state


def _is_clearly_below(limit: float, share: float, deviation: float) -> bool:
    return bool(share < limit and 1 - share > _CLEAR_DEVIATIONS * deviation)
