"""The sampling uncertainty of a mode, by first-order perturbation, as in Reynders, Pintelon and De Roeck (2008).

The correlations are a sum over segments of the record. Each segment's departure from the mean is carried through the
identification to first order, and the scatter of the results gives the variances. Nothing is assumed about the load.
The significance of a mode, and the growth of its errors near chance, are edgemon's own additions.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edgemon.oma.automatic.correlation import BandCorrelations
from edgemon.oma.automatic.directions import Directions
from edgemon.oma.automatic.realization import WeightedModels
from edgemon.oma.mode import Mode
from edgemon.oma.shapes import unit_length
from edgemon.oma.ssi.eigen import real_times_complex
from edgemon.oma.ssi.poles import Model, fitted_shapes
from edgemon.oma.ssi.result import Cluster
from edgemon.support.arrays import ComplexArray, FloatArray
from edgemon.support.fourier import inverse_real_dft, real_dft, transform_length

_MODES_PER_PRODUCT = 5  # with the departures, which take longer to fetch from memory than to multiply
_SHRINKAGE = 2  # an imaginary part with less power than this times the expected error is removed altogether


@dataclass(frozen=True)
class Uncertainty:
    """How well the record determines a mode. The errors are infinite for one that does not exceed chance."""

    significance: float  # the mode's canonical correlation, over the largest that chance gives
    frequency_std_hz: float
    damping_std: float
    shape_error: float  # the expected 1 - MAC to the true shape


class _ModelPole(NamedTuple):
    model: Model
    frequency_hz: float
    damping_ratio: float


class _Eigensystem(NamedTuple):
    """The state matrix of one model is `right @ diag(values) @ left`."""

    values: ComplexArray
    right: ComplexArray
    left: ComplexArray


class UncertaintyEstimator:
    """Estimates the uncertainty of the modes of one band. Its `models` are keyed by block rows."""

    def __init__(
        self,
        correlations: BandCorrelations,
        models: Mapping[int, WeightedModels],
        directions: Directions,
        rate_hz: float,
    ) -> None:
        self._models, self._chance, self._directions, self._rate_hz = models, correlations.chance, directions, rate_hz
        self._dft_length = transform_length(correlations.segments.shape[1] - 1)
        self._departures = _transformed_departures(correlations.segments, self._dft_length)
        self._eigensystems: dict[Model, _Eigensystem] = {}

    def significance(self, model: Model, frequency_hz: float, damping_ratio: float) -> float:
        """The canonical correlation of the model's pole nearest to the one given, over the largest of chance."""
        models, order = self._models[model.block_rows], model.order
        values, right, left = self._eigensystem(model)
        index = self._nearest(values, frequency_hz, damping_ratio)
        future = np.linalg.norm(left[index] @ models.future_dual[:order, :order])
        past = np.linalg.norm(models.past_dual[:order, :order] @ right[:, index])
        return float(1 / (future * past * self._chance[model.block_rows]))

    def estimate(self, clusters: Sequence[Cluster], pool: Executor) -> list[Uncertainty]:
        """The uncertainty of each cluster's mode, taken from one of its poles."""
        poles = [_representative_pole(cluster) for cluster in clusters]
        list(pool.map(self._eigensystem, dict.fromkeys(pole.model for pole in poles)))

        def of_batch(batch: slice) -> list[Uncertainty]:
            changes = self._toeplitz_changes([self._instrument(pole) for pole in poles[batch]])
            return list(map(self._estimate, clusters[batch], poles[batch], changes))

        batches = [slice(first, first + _MODES_PER_PRODUCT) for first in range(0, len(poles), _MODES_PER_PRODUCT)]
        return [each for found in pool.map(of_batch, batches) for each in found]

    def _instrument(self, pole: _ModelPole) -> ComplexArray:
        """The column that the Toeplitz matrix takes to the pole's observability vector."""
        values, right, _ = self._eigensystem(pole.model)
        vector = right[:, self._nearest(values, pole.frequency_hz, pole.damping_ratio), None]
        return real_times_complex(self._models[pole.model.block_rows].instrument[:, : pole.model.order], vector)

    def _estimate(self, cluster: Cluster, pole: _ModelPole, change: ComplexArray) -> Uncertainty:
        """`change` has a column for each segment: the change in the pole's observability vector."""
        (model, frequency_hz, damping_ratio), significance = pole, self.significance(*pole)
        if significance <= 1:
            return Uncertainty(significance, math.inf, math.inf, math.inf)

        models, order, signals = self._models[model.block_rows], model.order, self._directions.count
        values, right, left = self._eigensystem(model)
        index = self._nearest(values, frequency_hz, damping_ratio)
        value, vector, observability = values[index], right[:, index, None], models.observability[:, :order]
        # The change in the pole's column of the state matrix.
        column = left @ real_times_complex(observability[:-signals].T, change[signals:] - value * change[:-signals])
        relative = column[index] / (value * np.log(value))  # real part: frequency; imaginary part: damping
        gaps = np.where(np.arange(order) == index, np.inf, value - values)
        change += real_times_complex(observability, right @ (column / gaps[:, None]))  # neighbouring modes mix in
        vectors = np.column_stack([real_times_complex(observability, vector), change])
        shapes = fitted_shapes(np.full(vectors.shape[1], value), vectors, signals)  # the shape, then its changes

        # First order holds for a mode far above chance. Towards chance, errors grow without bound.
        growth = 1 / (1 - significance**-2)
        return Uncertainty(
            significance,
            frequency_std_hz=growth * cluster.mode.frequency_hz * float(np.linalg.norm(relative.real)),
            damping_std=growth * float(np.linalg.norm(relative.imag)),
            shape_error=growth * self._shape_scatter(shapes) + self._projection_error(shapes[:, 0]),
        )

    def _shape_scatter(self, shapes: ComplexArray) -> float:
        """The expected 1 - MAC from sampling. `shapes` is (directions, 1 + segments): the shape, then its changes."""
        on_channels = self._directions.shapes @ shapes
        on_channels /= np.linalg.norm(on_channels[:, 0])
        shape, changes = on_channels[:, 0], on_channels[:, 1:]
        across = changes - np.outer(shape, shape.conj() @ changes)  # a change along the shape only scales it
        return float(np.sum(np.abs(across) ** 2))

    def _projection_error(self, shape: ComplexArray) -> float:
        """The expected 1 - MAC that a shape of (directions,) inherits from the noise in the directions themselves."""
        power = np.abs(shape) ** 2 * np.sum(self._directions.shapes**2, axis=0)
        return float(power @ self._directions.error / power.sum())

    def _toeplitz_changes(self, columns: Sequence[ComplexArray]) -> Iterator[ComplexArray]:
        """Each segment's departure, as a Toeplitz matrix, times each column. Each result is (size, segments)."""
        length, signals = self._dft_length, self._directions.count
        blocks = [np.hstack([column.real, column.imag]).reshape(-1, signals, 2) for column in columns]
        transformed = [real_dft(each, length).astype(np.float32).transpose(1, 0, 3, 2) for each in blocks]
        # Complex products, written as real ones.
        factors = np.hstack([np.block([[real, -imaginary], [imaginary, real]]) for real, imaginary in transformed])
        spectra = (factors @ self._departures).reshape(len(factors), len(columns), 2, 2, -1)
        for rows, spectrum in zip(map(len, blocks), spectra.swapaxes(0, 1), strict=True):
            product = inverse_real_dft(spectrum, length, slice(rows - 1, 2 * rows - 1)).reshape(rows, 2, -1, signals)
            pairs = np.ascontiguousarray(product.transpose(0, 3, 2, 1), float)
            yield pairs.view(complex).reshape(rows * signals, -1)

    def _eigensystem(self, model: Model) -> _Eigensystem:
        if model not in self._eigensystems:
            values, right = np.linalg.eig(self._models[model.block_rows].state[: model.order, : model.order])
            left = np.linalg.inv(right)
            self._eigensystems[model] = _Eigensystem(
                values.astype(complex), right.astype(complex), left.astype(complex)
            )
        return self._eigensystems[model]

    def _nearest(self, values: ComplexArray, frequency_hz: float, damping_ratio: float) -> int:
        """The index of the discrete-time eigenvalue that is nearest to this pole."""
        continuous = 2 * np.pi * frequency_hz * complex(-damping_ratio, math.sqrt(1 - damping_ratio**2))
        return int(np.argmin(np.abs(values - np.exp(continuous / self._rate_hz))))


def with_uncertainty(cluster: Cluster, uncertainty: Uncertainty) -> Mode:
    """Give a cluster's mode its standard deviations, and shrink the imaginary part of its shape.

    Each deviation holds the sampling error and the scatter between the models, which shows how much the choice of
    order and lag matters.

    Noise alone makes a real shape complex. The shrinkage is of the James-Stein kind: it removes an imaginary part that
    the expected error could explain, and leaves a clear one almost whole.
    """
    shape = cluster.mode.shape
    imaginary_power = max(float(np.sum(shape.imag**2)), np.finfo(float).tiny)
    removed_share = min(1, _SHRINKAGE * uncertainty.shape_error / imaginary_power)
    return replace(
        cluster.mode,
        shape=unit_length(shape - 1j * shape.imag * removed_share),
        frequency_std_hz=math.hypot(uncertainty.frequency_std_hz, cluster.poles.frequency_hz.std()),
        damping_std=math.hypot(uncertainty.damping_std, cluster.poles.damping_ratio.std()),
    )


def _representative_pole(cluster: Cluster) -> _ModelPole:
    """The lowest-order pole at the lag of the most typical one. A low order has the fewest noise poles."""
    poles, mode = cluster.poles, cluster.mode
    away = np.abs(poles.frequency_hz / mode.frequency_hz - 1) + np.abs(poles.damping_ratio - mode.damping_ratio)
    block_rows = poles.block_rows[np.argmin(away)]
    row = np.argmin(np.where(poles.block_rows == block_rows, poles.order, np.inf))
    model = Model(int(block_rows), int(poles.order[row]))
    return _ModelPole(model, float(poles.frequency_hz[row]), float(poles.damping_ratio[row]))


def _transformed_departures(segments: FloatArray, length: int) -> FloatArray:
    """The DFT along the lag of each segment's departure from the mean, as (bins, 2 * columns, segments * rows).

    The departures are scaled so that their squares sum to an unbiased variance of the total.
    """
    count, signals = len(segments), segments.shape[-1]
    spectra = np.empty((length // 2 + 1, 2, signals, count, signals), np.float32)
    mean = segments[:, 1:].mean(axis=0)
    for index, segment in enumerate(segments):
        spectra[:, :, :, index] = real_dft((segment[1:] - mean) * math.sqrt(count / (count - 1)), length).swapaxes(2, 3)
    return spectra.reshape(len(spectra), 2 * signals, -1)
