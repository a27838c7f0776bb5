"""How a mode's shape scatters from record to record, and how much each record's shape is worth.

Identification mostly mixes a mode with its neighbours in frequency, and errs far less in all other directions. So the
covariance is measured along the other modes' shapes, nearest first, and pooled over the directions that are left. The
correlations between those directions are shrunk by the oracle-approximating rule (Chen, Wiesel, Eldar and Hero, 2010).

A night's shape can be ten times less certain than a day's. As in a multivariate t distribution, each shape is weighted
by the inverse of its own squared distance from its neighbours in time.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgemon.diagnosis.robust import median_of
from edgemon.diagnosis.running_median import running_median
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
        """W r, for (rows, modes, channels)."""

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
        groups: dict[bytes, list[tuple[int, int]]] = {}
        for row, mode in np.argwhere(missing.any(axis=2) & ~missing.all(axis=2)).tolist():
            groups.setdefault(missing[row, mode].tobytes(), []).append((row, mode))
        if not groups:
            return residuals
        whitened, filled = self.whiten(np.where(missing, 0, residuals)), residuals.copy()
        for group in groups.values():
            rows, modes = np.array(group).T
            gaps, (own, at) = np.flatnonzero(missing[group[0]]), np.unique(rows, return_inverse=True)
            values = np.linalg.pinv(self.columns(gaps), rcond=1e-6) @ whitened[own].transpose(1, 2, 0)
            filled[rows[:, None], modes[:, None], gaps] = -values[modes, :, at]
        return filled

    @staticmethod
    def weights(away: FloatArray) -> FloatArray:
        """The inverse variance of each whitened shape that lies so far `away` from what is expected; 0 if missed."""
        squares = np.einsum("...c,...c->...", away, away)
        weights = (max(away.shape[-1] - 1, 1) + _WEIGHT_PRIOR) / (squares + _WEIGHT_PRIOR)
        return np.asarray(np.minimum(np.fmax(weights, 0), _MOST_WEIGHT))

    def running_weights(self, whitened: FloatArray) -> FloatArray:
        """The weights against the median of the latest records, so that a lasting change costs no weight."""
        weights = np.zeros(whitened.shape[:2])
        for mode in range(whitened.shape[1] if len(whitened) else 0):
            own = whitened[:, mode].astype(np.float32)  # the precision in which shapes are stored
            weights[:, mode] = self.weights(own - running_median(own, _NEIGHBOURS))
        return weights


@dataclass(frozen=True)
class ShapeScatter(Whitening):
    whitening: FloatArray  # (modes, channels, channels)

    @property
    def freedoms(self) -> int:
        return max(self.whitening.shape[1] - 1, 1)

    def whiten(self, residuals: FloatArray) -> FloatArray:
        return np.asarray((residuals.swapaxes(0, 1) @ self.whitening.swapaxes(1, 2)).swapaxes(0, 1))

    def to_channels(self, whitened: FloatArray) -> FloatArray:
        return np.asarray((whitened.swapaxes(0, 1) @ self.whitening).swapaxes(0, 1))

    def columns(self, channels: BoolArray | IntArray | slice) -> FloatArray:
        return self.whitening[:, :, channels]

    @cached_property
    def diagonal(self) -> FloatArray:
        return np.asarray(np.sum(self.whitening**2, axis=1))


@dataclass(frozen=True)
class _Uncorrelated(Whitening):
    """W = diag(scales) Qᵀ, with Q = I - Y Vᵀ kept as its Householder reflections (Schreiber and Van Loan, 1989).

    The first columns of Q lie along the modes, and all the others have the same scale.
    """

    v: FloatArray  # this and the next are (modes, reflections, channels)
    y: FloatArray
    scales: FloatArray  # (modes, channels)

    @staticmethod
    def along(shapes: FloatArray) -> "_Uncorrelated":
        """With the Q of each of the (modes, shapes, channels), and unit scales."""
        raw, factors = np.linalg.qr(shapes.swapaxes(1, 2), mode="raw")
        count = factors.shape[1]
        v, is_above, identity = np.ascontiguousarray(raw[:, :count]), ~np.tri(count, dtype=bool), np.eye(count)
        v[:, :, :count] = v[:, :, :count] * is_above + identity
        inner = np.linalg.inv(identity + factors[:, :, None] * is_above * (v @ v.swapaxes(1, 2))) * factors[:, None]
        return _Uncorrelated(v, inner.swapaxes(1, 2) @ v, np.ones(shapes.shape[::2]))

    def turned(self, rows: FloatArray) -> FloatArray:
        """Qᵀ r, for (modes, rows, channels)."""
        reflected = rows @ self.y.swapaxes(1, 2) @ self.v
        return np.asarray(np.subtract(rows, reflected, out=reflected))

    def whiten(self, residuals: FloatArray) -> FloatArray:
        return np.asarray(self.turned(residuals.swapaxes(0, 1)).swapaxes(0, 1) * self.scales)

    def to_channels(self, whitened: FloatArray) -> FloatArray:
        rows = (whitened * self.scales).swapaxes(0, 1)
        return np.asarray((rows - rows @ self.v.swapaxes(1, 2) @ self.y).swapaxes(0, 1))

    def columns(self, channels: BoolArray | IntArray | slice) -> FloatArray:
        units = np.eye(self.scales.shape[1])[:, channels]
        return np.asarray((units - self.v.swapaxes(1, 2) @ self.y[:, :, channels]) * self.scales[:, :, None])

    @cached_property
    def diagonal(self) -> FloatArray:
        count, last = self.v.shape[1], self.scales[:, -1:] ** 2
        first = self.v[:, :, :count].swapaxes(1, 2) @ self.y
        first[:, :, :count] -= np.eye(count)
        return np.asarray(last + ((self.scales[:, :count] ** 2 - last)[:, None] @ np.square(first, out=first))[:, 0])


def learn_scatter(residuals: FloatArray, centre: FloatArray, frequency_hz: FloatArray) -> Whitening:
    """`residuals` is (records, modes, channels), about zero. A mode with fewer than three shapes gets no weight."""
    modes, channels = centre.shape
    if channels < 2:
        return ShapeScatter(np.zeros((modes, channels, channels)))
    nearest = np.argsort(np.abs(np.log(frequency_hz / frequency_hz[:, None])) - np.eye(modes))
    scatter, own = _Uncorrelated.along(centre[nearest]), residuals.swapaxes(0, 1).astype(float, copy=False)
    missing = np.isnan(own)
    found = ~missing.all(axis=2) if (is_partial := missing.any()) else np.ones(own.shape[:2], bool)
    has_gaps = is_partial and (missing.any(axis=2) & found).any()
    records, size, pooled = found.sum(axis=1, keepdims=True), channels - 1, slice(min(modes, channels) - 1, None)

    def usual(distances: FloatArray) -> FloatArray:
        return np.asarray(np.fmax(median_of(np.where(found, distances, np.nan).T), 1e-30)[:, None])

    values = scatter.turned(np.where(missing, 0, own) if is_partial else own)[:, :, 1:]
    squares = values**2
    distance = squares @ np.ones(size)
    weights = found / np.maximum(distance / usual(distance), 1 / _MOST_WEIGHT)
    for round_ in range(_ROUNDS + 1):
        variance = (weights[:, None] @ squares)[:, 0] / np.maximum(records - 1, 1) + _LEAST_DEVIATION**2
        if modes < channels:
            variance[:, pooled] = variance[:, pooled].mean(axis=1, keepdims=True)
        floored = np.maximum(variance, variance[:, -1:] / 2)  # no direction is much quieter than the sensors' noise
        variance = (records * floored + _POOLED_RECORDS * median_of(variance.T)[:, None]) / (records + _POOLED_RECORDS)
        scatter = replace(scatter, scales=np.zeros((modes, channels)))
        scatter.scales[:, 1:] = (records >= _POOLED_RECORDS) / np.sqrt(variance)
        if round_ < _ROUNDS:
            if has_gaps:
                filled = np.where(found[:, :, None], scatter.completed(own.swapaxes(0, 1)).swapaxes(0, 1), 0)
                values = scatter.turned(filled)[:, :, 1:]
                squares = values**2
            distance = (squares @ (1 / variance)[:, :, None])[:, :, 0]
            distance *= size / usual(distance)  # so a usual record has the weight 1
            weights = found * np.minimum((size + _WEIGHT_PRIOR) / (distance + _WEIGHT_PRIOR), _MOST_WEIGHT)

    if not len(correlated := np.flatnonzero(records >= max(_RECORDS_FOR_CORRELATIONS * size, _POOLED_RECORDS))):
        return scatter
    whitening = scatter.columns(slice(None))
    for mode in correlated:
        scaled = (values[mode] * np.sqrt(weights[mode, :, None] / variance[mode]))[found[mode]]
        whitening[mode, 1:] = np.linalg.solve(np.linalg.cholesky(_shrunk_correlations(scaled)), whitening[mode, 1:])
    return ShapeScatter(whitening)


def _shrunk_correlations(scaled: FloatArray) -> FloatArray:
    records, size = scaled.shape
    sample = scaled.T @ scaled / records
    trace, squared = np.trace(sample), np.sum(sample**2)
    shrinkage = min((squared + trace**2) / max((records + 1) * (squared - trace**2 / size), 1e-30), 1)
    shrinkage = max(shrinkage, size / (size + records))
    return np.asarray((1 - shrinkage) * sample + shrinkage * np.eye(size))
