"""The four things that the latest window is compared with, each with the uncertainty of that comparison.

A model is wrong in ways that change slowly: seasons that no thermometer follows, ageing, a sensor's drift. These cancel
against the last days and weeks, so a step shows there however poor the model is. Only a slow drift needs the same
season a year earlier, or the baseline itself, and the limits of those two allow for the slow errors.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edgemon.diagnosis.chart import Scatter, fit_scatter
from edgemon.diagnosis.climate import DAY_S, YEAR_S
from edgemon.diagnosis.past import Change, Past
from edgemon.diagnosis.pattern import Pattern
from edgemon.diagnosis.residuals import Residuals
from edgemon.support.arrays import BoolArray, FloatArray, IntArray

_FEWEST_LEARNT_WINDOWS = 10  # with fewer, a comparison borrows the scatter about the period's mean

# Standard deviations of relative frequency: of each mode by itself, and of all modes together. Measured bridges have
# shown seasonal changes of 0.5 to 1 % that their thermometers do not explain.
_UNSEEN_SEASON = 0.004, 0.005
_YEAR_TO_YEAR = 0.001, 0.002
_AGEING_A_YEAR = 0.0005, 0.001
_UNUSUAL_LOAD = 0.001  # all modes together: a queue, snow or a storm that the healthy period did not hold
_SEASON_S = 45 * DAY_S  # this far from every day of the year that was learnt, the season is wholly unseen
_UNSEEN_SCATTER = 0.5  # by this share the variance from day to day may be larger in an unseen season
_SHIFT_ERROR_SHARE = 0.12  # of a shift of the thermometer's effect, for each mode, as its slope is not known exactly
_EXTRAPOLATION_ERROR = 0.2, 0.5  # of the extrapolated change, as a slope need not go on unchanged


@dataclass(frozen=True)
class Chart:
    """The healthy scatter of each comparison. That with the year before borrows the one of the weeks."""

    days: Scatter
    weeks: Scatter
    baseline: Scatter


@dataclass(frozen=True)
class LearntTime:
    first_s: float  # no record before it is compared with, as the engineer may have accepted a new state
    middle_s: float
    days_of_year: FloatArray  # those that had a record

    @staticmethod
    def of(times_s: FloatArray) -> "LearntTime":
        return LearntTime(float(times_s[0]), float(np.median(times_s)), np.unique(times_s % YEAR_S // DAY_S))

    def unseen(self, times_s: FloatArray) -> FloatArray:
        """From 0 at a time of the year that was learnt, to 1 at one far from all those."""
        apart_s = np.abs(np.arange(366)[:, None] - self.days_of_year) * DAY_S
        by_day = np.minimum(np.minimum(apart_s, YEAR_S - apart_s).min(axis=1) / _SEASON_S, 1)
        return np.asarray(by_day[(times_s % YEAR_S // DAY_S).astype(int)])


@dataclass(frozen=True)
class Comparison:
    """Each array is (rows, modes), or broadcasts to that."""

    change: FloatArray
    fall: FloatArray  # by how much each mode is really lower
    scatter: Scatter
    scatter_factor: FloatArray  # (rows,)
    variance: FloatArray
    errors: tuple[FloatArray, ...]  # see `Residuals`
    may_rise: BoolArray  # (rows,): any rise may come from ice
    slow: bool  # it is with the year before, or with the baseline

    def own_deviation(self, rows: IntArray) -> FloatArray:
        """The standard deviation of each mode, without the errors that move all together."""
        usual = np.outer(self.scatter_factor[rows], np.diag(self.scatter.covariance))
        return np.asarray(np.sqrt(usual + np.broadcast_to(self.variance, self.change.shape)[rows]))

    def pattern(self, rows: IntArray) -> Pattern:
        return Pattern.of(self.change[rows], self.covariance(rows))

    def covariance(self, rows: IntArray) -> FloatArray:
        shape = self.change.shape
        errors = np.stack([np.broadcast_to(each, shape)[rows] for each in self.errors], axis=2)
        covariance = self.scatter_factor[rows, None, None] * self.scatter.covariance
        covariance += errors @ errors.transpose(0, 2, 1)
        covariance.reshape(len(rows), shape[1] ** 2)[:, :: shape[1] + 1] += np.broadcast_to(self.variance, shape)[rows]
        return np.asarray(covariance)


class Comparisons(NamedTuple):
    days: Comparison
    weeks: Comparison
    year: Comparison
    baseline: Comparison


def compare(
    residuals: Residuals, times_s: FloatArray, window_s: float, chart: Chart, learnt: LearntTime
) -> Comparisons:
    unseen, years = learnt.unseen(times_s), np.abs(times_s - learnt.middle_s) / YEAR_S
    past = Past(times_s, window_s, residuals, since_s=learnt.first_s)

    def comparison(change: Change, scatter: Scatter, slow: FloatArray | None = None) -> Comparison:
        """`slow` holds the deviations that time has added: of each mode by itself, and of all together."""
        own, common = np.broadcast_to(0 if slow is None else slow, (len(times_s), 2)).T[:, :, None]
        own_share, common_share = _EXTRAPOLATION_ERROR
        variance = residuals.variance + change.reference_variance + own**2
        variance += (own_share * change.extrapolated) ** 2 + (_SHIFT_ERROR_SHARE * change.shift_error) ** 2
        errors = (
            np.hypot(common, _UNUSUAL_LOAD),
            common_share * change.extrapolated,
            residuals.ice_error,
            change.reference_error,
            change.shift_error,
            *([] if slow is None else [residuals.slow_error]),
        )
        factor = 1 + _UNSEEN_SCATTER * unseen
        return Comparison(
            change.level, -change.level, scatter, factor, variance, errors, change.may_rise, slow is not None
        )

    since_learnt = np.hypot(np.outer(unseen, _UNSEEN_SEASON), np.outer(years, _AGEING_A_YEAR))
    since_learnt = np.hypot(since_learnt, np.outer(np.minimum(years, 1), _YEAR_TO_YEAR))
    days, weeks = comparison(past.days(), chart.days), comparison(past.weeks(), chart.weeks)
    still_frozen = (weeks.fall < 0) & residuals.may_thaw[:, None]  # so a fall since yesterday may be less ice
    return Comparisons(
        days=replace(days, fall=np.where(still_frozen, 0, days.fall)),
        weeks=weeks,
        year=comparison(past.year(), chart.weeks, np.hypot(_YEAR_TO_YEAR, _AGEING_A_YEAR)),
        baseline=replace(comparison(past.model(), chart.baseline, since_learnt), fall=residuals.below_weather),
    )


def fit_chart(healthy: Residuals, times_s: FloatArray, window_s: float) -> Chart:
    """Learn the scatter of mild weather. `healthy` should come from fits that did not see those rows."""
    rows_per_window = max(window_s / float(np.median(np.diff(times_s))), 1)
    enough_rows = _FEWEST_LEARNT_WINDOWS * rows_per_window
    mild = ~healthy.in_frost | (np.sum(~healthy.in_frost) < min(enough_rows, len(times_s) / 2))
    past = Past(times_s, window_s, healthy, since_s=times_s[0])

    def scatter(change: FloatArray) -> Scatter:
        enough = np.isfinite(change[mild]).any(axis=1).sum() >= enough_rows
        return fit_scatter((change if enough else healthy.levels)[mild], rows_per_window)

    return Chart(
        scatter(past.days().level), scatter(past.weeks().level), fit_scatter(healthy.means[mild], rows_per_window)
    )
