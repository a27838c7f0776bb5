"""How a mode's shape scatters from record to record, and how much each record's shape is worth.

Identification mostly mixes a mode with its neighbours in frequency, and errs far less in all other directions. So the
covariance is measured along the other modes' shapes, nearest first, and pooled over the directions that are left. The
correlations between those directions are shrunk by the oracle-approximating rule (Chen, Wiesel, Eldar and Hero, 2010).

A night's shape can be ten times less certain than a day's. As in a multivariate t distribution, each shape is weighted
by the inverse of its own squared distance from its neighbours in time.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from edgemon.diagnosis.cholesky import inverse_of_lower
from edgemon.diagnosis.robust import median_of, sorted_quantile
from edgemon.diagnosis.running_median import running_median
from edgemon.diagnosis.shapes.series import equal_rows
from edgemon.support.arrays import BoolArray, FloatArray, IntArray

_LEAST_DEVIATION = 1e-4  # of a unit shape, in any direction; no sensor keeps its gain better
_WEIGHT_PRIOR = 4  # degrees of freedom of the t distribution
_MOST_WEIGHT = 4.0  # a shape that happens to be its neighbours' median must not outweigh them all
_POOLED_RECORDS = 3  # the pooled variance counts as so many records in each direction's own
_RECORDS_FOR_CORRELATIONS = 0.4  # for each direction; with fewer, they would be shrunk to almost nothing
_ROUNDS = 3
_NEIGHBOURS = 12  # records


class Whitening(ABC):
    """A matrix W for each mode, which makes the errors of a usual record standard normal.

    It ignores a change along the shape itself, which is its scale. Wᵀ W is the precision.
    """

    @abstractmethod
    def whiten(self, residuals: FloatArray) -> FloatArray:
        """W r, for (rows, modes, channels). Single precision stays single."""

    @abstractmethod
    def to_channels(self, whitened: FloatArray) -> FloatArray:
        """Wᵀ w, for (rows, modes, channels)."""

    @abstractmethod
    def columns(self, channels: BoolArray | IntArray | slice) -> FloatArray:
        """Those of W, as (modes, all channels, these channels)."""

    @property
    @abstractmethod
    def diagonal(self) -> FloatArray:
        """That of the precision, as (modes, channels)."""

    def completed(self, residuals: FloatArray) -> FloatArray:
        """Each missing channel gets its most likely value, given the others. A missed mode stays NaN."""
        if not (missing := np.isnan(residuals)).any():
            return residuals
        if not len(partial := np.argwhere(missing.any(axis=2) & ~missing.all(axis=2))):
            return residuals
        whitened, filled = self.whiten(np.where(missing, 0, residuals)), residuals.copy()
        for has_not, group in equal_rows(missing[*partial.T]):
            rows, modes = partial[group].T
            gaps, (own, at) = np.flatnonzero(has_not), np.unique(rows, return_inverse=True)
            values = np.linalg.pinv(self.columns(gaps), rcond=1e-6) @ whitened[own].transpose(1, 2, 0)
            filled[rows[:, None], modes[:, None], gaps] = -values[modes, :, at]
        return filled

    @staticmethod
    def weights(away: FloatArray) -> FloatArray:
        """The inverse variance of each whitened shape that lies so far `away` from what is expected; 0 if missed."""
        squares = np.vecdot(away, away)
        weights = (max(away.shape[-1] - 1, 1) + _WEIGHT_PRIOR) / (squares + _WEIGHT_PRIOR)
        return np.asarray(np.minimum(np.fmax(weights, 0), _MOST_WEIGHT))

    def running_weights(self, whitened: FloatArray) -> FloatArray:
        """The weights against the median of the latest records, so that a lasting change costs no weight."""
        weights = np.zeros(whitened.shape[:2])
        for mode in range(whitened.shape[1] if len(whitened) else 0):
            own = whitened[:, mode].astype(np.float32, copy=False)  # the precision in which shapes are stored
            weights[:, mode] = self.weights(own - running_median(own, _NEIGHBOURS))
        return weights


@dataclass(frozen=True)
class ShapeScatter(Whitening):
    whitening: FloatArray  # (modes, channels, channels)

    @property
    def freedoms(self) -> int:
        return max(self.whitening.shape[1] - 1, 1)

    def whiten(self, residuals: FloatArray) -> FloatArray:
        matrices = self.whitening.astype(residuals.dtype, copy=False)
        return np.asarray((residuals.swapaxes(0, 1) @ matrices.swapaxes(1, 2)).swapaxes(0, 1))

    def to_channels(self, whitened: FloatArray) -> FloatArray:
        return np.asarray((whitened.swapaxes(0, 1) @ self.whitening).swapaxes(0, 1))

    def columns(self, channels: BoolArray | IntArray | slice) -> FloatArray:
        return self.whitening[:, :, channels]

    @cached_property
    def diagonal(self) -> FloatArray:
        return np.asarray(np.sum(self.whitening**2, axis=1))


class _Basis:
    """For each mode, an orthogonal Q whose first columns span its shapes, one after the other.

    It is kept as its Householder reflections, Q = I - V T Vᵀ (Schreiber and Van Loan, 1989).
    """

    def __init__(self, shapes: FloatArray, precision: DTypeLike) -> None:
        """`shapes` is (modes, shapes, channels)."""
        raw, factors = np.linalg.qr(shapes.swapaxes(1, 2), mode="raw")
        count, factors = factors.shape[1], factors.astype(precision)
        v, identity = np.ascontiguousarray(raw[:, :count], precision), np.eye(count, dtype=precision)
        v[:, :, :count] = np.where(np.tri(count, dtype=bool), identity, v[:, :, :count])
        inner = v @ v.swapaxes(1, 2) * factors[:, :, None]
        inner[:, identity > 0] = 1
        self._v, self._t = v, inverse_of_lower(inner) * factors[:, None]  # these and the next are transposed
        self.first_columns: FloatArray = -v[:, :, :count].swapaxes(1, 2) @ self._t @ v
        self.first_columns[:, :, :count] += identity

    def turned(self, rows: FloatArray, *, back: bool = False) -> FloatArray:
        """Qᵀ r, or else Q r, for (modes, rows, channels)."""
        rows = rows.astype(self._v.dtype, copy=False)
        reflected = rows @ self._v.swapaxes(1, 2) @ (self._t if back else self._t.swapaxes(1, 2)) @ self._v
        return np.asarray(np.subtract(rows, reflected, out=reflected))

    def squares(self, rows: FloatArray) -> FloatArray:
        """Those of Qᵀ r, from the second on. All that lie along no shape have one column, with their sum."""
        squares = np.square(rows @ self.first_columns.swapaxes(1, 2), dtype=float)
        if squares.shape == rows.shape:
            return squares[:, :, 1:]
        rest = np.vecdot(rows, rows) - squares @ np.ones(squares.shape[2])
        return np.dstack([squares[:, :, 1:], np.maximum(rest, 0)])


@dataclass(frozen=True)
class _Uncorrelated(Whitening):
    """W = diag(scales) Qᵀ, which is quicker to learn and to apply than the matrix."""

    basis: _Basis
    scales: FloatArray  # (modes, channels); the same for all directions that lie along no mode

    def whiten(self, residuals: FloatArray) -> FloatArray:
        return np.asarray(
            np.multiply(self.basis.turned(residuals.swapaxes(0, 1)).swapaxes(0, 1), self.scales, order="C")
        )

    def to_channels(self, whitened: FloatArray) -> FloatArray:
        return self.basis.turned((whitened * self.scales).swapaxes(0, 1), back=True).swapaxes(0, 1)

    def columns(self, channels: BoolArray | IntArray | slice) -> FloatArray:
        units = np.eye(self.scales.shape[1])[channels]
        return np.asarray(self.basis.turned(units[None]).swapaxes(1, 2) * self.scales[:, :, None])

    @cached_property
    def diagonal(self) -> FloatArray:
        first, last = self.basis.first_columns, self.scales[:, -1:] ** 2
        return np.asarray(last + ((self.scales[:, : first.shape[1]] ** 2 - last)[:, None] @ first**2)[:, 0])


def learn_scatter(residuals: FloatArray, centre: FloatArray, frequency_hz: FloatArray) -> Whitening:
    """`residuals` is (records, modes, channels), about zero. A mode with fewer than three shapes gets no weight."""
    modes, channels = centre.shape
    if channels < 2:
        return ShapeScatter(np.zeros((modes, channels, channels)))
    # So few records give no correlations, and then the precision in which shapes are stored is enough.
    precision = np.float32 if len(residuals) < _RECORDS_FOR_CORRELATIONS * (channels - 1) else np.float64
    nearest = np.argsort(np.abs(np.log(frequency_hz / frequency_hz[:, None])) - np.eye(modes))
    basis = _Basis(centre[nearest], precision)
    own: FloatArray = residuals.swapaxes(0, 1).astype(precision, copy=False)
    filled, found, has_gaps = own, np.ones(own.shape[:2], bool), False
    if (missing := np.isnan(own)).any():
        filled, found = np.where(missing, 0, own), np.asarray(~missing.all(axis=2))
        has_gaps = bool((missing.any(axis=2) & found).any())
    records, size, squares = found.sum(axis=1, keepdims=True), channels - 1, basis.squares(filled)
    column_of = np.minimum(np.arange(size), squares.shape[2] - 1)  # for each direction
    directions = np.bincount(column_of)

    def usual(distances: FloatArray) -> FloatArray:
        return np.asarray(np.fmax(sorted_quantile(np.sort(np.where(found, distances, np.nan)), 0.5), 1e-30)[:, None])

    distance = squares @ np.ones(len(directions))
    weights = found / np.maximum(distance / usual(distance), 1 / _MOST_WEIGHT)
    for round_ in range(_ROUNDS + 1):
        variance = (weights[:, None] @ squares)[:, 0] / (np.maximum(records - 1, 1) * directions) + _LEAST_DEVIATION**2
        floored = np.maximum(variance, variance[:, -1:] / 2)  # no direction is much quieter than the sensors' noise
        # Where the pooled directions are the majority, theirs is the median.
        pooled = variance[:, -1] if 2 * directions[-1] > size else median_of(variance.T[column_of])
        variance = (records * floored + _POOLED_RECORDS * pooled[:, None]) / (records + _POOLED_RECORDS)
        if has_gaps or round_ == _ROUNDS:
            scatter = _Uncorrelated(basis, np.zeros((modes, channels), precision))
            scatter.scales[:, 1:] = ((records >= _POOLED_RECORDS) / np.sqrt(variance))[:, column_of]
        if round_ < _ROUNDS:
            if has_gaps:
                filled = np.where(found[:, :, None], scatter.completed(own.swapaxes(0, 1)).swapaxes(0, 1), 0)
                squares = basis.squares(filled)
            distance = (squares @ (1 / variance)[:, :, None])[:, :, 0]
            distance *= size / usual(distance)  # so a usual record has the weight 1
            weights = found * np.minimum((size + _WEIGHT_PRIOR) / (distance + _WEIGHT_PRIOR), _MOST_WEIGHT)

    if not len(correlated := np.flatnonzero(records >= max(_RECORDS_FOR_CORRELATIONS * size, _POOLED_RECORDS))):
        return scatter
    whitening = np.ascontiguousarray(scatter.columns(slice(None)))
    for mode in correlated:
        scaled = (filled[mode] * np.sqrt(weights[mode, :, None]))[found[mode]] @ whitening[mode, 1:].T
        whitening[mode, 1:] = np.linalg.solve(np.linalg.cholesky(_shrunk_correlations(scaled)), whitening[mode, 1:])
    return ShapeScatter(whitening)


def _shrunk_correlations(scaled: FloatArray) -> FloatArray:
    records, size = scaled.shape
    sample = scaled.T @ scaled / records
    trace, squared = np.trace(sample), np.sum(sample**2)
    shrinkage = min((squared + trace**2) / max((records + 1) * (squared - trace**2 / size), 1e-30), 1)
    shrinkage = max(shrinkage, size / (size + records))
    return np.asarray((1 - shrinkage) * sample + shrinkage * np.eye(size))
