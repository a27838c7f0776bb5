"""What a change of several frequencies says: whether it stands out, and whether a loss of stiffness explains it.

A loss of stiffness raises no frequency (Rayleigh's theorem). So its best fit to a change r is the fall d ≥ 0 that
minimises (r + d)ᵀ Σ⁻¹ (r + d). The part of T² that this removes is the likelihood ratio for a one-sided alternative
(Kudô, 1963). Everything here works on many rows at once.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edgemon.diagnosis.robust import sorted_quantile
from edgemon.support.arrays import BoolArray, FloatArray, IntArray

_MOST_PIVOTS = 12  # the active set settles in a few; if it has not, the fit is only poorer than the best
MOVED_DEVIATIONS = 2.5  # from which a mode counts as moved, so that mere scatter does not
_COST_OF_A_MODE = 3  # in T², for each mode that an explanation moves; of two that fit alike, the simpler is taken
_MANY_MODES = 7  # of which a change is unlikely to move most
_UNEXPLAINED_SHARE = 0.25  # of the softening's score; with more left over, the pattern is a mixed one


class Fall(NamedTuple):
    sizes: FloatArray  # (rows, modes), not negative
    misfit: FloatArray  # the T² that is left
    modes: BoolArray  # (rows, modes): those whose fall stands out


class Scores(NamedTuple):
    """What `Pattern` gives for a change that needs no closer look, without the cost of its precision."""

    plain: FloatArray
    tolerant: FloatArray  # see `Pattern.allowing_rise`
    modes: IntArray  # how many are known
    has_risen: BoolArray  # any mode, clearly

    @staticmethod
    def of(change: FloatArray, covariance: FloatArray, rise: float) -> "Scores":
        """`rise` is the same for all modes."""
        known = np.isfinite(change + _diagonal(covariance))
        if not known.all():
            covariance = np.where(known[:, None, :] & known[:, :, None], covariance, np.eye(change.shape[1]))
        both = np.stack([np.where(known, change, 0), rise * known], axis=2)
        (plain, shared), (_, of_rise) = (both.swapaxes(1, 2) @ np.linalg.solve(covariance, both)).transpose(1, 2, 0)
        has_risen = np.any(both[:, :, 0] > MOVED_DEVIATIONS * np.sqrt(_diagonal(covariance)), axis=1)
        return Scores(plain, plain - np.maximum(shared, 0) ** 2 / (1 + of_rise), known.sum(axis=1), has_risen)


@dataclass(frozen=True)
class Pattern:
    change: FloatArray  # (rows, modes); 0 where unknown
    precision: FloatArray  # (rows, modes, modes): Σ⁻¹ of the known modes, and 0 for the others
    known: BoolArray
    deviation: FloatArray  # of each mode by itself; 1 where unknown

    @staticmethod
    def of(change: FloatArray, covariance: FloatArray) -> "Pattern":
        """A mode is unknown where its change or its variance is NaN."""
        known = np.isfinite(change + _diagonal(covariance))
        both = known[:, None, :] & known[:, :, None]
        covariance = np.where(both, covariance, np.eye(change.shape[1]))
        return Pattern(
            np.where(known, change, 0), np.linalg.inv(covariance) * both, known, np.sqrt(_diagonal(covariance))
        )

    def __getitem__(self, rows: BoolArray | IntArray) -> "Pattern":
        return Pattern(self.change[rows], self.precision[rows], self.known[rows], self.deviation[rows])

    def __neg__(self) -> "Pattern":
        return replace(self, change=-self.change)

    def weighted(self, vectors: FloatArray) -> FloatArray:
        """Σ⁻¹ v for each row."""
        return np.asarray((self.precision @ vectors[:, :, None])[:, :, 0])

    def score(self) -> FloatArray:
        return _dot(self.change, self.weighted(self.change))

    def deviations(self) -> FloatArray:
        """How far each mode is from what the other modes predict for it, in standard deviations."""
        return np.asarray(self.weighted(self.change) / np.sqrt(np.where(self.known, _diagonal(self.precision), 1)))

    def share_of(self, signature: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The multiple of `signature` that fits best (generalised least squares), and its standard deviation."""
        weighted = self.weighted(signature)
        information = np.maximum(_dot(signature, weighted), 1e-12)
        return _dot(self.change, weighted) / information, 1 / np.sqrt(information)

    def allowing_rise(self, rise: FloatArray) -> "Pattern":
        """With a further error of this standard deviation and direction, in the rows that have moved its way."""
        weighted = self.weighted(rise)
        weighted *= _dot(weighted, self.change)[:, None] > 0
        return replace(self, precision=self._less(weighted, 1 + _dot(rise, weighted)))

    def without(self, modes: IntArray) -> "Pattern":
        """With one mode of each row unknown; -1 is none."""
        rows, kept = np.arange(len(modes)), np.arange(self.known.shape[1]) != modes[:, None]
        column = self.precision[rows, modes] * (modes >= 0)[:, None]
        precision = self._less(column, np.where(column[rows, modes] > 0, column[rows, modes], 1))
        return Pattern(
            self.change * kept, precision * (kept[:, None, :] & kept[:, :, None]), self.known & kept, self.deviation
        )

    def excusing(self, excused: BoolArray) -> "Pattern":
        """With these modes unknown. A row that would have none left keeps them all, as unmoved."""
        covariance = np.linalg.inv(self.precision + np.eye(excused.shape[1]) * ~self.known[:, None, :])
        kept = self.known & ~excused
        unmoved = self.known & ~kept.any(axis=1, keepdims=True)
        return Pattern.of(np.where(kept, self.change, np.where(unmoved, 0, np.nan)), covariance)

    def best_fall(self) -> Fall:
        """Non-negative least squares, by the primal-dual active set method."""
        wanted, identity = -self.weighted(self.change), np.eye(self.known.shape[1])
        free, sizes = self.known & (wanted > 0), np.zeros_like(self.change)
        rows = np.arange(len(free))
        for _ in range(_MOST_PIVOTS):
            now, precision = free[rows], self.precision[rows]
            system = np.where(now[:, None, :] & now[:, :, None], precision, identity)
            sizes[rows] = np.linalg.solve(system, (wanted[rows] * now)[:, :, None])[:, :, 0]
            pull = wanted[rows] - (precision @ sizes[rows, :, None])[:, :, 0]
            free[rows] = np.where(now, sizes[rows] > 0, pull > 0) & self.known[rows]
            if not len(rows := rows[np.any(free[rows] != now, axis=1)]):
                break
        sizes = np.maximum(sizes, 0)
        left = self.change + sizes
        standing_out = sizes**2 * _diagonal(self.precision) > MOVED_DEVIATIONS**2
        return Fall(sizes, _dot(left, self.weighted(left)), standing_out)

    def softening(self, least_score: FloatArray, lower: BoolArray, odds: float) -> FloatArray:
        """The fall of each mode in the rows that a loss of stiffness clearly explains; 0 in all others.

        It must explain `least_score`, leave little unexplained, and fit better by `odds` than a gain of stiffness.
        Where modes move together, some that have risen look like the others falling, so one must really be `lower`.
        """
        fall, rise = self.best_fall(), (-self).best_fall()
        explained = self.score() - fall.misfit
        fall_cost, rise_cost = (each.misfit + _COST_OF_A_MODE * each.modes.sum(axis=1) for each in (fall, rise))
        clear = (explained > least_score) & (fall_cost + odds < rise_cost) & np.any(fall.modes & lower, axis=1)
        clear &= fall.misfit < _UNEXPLAINED_SHARE * explained
        # The largest movement must be a fall: from zero or, among many modes, from where most of them are.
        median = sorted_quantile(np.sort(np.where(self.known, self.change, np.nan)), 0.5)
        origin = np.fmax(median, 0) * (self.known.sum(axis=1) >= _MANY_MODES)
        clear &= self.change.min(axis=1) + self.change.max(axis=1) < 2 * origin
        return np.asarray(fall.sizes * fall.modes * clear[:, None])

    def _less(self, vectors: FloatArray, divisors: FloatArray) -> FloatArray:
        return np.asarray(self.precision - vectors[:, :, None] * (vectors / divisors[:, None])[:, None, :])


def _dot(first: FloatArray, second: FloatArray) -> FloatArray:
    return np.asarray(np.sum(first * second, axis=1))


def _diagonal(matrices: FloatArray) -> FloatArray:
    return np.diagonal(matrices, axis1=1, axis2=2)
