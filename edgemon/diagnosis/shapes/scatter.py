"""How a mode's shape scatters from record to record, and how much each record's shape is worth.

Identification mostly mixes a mode with its neighbours in frequency, and errs far less in all other directions. So the
covariance is measured along the other modes' shapes, nearest first, and pooled over the directions that are left. The
correlations between those directions are shrunk by the oracle-approximating rule (Chen, Wiesel, Eldar and Hero, 2010).

A night's shape can be ten times less certain than a day's. As in a multivariate t distribution, each shape is weighted
by the inverse of its own squared distance from its neighbours in time.
"""

from dataclasses import dataclass

import numpy as np

from edgemon.diagnosis.shapes.series import median_of
from edgemon.support.arrays import FloatArray

_LEAST_DEVIATION = 1e-4  # of a unit shape, in any direction; no sensor keeps its gain better
_WEIGHT_PRIOR = 4  # degrees of freedom of the t distribution
_MOST_WEIGHT = 4.0  # a shape that happens to be its neighbours' median must not outweigh them all
_POOLED_RECORDS = 3  # the pooled variance counts as so many records in each direction's own
_RECORDS_FOR_CORRELATIONS = 0.4  # for each direction; with fewer, they would be shrunk to almost nothing
_ROUNDS = 3
_NEIGHBOURS = 12  # records


@dataclass(frozen=True)
class ShapeScatter:
    whitening: FloatArray  # (modes, channels, channels); it ignores a change along the shape itself, which is its scale

    @property
    def freedoms(self) -> int:
        return max(self.whitening.shape[1] - 1, 1)

    def whiten(self, residuals: FloatArray) -> FloatArray:
        """`residuals` is (rows, modes, channels). The errors of a usual record become standard normal."""
        return np.asarray((residuals.swapaxes(0, 1) @ self.whitening.swapaxes(1, 2)).swapaxes(0, 1))

    def completed(self, residuals: FloatArray) -> FloatArray:
        """Each missing channel gets its most likely value, given the others. A missed mode stays NaN."""
        missing, filled = np.isnan(residuals), residuals.copy()
        partial = np.asarray(missing.any(axis=2) & ~missing.all(axis=2))
        for mode in np.flatnonzero(partial.any(axis=0)):
            rows = np.flatnonzero(partial[:, mode])
            groups: dict[bytes, list[int]] = {}
            for row in rows.tolist():
                groups.setdefault(missing[row, mode].tobytes(), []).append(row)
            for group in groups.values():
                gaps, matrix = missing[group[0], mode], self.whitening[mode]
                values = np.nan_to_num(residuals[group, mode])
                values[:, gaps] = -np.linalg.lstsq(matrix[:, gaps], matrix @ values.T, rcond=1e-6)[0].T
                filled[group, mode] = values
        return filled

    def weights(self, away: FloatArray) -> FloatArray:
        """The inverse variance of each whitened shape that lies so far `away` from what is expected; 0 if missed."""
        weights = (self.freedoms + _WEIGHT_PRIOR) / (np.sum(away**2, axis=-1) + _WEIGHT_PRIOR)
        return np.asarray(np.minimum(np.nan_to_num(weights), _MOST_WEIGHT))

    def running_weights(self, whitened: FloatArray) -> FloatArray:
        """The weights against the median of the latest records, so that a lasting change costs no weight."""
        weights = np.zeros(whitened.shape[:2])
        for row in range(len(whitened)):
            first = max(row + 1 - _NEIGHBOURS, 0)
            weights[row] = self.weights(whitened[row] - median_of(whitened[first : max(row + 1, _NEIGHBOURS)]))
        return weights


def learn_scatter(residuals: FloatArray, centre: FloatArray, frequency_hz: FloatArray) -> ShapeScatter:
    """`residuals` is (records, modes, channels), about zero. A mode with fewer than three shapes gets no weight."""
    modes, channels = centre.shape
    whitening = np.zeros((modes, channels, channels))
    for mode in range(modes):
        own = residuals[:, mode][np.isfinite(residuals[:, mode]).any(axis=1)].astype(float)
        if len(own) >= _POOLED_RECORDS and channels > 1:
            nearest = np.argsort(np.abs(np.log(frequency_hz / frequency_hz[mode])) - (np.arange(modes) == mode))
            basis = np.linalg.qr(centre[nearest].T, mode="complete")[0][:, 1:]
            whitening[mode, 1:] = _whitening(own, basis, min(modes, channels) - 1)
    return ShapeScatter(whitening)


def _whitening(residuals: FloatArray, basis: FloatArray, along_modes: int) -> FloatArray:
    """The first columns of the orthonormal `basis` lie along the other modes."""
    (records, channels), size = residuals.shape, basis.shape[1]
    values, has_gaps = np.nan_to_num(residuals) @ basis, np.isnan(residuals).any()
    squares = np.sum(values**2, axis=1)
    weights = 1 / np.maximum(squares / max(float(np.median(squares)), 1e-30), 1 / _MOST_WEIGHT)
    for round_ in range(_ROUNDS + 1):
        variance = weights @ values**2 / (records - 1) + _LEAST_DEVIATION**2
        if along_modes < size:
            variance[along_modes:] = variance[along_modes:].mean()
        own = np.maximum(variance, variance[-1] / 2)  # no direction is much quieter than the sensors' noise
        variance = (records * own + _POOLED_RECORDS * np.median(variance)) / (records + _POOLED_RECORDS)
        if round_ < _ROUNDS:
            if has_gaps:
                scatter = ShapeScatter(np.vstack([np.zeros(channels), basis.T / np.sqrt(variance)[:, None]])[None])
                values = scatter.completed(residuals[:, None])[:, 0] @ basis
            distance = np.sum(values**2 / variance, axis=1)
            distance *= size / max(float(np.median(distance)), 1e-30)  # so a usual record has the weight 1
            weights = np.minimum((size + _WEIGHT_PRIOR) / (distance + _WEIGHT_PRIOR), _MOST_WEIGHT)
    matrix = basis.T / np.sqrt(variance)[:, None]
    if records < _RECORDS_FOR_CORRELATIONS * size:
        return np.asarray(matrix)
    scaled = values * np.sqrt(weights[:, None] / variance)
    sample = scaled.T @ scaled / records
    trace, squared = np.trace(sample), np.sum(sample**2)
    shrinkage = min((squared + trace**2) / max((records + 1) * (squared - trace**2 / size), 1e-30), 1)
    shrinkage = max(shrinkage, size / (size + records))
    return np.asarray(np.linalg.solve(np.linalg.cholesky((1 - shrinkage) * sample + shrinkage * np.eye(size)), matrix))
