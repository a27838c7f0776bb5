"""Solving many changes at once, as in judging years of records.

Changes from one baseline differ only in their values, in a weight wₘ for each mode, and in the sizes of the patterns.
So Uᵀ U = Σ wₘ Uₘᵀ Uₘ and Uᵀ s = Σ wₘ Uₘᵀ sₘ, where the products for each mode m are worked out once. The results are
those of `ShapeChange` itself, up to rounding.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from edgemon.diagnosis.cholesky import Cholesky
from edgemon.diagnosis.places.signatures import Places
from edgemon.diagnosis.shapes.change import EXACT_SIGNATURES, Fit, ShapeChange, Solution
from edgemon.support.arrays import FloatArray, IntArray

_FEWEST_CHANGES = 6  # with the same free channels; the products take as long as solving a few one by one


class Solver:
    """For changes that have the same unit patterns."""

    def __init__(self, places: Places | None) -> None:
        self._places = places
        self._latest: dict[bytes, _Products] = {}  # by the free channels; only one, as they are large

    def solve(self, changes: Sequence[ShapeChange]) -> None:
        """Give the changes their `solution`, where that is quicker than leaving it to them."""
        groups: dict[bytes, list[ShapeChange]] = {key: [] for key in self._latest}
        for change in changes:
            groups.setdefault(change.free_channels.tobytes(), []).append(change)
        for key, group in groups.items():
            if key not in self._latest and len(group) >= _FEWEST_CHANGES:
                self._latest.clear()
                self._latest[key] = _Products(group[0], self._places)
            if key in self._latest and group:
                for change, solution in zip(group, self._latest[key].solutions(group), strict=True):
                    change.solution = solution


class _Products:
    def __init__(self, example: ShapeChange, places: Places | None) -> None:
        self._example, self._places = example, places
        columns = example.per_mode(example.unit_patterns.transpose(1, 2, 0))
        rows = np.ascontiguousarray(columns.swapaxes(1, 2))
        self._patterns = np.ascontiguousarray(rows.swapaxes(0, 1)).reshape(rows.shape[1], -1)
        self._grams = (rows @ rows.swapaxes(1, 2)).reshape(len(rows), -1)
        if places:
            signatures = places.signatures.swapaxes(0, 1)
            # Reading these two takes most of the time, and they are no more exact than the stored shapes.
            self._signatures = places.signatures.reshape(len(places.signatures), -1).astype(np.float32)
            self._overlaps = np.empty((len(places.signatures), *rows.shape[:2]), np.float32)
            for mode, own in enumerate(rows):
                self._overlaps[:, mode] = signatures[mode] @ own.T
            self._powers = places.powers - np.sum((signatures @ example.free_basis) ** 2, axis=2).T

    def solutions(self, changes: Sequence[ShapeChange]) -> list[Solution]:
        weights, sizes = np.array([each.weights for each in changes]), np.array([each.sizes for each in changes])
        values = self._example.per_mode(np.array([each.values for each in changes]).transpose(1, 2, 0))
        values, roots = np.moveaxis(values, 2, 0), np.sqrt(weights)[:, :, None]
        count, patterns = sizes.shape

        # With the sizes S, Σ⁻¹ = W - W U (S⁻² + Uᵀ W U)⁻¹ Uᵀ W. A pattern without a size is as good as absent.
        matrices = weights @ self._grams
        matrices[:, :: patterns + 1] += np.maximum(sizes, 1e-30) ** -2
        factors = Cholesky(matrices.reshape(count, patterns, patterns))
        moments = (values * weights[:, :, None]).reshape(count, -1) @ self._patterns.T
        amounts = factors.backward(factors.forward(moments[:, :, None]))[:, :, 0]
        solved = (values - (amounts @ self._patterns).reshape(values.shape)) * roots
        weighted = solved * roots
        chi_squares = np.einsum("kmc,kmc->k", weighted, values).tolist()

        fits: Sequence[Fit | None] = [None] * count
        if places := self._places:
            moments = (weighted.reshape(count, -1).astype(np.float32) @ self._signatures.T).astype(float)
            powers = weights @ places.powers.T
            largest = np.argsort(-np.abs(Fit.of(moments, powers).z))[:, :EXACT_SIGNATURES]
            within = factors.forward(self._overlaps_of(largest, weights).swapaxes(1, 2))
            exact = np.take_along_axis(weights @ self._powers.T, largest, 1) - np.einsum("kps,kps->ks", within, within)
            np.put_along_axis(powers, largest, exact, 1)
            fits = list(map(Fit, *Fit.of(moments, powers)))
        return list(map(Solution, solved.reshape(count, -1), chi_squares, fits))

    def _overlaps_of(self, places: IntArray, weights: FloatArray) -> FloatArray:
        """Uᵀ W s for the (changes, some places). It goes place by place, so that the products are read only once."""
        order = np.argsort(places, axis=None)
        ordered = weights[order // places.shape[1]].astype(np.float32)
        overlaps = np.empty((places.size, self._overlaps.shape[2]), np.float32)
        distinct, firsts = np.unique(places.ravel()[order], return_index=True)
        for place, (first, end) in zip(distinct.tolist(), pairwise([*firsts.tolist(), places.size]), strict=True):
            np.dot(ordered[first:end], self._overlaps[place], out=overlaps[first:end])
        return np.asarray(overlaps[np.argsort(order).reshape(places.shape)])
