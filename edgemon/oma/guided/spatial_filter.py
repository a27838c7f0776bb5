"""Combining the channels so that one known shape passes whole, and the other known modes are cancelled.

It is a minimum variance distortionless response (MVDR) beamformer (Capon, 1969). Its covariance is not measured, but
built from the other modes' shapes and strengths. The constants are empirical.
"""

from collections.abc import Sequence

import numpy as np

from edgemon.conditioning.signals import Signals
from edgemon.oma.guided.known_mode import KnownMode
from edgemon.oma.guided.resonance import response
from edgemon.oma.guided.segments import choose_segments
from edgemon.oma.shapes import rotate_to_real, unit_length
from edgemon.support.arrays import FloatArray
from edgemon.support.samples import map_steps, product, rows_at

_SHAPE_ERROR = 0.02  # the assumed 1 - MAC of a known shape to the true one, so that no cancelling is trusted in full
_CANCELLING = 30  # how much more a leak counts than noise: it skews the peak long before it shows above the noise
_RANK_TOLERANCE = 1e-3  # a combination of the unit shapes that is shorter than this adds no direction to their span
_LEAST_RELATIVE_NOISE, _LEAST_NOISE = 1e-9, 1e-30  # keep the covariance invertible where a record has no noise
_COARSE_HALF_WIDTH = 1 / 16  # of the rate; gives short segments where a record holds too few that resolve a mode
_NOISE_ROW_STEP, _MOST_NOISE_ROWS = 16, 20_000  # the noise level needs only some of the rows


class SpatialFilter:
    """The known modes of one record, and how strong each is in it. A mode is named by its index in `modes`."""

    def __init__(self, signals: Signals, modes: Sequence[KnownMode]) -> None:
        self.signals, self.modes = signals, modes
        nearly_real = rotate_to_real(np.nan_to_num([mode.shape for mode in modes]))
        self.shapes = unit_length(nearly_real.real + 0j).real  # (modes, channels)
        vectors, values, _ = np.linalg.svd(self.shapes.T, full_matrices=False)
        self.span = vectors[:, values > _RANK_TOLERANCE]  # (channels, rank): an orthonormal basis of the shapes
        self._in_span = product(signals.samples, self.span)
        # The variance of the quietest direction in the span is taken as that of the noise.
        rows = np.arange(0, len(self._in_span), max(_NOISE_ROW_STEP, len(self._in_span) // _MOST_NOISE_ROWS))
        self._noise = float(np.linalg.eigvalsh(np.atleast_2d(np.cov(rows_at(self._in_span, rows).T)))[0])
        self.peak_powers = [self._peak_power(index) for index in range(len(modes))]

    def weights(self, index: int, frequency_hz: FloatArray) -> FloatArray:
        """Weights of the channels that pass this mode's shape whole, and the least of all else at these frequencies."""
        powers, channels = self._interference(index, frequency_hz), self.shapes.shape[1]
        noise = self._noise + _SHAPE_ERROR * powers.sum() / channels
        noise = max(noise, _LEAST_RELATIVE_NOISE * powers.max(), _LEAST_NOISE)
        covariance = _CANCELLING * (self.shapes.T * powers) @ self.shapes + noise * np.eye(channels)
        weights = np.linalg.solve(covariance, self.shapes[index])
        return np.asarray(weights / (weights @ self.shapes[index]))

    def combine(self, weights: FloatArray) -> FloatArray:
        """The weighted sum of the channels, for `weights` that lie in the span of the shapes."""
        in_span = (self.span.T @ weights).astype(np.float32)
        return np.concatenate(map_steps(lambda rows: self._in_span[rows] @ in_span, self._in_span))

    def leakage(self, index: int, weights: FloatArray, frequency_hz: float) -> float:
        """The power that all other modes can pass through these weights at one frequency."""
        powers = self._interference(index, np.array([frequency_hz]))
        return float(powers @ ((self.shapes @ weights) ** 2 + _SHAPE_ERROR * (weights @ weights) / len(weights)))

    def _peak_power(self, index: int) -> float:
        """An upper bound on a mode's power at resonance: all that the record holds there along its shape."""
        mode, signals = self.modes[index], self.signals
        segments = choose_segments(signals, mode.half_width_hz)
        segments = segments or choose_segments(signals, _COARSE_HALF_WIDTH * signals.rate_hz)
        if segments is None:
            return 0.0
        spectra = segments.spectra(self.combine(self.shapes[index]))
        away_hz = np.abs(segments.frequency_hz - mode.frequency_hz)
        return float(np.mean(np.abs(spectra[:, away_hz <= max(mode.half_width_hz / 2, away_hz.min())]) ** 2))

    def _interference(self, index: int, frequency_hz: FloatArray) -> FloatArray:
        """The highest power of each mode at these frequencies, and zero for the one that is looked for."""
        heights = [response(frequency_hz, mode.frequency_hz, mode.assumed_damping).max() for mode in self.modes]
        return np.asarray(np.multiply(self.peak_powers, heights) * (np.arange(len(heights)) != index))
