"""The change between two means of the shapes, and how much of a given signature it holds.

All is generalised least squares. The covariance is Σ = D + U Uᵀ, where D is the scatter of the records and the columns
of U are the patterns that a sound bridge may show. For a signature s and the change r,

    amount = sᵀ Σ⁻¹ r / sᵀ Σ⁻¹ s        z = sᵀ Σ⁻¹ r / √(sᵀ Σ⁻¹ s)

Every channel's gain is such a pattern, so no change of gain can pass for damage.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgemon.diagnosis.shapes.baseline import MeanShapes, ShapeBaseline
from edgemon.support.arrays import BoolArray, FloatArray

_LEAST_CHANNEL_SHARE = 0.75  # of a mean's records; the rest of its values were inferred from other channels
_LEAST_MODE_WEIGHT = 0.1  # of a window's usual weight
_LEAST_SHIFT_DEVIATION = 3e-4
EXACT_SIGNATURES = 40
_DAY_TO_DAY = 0.5  # of the daily cycle, for clouds


class Fit(NamedTuple):
    """Each has an entry for each signature."""

    amount: FloatArray
    deviation: FloatArray

    @staticmethod
    def of(moment: FloatArray, power: FloatArray) -> "Fit":
        power = np.maximum(power, 1e-30)
        return Fit(moment / power, power**-0.5)

    @property
    def z(self) -> FloatArray:
        return self.amount / self.deviation


class Solution(NamedTuple):
    """What `together` has worked out for a change."""

    solved: FloatArray  # Σ⁻¹ r
    chi_square: float
    quick_fit: Fit | None  # for the signatures of the places


def allowed_patterns(baseline: ShapeBaseline, further: Sequence[FloatArray]) -> FloatArray:
    """The `unit_patterns` of all changes from this baseline."""
    windows = baseline.window_means * np.sqrt(2 / len(baseline.window_means))
    return np.concatenate([baseline.coefficients[1:], windows, *further, baseline.gain_patterns])


@dataclass
class ShapeChange:
    baseline: ShapeBaseline
    values: FloatArray  # (modes, channels), whitened by the scatter of one record
    weights: FloatArray  # the inverse variance of each mode's values; 0 for a mode that is left out
    unit_patterns: FloatArray  # (patterns, modes, channels), whitened; the gains last
    sizes: FloatArray  # the standard deviation of each pattern
    free_channels: BoolArray  # those whose values say nothing
    shifts: FloatArray  # of ln(frequency)
    solution: Solution | None = field(default=None, init=False)

    @staticmethod
    def between(
        baseline: ShapeBaseline, before: MeanShapes | None, after: MeanShapes, unit_patterns: FloatArray
    ) -> "ShapeChange":
        """Without `before`, the change from what the baseline expects."""
        other = before or after
        terms = after.terms - before.terms if before else after.terms
        variance = sum(1 / np.maximum(side.weights, 1e-30) for side in ([after, before] if before else [after]))
        variance += terms @ baseline.coefficient_covariance @ terms
        enough = np.minimum(after.weights, other.weights) >= _LEAST_MODE_WEIGHT * baseline.usual_weights
        # The regression is trusted only so far as to halve what it explains.
        sizes = np.ones(len(unit_patterns))
        sizes[: len(terms) - 1] = np.abs(terms[1:]) / 2
        sizes[: min(len(terms) - 1, 3)] += _DAY_TO_DAY
        return ShapeChange(
            baseline,
            after.values - before.values if before else after.values,
            enough / (baseline.inflation * variance),
            unit_patterns,
            sizes,
            np.minimum(after.has_channel, other.has_channel) < _LEAST_CHANNEL_SHARE,
            after.shifts - before.shifts if before else after.shifts,
        )

    @property
    def patterns(self) -> FloatArray:
        """One standard deviation of each."""
        return np.asarray(self.sizes[:, None, None] * self.unit_patterns)

    def without_modes(self, modes: Sequence[int]) -> "ShapeChange":
        return replace(self, weights=self.weights * ~np.isin(np.arange(len(self.weights)), modes))

    def allowing(self, pattern: FloatArray) -> "ShapeChange":
        return replace(
            self, unit_patterns=np.concatenate([pattern[None], self.unit_patterns]), sizes=np.r_[1, self.sizes]
        )

    def with_fixed_gains(self) -> "ShapeChange":
        others = slice(-len(self.free_channels))
        return replace(self, unit_patterns=self.unit_patterns[others], sizes=self.sizes[others])

    def without_channel(self, channel: int) -> "ShapeChange":
        return replace(self, free_channels=self.free_channels | (np.arange(len(self.free_channels)) == channel))

    @cached_property
    def freedoms(self) -> int:
        channels = int(np.count_nonzero(~self.free_channels))
        return max(int(np.count_nonzero(self.weights)) * (channels - 1) - channels, 1)

    @cached_property
    def chi_square(self) -> float:
        if self.solution:
            return self.solution.chi_square
        return float(np.sum(self._scaled(self.values[None])[0] * self._solved))

    def fit(self, signatures: FloatArray) -> Fit:
        """`signatures` is (signatures, modes, channels), whitened."""
        scaled = self._scaled(signatures)
        power = np.sum(scaled**2, axis=1) - np.sum(self._within_patterns(scaled) ** 2, axis=0)
        return Fit.of(scaled @ self._solved, power)

    def quick_fit(self, signatures: FloatArray, powers: FloatArray) -> Fit:
        """Exact only for those that stand out. For the others, the patterns are ignored in sᵀ Σ⁻¹ s, which lowers z.

        `powers` is (signatures, modes): the sums of their squares.
        """
        if self.solution and self.solution.quick_fit:
            return self.solution.quick_fit
        solved = self._solved.reshape(self.values.shape) * np.sqrt(self.weights)[:, None]
        rough = Fit.of(signatures.reshape(len(signatures), -1) @ solved.ravel(), powers @ self.weights)
        largest = np.argsort(-np.abs(rough.z))[:EXACT_SIGNATURES]
        rough.amount[largest], rough.deviation[largest] = self.fit(signatures[largest])
        return rough

    def gram(self, signatures: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Sᵀ Σ⁻¹ S and Sᵀ Σ⁻¹ r, to fit several signatures together."""
        scaled = self._scaled(signatures)
        within = self._within_patterns(scaled)
        return scaled @ scaled.T - within.T @ within, scaled @ self._solved

    def gram_of_pairs(self, parts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`gram` for one signature for each pair of modes i < j, with parts[i, j] in mode i and parts[j, i] in j."""
        modes, (rows, inverse) = len(self.weights), self._woodbury
        first, second = np.triu_indices(modes, 1)
        scaled = self.per_mode(parts.swapaxes(1, 2)) * np.sqrt(self.weights)[:, None, None]
        overlaps = (rows.reshape(len(rows), modes, -1).swapaxes(0, 1) @ scaled).swapaxes(1, 2)
        within = (overlaps[first, second] + overlaps[second, first]) @ inverse.T
        gram, pair_of = -within @ within.T, np.zeros((modes, modes), int)
        pair_of[first, second] = pair_of[second, first] = np.arange(len(first))
        for mode, own in enumerate(scaled):
            others = np.arange(modes) != mode
            gram[np.ix_(pair_of[mode, others], pair_of[mode, others])] += own[:, others].T @ own[:, others]
        moments = (self._solved.reshape(modes, 1, -1) @ scaled)[:, 0]
        return gram, moments[first, second] + moments[second, first]

    def by_mode(self, signature: FloatArray) -> FloatArray:
        """Each mode's part in sᵀ Σ⁻¹ r."""
        return np.asarray((self._scaled(signature[None])[0] * self._solved).reshape(self.values.shape).sum(axis=1))

    def by_channel(self) -> FloatArray:
        """The part of the chi-square that each channel would explain, if it could change freely in every mode."""
        columns = self.per_mode(self.baseline.scatter.whitening)
        lengths = np.sum(columns**2, axis=1)
        along = np.einsum("mk,mkc->mc", self._solved.reshape(self.values.shape), columns)
        return np.asarray(np.sum(along**2 / np.maximum(lengths, 1e-12), axis=0) * ~self.free_channels)

    def share_of_falls(self, falls: FloatArray) -> tuple[float, float]:
        """How much of these relative falls the frequencies show, beyond what all modes share, and its deviation."""
        used, baseline = self.weights > 0, self.baseline
        common = np.array([np.ones(len(falls)), *baseline.shift_coefficients[1:2] * 100])[:, used]
        roots = (2 * baseline.shift_variance[used] + _LEAST_SHIFT_DEVIATION**2) ** -0.5
        both, basis = np.array([-falls[used], self.shifts[used]]) * roots, (common * roots).T
        expected, observed = both - (basis @ np.linalg.lstsq(basis, both.T, rcond=0.05)[0]).T
        power = max(float(expected @ expected), 1e-30)
        share = float(expected @ observed) / power
        misfit = np.sum((observed - share * expected) ** 2) / max(used.sum() - 2, 1)  # as in frost
        return share, float(np.sqrt(max(misfit, 1) / power))

    @cached_property
    def free_basis(self) -> FloatArray:
        """(modes, channels, free channels), orthonormal."""
        return np.asarray(np.linalg.qr(self.baseline.scatter.whitening[:, :, self.free_channels])[0])

    def per_mode(self, columns: FloatArray) -> FloatArray:
        """(modes, channels, any), without what the free channels could explain."""
        if not self.free_channels.any():
            return columns
        return np.asarray(columns - self.free_basis @ (self.free_basis.swapaxes(1, 2) @ columns))

    def _scaled(self, vectors: FloatArray) -> FloatArray:
        """As rows in which D is the identity."""
        kept = np.moveaxis(self.per_mode(np.moveaxis(vectors, 0, 2)), 2, 0)
        return np.asarray((kept * np.sqrt(self.weights)[:, None]).reshape(len(vectors), -1))

    @cached_property
    def _woodbury(self) -> tuple[FloatArray, FloatArray]:
        """Uᵀ and L⁻¹, where L Lᵀ = I + Uᵀ U. By Woodbury's identity, Σ⁻¹ = I - (L⁻¹ Uᵀ)ᵀ (L⁻¹ Uᵀ)."""
        rows = self._scaled(self.unit_patterns)
        rows *= self.sizes[:, None]
        return rows, np.linalg.inv(np.linalg.cholesky(np.eye(len(rows)) + rows @ rows.T))

    def _within_patterns(self, scaled: FloatArray) -> FloatArray:
        rows, inverse = self._woodbury
        return np.asarray(inverse @ (rows @ scaled.T))

    @cached_property
    def _solved(self) -> FloatArray:
        """Σ⁻¹ r."""
        if self.solution:
            return self.solution.solved
        scaled, (rows, inverse) = self._scaled(self.values[None])[0], self._woodbury
        return np.asarray(scaled - self._within_patterns(scaled) @ inverse @ rows)
