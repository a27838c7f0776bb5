"""What each record's window says by itself: its score, and whether that is a deviation or clear softening."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from edgemon.diagnosis.chart import limit
from edgemon.diagnosis.comparisons import Comparison, Comparisons
from edgemon.diagnosis.pattern import MOVED_DEVIATIONS, Pattern, Scores
from edgemon.diagnosis.residuals import Residuals
from edgemon.support.arrays import BoolArray, FloatArray, IntArray

# In multiples of the threshold.
ALARM_MARGIN = 1.2  # softening that scores less is marginal
_GROSS = 3  # from which even a slow comparison needs no more than a few records
_BORNE_OUT = 0.6  # which the other modes must score without the one that moved most

LIGHT_TRAFFIC = 0.005  # the standard deviation of a rise of all modes together, as on a holiday
_NEIGHBOUR_FALL, _NEIGHBOUR_DEVIATIONS = 0.016, 7  # from which a value may be that of a neighbouring mode
_MANY_MODES = 8  # among which two are now and then mistracked at the same time
_FEWEST_TO_COMPARE = 3  # modes of the baseline; with fewer, one that moves alone must be believed
_LONE_FALL_TO_RISE = 2  # one mode down and another up is a mixed pattern, unless the fall is so many times larger
_SHORT_ODDS, _SLOW_ODDS = 1, 5  # in T², by which a loss of stiffness must fit better than a gain
_STILL_THERE = 0.5  # of a change, which a longer comparison must show too, or it is the end of an earlier one
_ENTRIES_PER_STEP = 100_000  # of the covariance matrices; bounds the memory


@dataclass(frozen=True)
class Evidence:
    """A row for each record, from the comparison that says most."""

    score: FloatArray  # NaN where the record could not be judged
    threshold: FloatArray
    deviates: BoolArray  # the score is over the threshold, and a mode has moved by enough to matter
    several: BoolArray  # that does not rest on one mode alone, which may be mistracked
    softens: BoolArray  # a loss of stiffness clearly explains it
    urgent: BoolArray  # and it needs no days of confirmation
    slow: BoolArray  # only the year before or the baseline shows it
    signature: FloatArray  # (rows, modes): the change of the modes that have moved, and 0 for the others
    before: FloatArray  # (rows, modes): the levels that they are compared with

    @staticmethod
    def none(rows: int, modes: int) -> "Evidence":
        return Evidence(*np.full((2, rows), np.nan), *np.zeros((5, rows), bool), *np.zeros((2, rows, modes)))

    def put(self, rows: IntArray | BoolArray, other: "Evidence", chosen: BoolArray | slice = slice(None)) -> None:
        for each in fields(self):
            getattr(self, each.name)[rows] = getattr(other, each.name)[chosen]

    def strength(self) -> FloatArray:
        """Orders by the finding, and then by the score."""
        ratio = np.nan_to_num(self.score / self.threshold, nan=-0.5)
        finding = 4 * self.softens + 2 * (self.deviates & self.several) + self.deviates
        return np.asarray(8 * self.urgent + finding + ratio / (1 + ratio))


def in_steps(rows: IntArray, modes: int) -> list[IntArray]:
    step = _ENTRIES_PER_STEP // modes**2 + 1
    return [rows[start : start + step] for start in range(0, len(rows), step)]


def weigh(
    residuals: Residuals, comparisons: Comparisons, rows: IntArray, least_change: float, limit_scale: float
) -> Evidence:
    """The evidence of these rows, which should be one of `in_steps`."""
    quiet, is_notable = [], np.zeros(len(rows), bool)
    for comparison in comparisons:
        scores = Scores.of(comparison.change[rows], comparison.covariance(rows), LIGHT_TRAFFIC)
        quiet.append(_quiet(residuals, comparison, rows, scores.tolerant, scores.modes, limit_scale))
        is_notable |= (scores.plain > quiet[-1].threshold) | (comparison.may_rise[rows] & scores.has_risen)
    best = _strongest(quiet)
    if len(rows := rows[is_notable]):
        patterns = [_without_ice(each.pattern(rows), each.may_rise[rows]) for each in comparisons]
        found = [
            _weigh_one(residuals, comparison, patterns[at], patterns[at + 1 :], rows, least_change, limit_scale)
            for at, comparison in enumerate(comparisons)
        ]
        best.put(is_notable, _strongest(found))
    return best


def _strongest(by_comparison: list[Evidence]) -> Evidence:
    best = Evidence.none(*by_comparison[0].signature.shape)
    for found in by_comparison:
        # Of two that are urgent, the shorter is kept, as it knows the levels just before.
        stronger = (found.strength() > best.strength()) & ~best.urgent
        best.put(stronger, found, stronger)
    return best


def _quiet(
    residuals: Residuals, comparison: Comparison, rows: IntArray, score: FloatArray, modes: IntArray, limit_scale: float
) -> Evidence:
    """That of rows which stay within the threshold."""
    found = Evidence.none(len(rows), residuals.means.shape[1])
    found.threshold[:] = limit_scale * limit(np.maximum(modes, 1), comparison.scatter.freedoms)
    found.score[:] = np.where(modes, score, np.nan)
    found.before[:] = residuals.levels[rows] - comparison.change[rows]
    found.slow[:] = comparison.slow
    return found


def _weigh_one(
    residuals: Residuals,
    comparison: Comparison,
    pattern: Pattern,
    longer: list[Pattern],
    rows: IntArray,
    least_change: float,
    limit_scale: float,
) -> Evidence:
    tolerant = pattern.allowing_rise(np.full(pattern.change.shape, LIGHT_TRAFFIC))
    found = _quiet(residuals, comparison, rows, tolerant.score(), pattern.known.sum(axis=1), limit_scale)
    if not len(over := np.flatnonzero(pattern.score() > found.threshold)):
        return found

    pattern, tolerant, longer = pattern[over], tolerant[over], [each[over] for each in longer]
    rows, threshold = rows[over], found.threshold[over]
    levels = residuals.levels[rows] if residuals.is_latent else None
    lower, gross = comparison.fall[rows] >= least_change, pattern.score() > _GROSS * threshold
    fall, several_fall = _softening(pattern, threshold, lower, _SLOW_ODDS if comparison.slow else _SHORT_ODDS)
    softens = fall.any(axis=1) & (fall.max(axis=1) >= least_change) & ~_is_a_return(-fall, longer, levels)
    softens &= gross | ~(residuals.in_frost[rows] & comparison.slow)  # a drift can wait for mild weather

    moved = _standing_out(pattern.change, comparison.own_deviation(rows))
    like_ice = comparison.may_rise[rows] & ~np.any((moved < 0) & lower, axis=1)
    score = np.where(softens, pattern.score(), tolerant.score() * ~(like_ice | _is_a_return(moved, longer, levels)))
    several = np.where(softens, several_fall, _without_most(np.abs, tolerant).score() > _BORNE_OUT * threshold)
    several |= np.isfinite(np.diag(comparison.scatter.covariance)).sum() < _FEWEST_TO_COMPARE

    found.score[over], found.several[over], found.softens[over] = score, several, softens
    found.deviates[over] = softens | ((score > threshold) & (np.abs(moved).max(axis=1) >= least_change))
    found.urgent[over] = softens & several & (gross | (not comparison.slow))
    found.signature[over] = np.where(softens[:, None], -fall, moved)
    return found


def _softening(pattern: Pattern, threshold: FloatArray, lower: BoolArray, odds: float) -> tuple[FloatArray, BoolArray]:
    """Each mode's fall where there is clear softening, and whether it is borne out without the mode that fell most."""

    def test(tested: Pattern) -> tuple[FloatArray, BoolArray]:
        fall = tested.softening(ALARM_MARGIN * threshold, lower, odds)
        # A mode that is far off may be mistracked, so the others must then make the case by themselves.
        suspect = np.any((tested.deviations() < -_NEIGHBOUR_DEVIATIONS) & (tested.change < -_NEIGHBOUR_FALL), axis=1)
        others = _without_most(np.negative, tested)
        if tested.known.shape[1] >= _MANY_MODES:
            others = others.without(np.where(suspect, np.argmin(others.deviations(), axis=1), -1))
        borne_out = others.softening(np.where(suspect, ALARM_MARGIN, _BORNE_OUT) * threshold, lower, odds=0)
        return fall, np.asarray(fall.any(axis=1) & borne_out.any(axis=1))

    fall, several = test(pattern)
    fall *= (several | (-pattern.change.min(axis=1) > _LONE_FALL_TO_RISE * pattern.change.max(axis=1)))[:, None]
    # One mode that is mistracked upwards must not hide that several others fell.
    fall_of_others, several_others = test(_without_most(np.positive, pattern))
    return np.where((several_others & ~several)[:, None], fall_of_others, fall), several | several_others


def _without_most(sense: Callable[[FloatArray], FloatArray], pattern: Pattern) -> Pattern:
    return pattern.without(np.argmax(sense(pattern.deviations()), axis=1))


def _is_a_return(signature: FloatArray, longer: list[Pattern], levels: FloatArray | None) -> BoolArray:
    """Whether a longer comparison shows that this change only undoes an earlier one, as a thaw does.

    The last is the baseline. A latent factor can take the change up, so it must then be gone from the `levels` too.
    """
    returned = np.zeros(len(signature), bool)
    for pattern in longer:
        share, deviation = pattern.share_of(signature)
        if levels is not None and pattern is longer[-1]:
            share = np.fmax(
                share, np.nansum(levels * signature, axis=1) / np.maximum(np.sum(signature**2, axis=1), 1e-12)
            )
        returned |= (share < _STILL_THERE) & (1 - share > MOVED_DEVIATIONS * deviation)
    return returned


def _without_ice(pattern: Pattern, may_rise: BoolArray) -> Pattern:
    """In frost, the modes that have clearly risen are left out. If that is all of them, they count as unmoved."""
    risen = may_rise[:, None] & (pattern.change > MOVED_DEVIATIONS * pattern.deviation)
    return pattern.excusing(risen) if risen.any() else pattern


def _standing_out(change: FloatArray, deviation: FloatArray) -> FloatArray:
    """The change of the modes that have clearly moved or, in a row with none, of the one that has moved most."""
    size = np.nan_to_num(np.abs(change) / deviation)
    return np.asarray(change * (size >= np.minimum(MOVED_DEVIATIONS, size.max(axis=1))[:, None]))
