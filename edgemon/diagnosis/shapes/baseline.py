"""The baseline of the shapes: what they should be in the conditions of each record, and how far they may stray.

Each entry of each shape is regressed on three things:

- The common shift of the frequencies. It is the structure's own thermometer, which neither lags nor fails.
- The time of day, for sunshine and traffic.
- The time of year, once the period covers most of one.

The scatter of a window's mean is that of its records, plus the sample covariance of the healthy windows' means. The
second holds whatever moves several shapes together for days, such as a clear sky or a weekend.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgemon.diagnosis.climate import DAY_S, YEAR_S
from edgemon.diagnosis.robust import median_of
from edgemon.diagnosis.shapes.scatter import ShapeScatter, learn_scatter
from edgemon.diagnosis.shapes.series import ShapeSeries, departures, typical_shapes
from edgemon.support.arrays import BoolArray, FloatArray, IntArray

_FEWEST_MODES, _FEWEST_CHANNELS = 2, 3
_FEWEST_FINDS = 8  # of a mode; a scatter cannot be told from fewer
_LEAST_FOUND_SHARE = 0.2  # of the records; a mode that is found less often is missing from most windows
_LEAST_CHANNEL_SHARE = 0.5  # of the records, in which a channel must have a value
_RECORDS_A_TERM = 12  # with fewer, a regression adds more noise than it removes
_SEASONS_AFTER_S = 0.8 * YEAR_S
_USUAL_SHIFT = 0.01  # of the frequencies; it scales that term
_LONGEST_WINDOW_S = DAY_S  # a whole day cancels the sun's cycle
_GAIN_DEVIATION = 0.1
_MOST_WINDOWS = 48  # whose means are kept


@dataclass(frozen=True)
class ShapeBaseline:
    """Its modes and channels are those of the series that `used_modes` and `used_channels` mark."""

    used_modes: BoolArray
    used_channels: BoolArray
    frequency_hz: FloatArray
    centre: FloatArray  # (modes, channels), at unit length
    scatter: ShapeScatter
    coefficients: FloatArray  # (terms, modes, channels), whitened
    coefficient_covariance: FloatArray  # (modes, terms, terms)
    window_s: float
    window_means: FloatArray  # (windows, modes, channels), whitened
    usual_weights: FloatArray  # of a window, for each mode
    shift_coefficients: FloatArray  # (terms, modes): the same regression, for ln(frequency)
    shift_variance: FloatArray  # of a window's mean about it, for each mode
    inflation: float = 1.0  # of a window's variance, as records that were not learnt from show it

    @cached_property
    def gain_patterns(self) -> FloatArray:
        """(channels, modes, channels): what an error of each channel's gain does to the shapes, whitened."""
        return np.ascontiguousarray(_GAIN_DEVIATION * np.moveaxis(self.scatter.whitening * self.centre[:, None], 2, 0))

    def residuals(self, series: ShapeSeries) -> "ShapeResiduals":
        shapes = series.shapes if self.used_modes.all() else series.shapes[:, self.used_modes]
        shapes = shapes if self.used_channels.all() else shapes.compress(self.used_channels, axis=2)
        away = departures(shapes, self.centre.astype(shapes.dtype))
        shifts = np.log(series.frequency_hz[:, self.used_modes] / self.frequency_hz)
        terms = _terms(series.times_s, shifts)[:, : len(self.coefficients)]
        whitened = self.scatter.whiten(self.scatter.completed(away))
        for mode in range(len(self.centre)):
            whitened[:, mode] -= terms.astype(whitened.dtype) @ self.coefficients[:, mode].astype(whitened.dtype)
        weights = self.scatter.running_weights(whitened)
        has_channel = np.asarray(np.isfinite(away).any(axis=1))
        shifts = np.nan_to_num(shifts - terms @ self.shift_coefficients)
        whitened[weights == 0] = 0
        return ShapeResiduals(series.times_s, whitened, weights, shifts, terms, has_channel)


@dataclass(frozen=True)
class MeanShapes:
    """The weighted mean of some records' residuals."""

    values: FloatArray  # (modes, channels), whitened
    weights: FloatArray  # for each mode, their sum
    shifts: FloatArray  # of ln(frequency)
    terms: FloatArray  # of the regression
    has_channel: FloatArray  # the share of the records that had each
    records: int


@dataclass(frozen=True)
class ShapeResiduals:
    """Measured less expected shapes."""

    times_s: FloatArray
    values: FloatArray  # (records, modes, channels), whitened
    weights: FloatArray  # (records, modes); 0 for a missed mode
    shifts: FloatArray  # (records, modes): measured less expected ln(frequency)
    terms: FloatArray  # (records, terms)
    has_channel: BoolArray  # (records, channels)

    def mean(self, from_s: float, until_s: float) -> MeanShapes | None:
        """Of the records after `from_s`, up to and including `until_s`. None if they have no shape."""
        return self.means(np.array([from_s]), np.array([until_s]))[0]

    def means(self, from_s: FloatArray, until_s: FloatArray) -> list[MeanShapes | None]:
        """`mean` for each of several periods, which should lie close together."""
        firsts, ends = np.searchsorted(self.times_s, [from_s, until_s], side="right")
        rows = slice(firsts.min(), ends.max())
        numbers, weights = np.arange(rows.start, rows.stop), self.weights[rows]
        members = ((numbers >= firsts[:, None]) & (numbers < ends[:, None]) & weights.any(axis=1)).astype(float)
        counts, totals = members.sum(axis=1), members @ weights
        divisors = np.maximum(totals, 1e-30)
        own = self.values[rows].swapaxes(0, 1)
        shares = members.astype(own.dtype) * np.ascontiguousarray(weights.T, own.dtype)[:, None]
        values = np.divide((shares @ own).swapaxes(0, 1), divisors[:, :, None], order="C")
        shifts = members @ (weights * self.shifts[rows]) / divisors
        terms = members * weights.sum(axis=1) @ self.terms[rows] / divisors.sum(axis=1, keepdims=True)
        has_channel = members @ self.has_channel[rows] / np.maximum(counts, 1)[:, None]
        return [
            MeanShapes(values[at], totals[at], shifts[at], terms[at], has_channel[at], int(count)) if count else None
            for at, count in enumerate(counts)
        ]


def learn_shape_baseline(series: ShapeSeries, references: FloatArray, window_s: float) -> ShapeBaseline | None:
    """None if too few modes or channels have shapes. `references` gives their signs, and `window_s` is the chart's."""
    window_s = min(window_s, _LONGEST_WINDOW_S)
    known = np.isfinite(departures(series.shapes, references.astype(series.shapes.dtype)))
    found = np.asarray(known.any(axis=2))
    used_modes = found.sum(axis=0) >= max(_FEWEST_FINDS, _LEAST_FOUND_SHARE * found.any(axis=1).sum())
    used_channels = np.all(
        known[:, used_modes].sum(axis=0) > _LEAST_CHANNEL_SHARE * found[:, used_modes].sum(axis=0)[:, None], axis=0
    )
    if used_modes.sum() < _FEWEST_MODES or used_channels.sum() < _FEWEST_CHANNELS:
        return None
    series = series.rows(np.flatnonzero(found[:, used_modes].any(axis=1)))
    shapes = series.shapes[:, used_modes][:, :, used_channels]
    centre = typical_shapes(shapes, references[used_modes][:, used_channels]).astype(float)
    frequency_hz = median_of(series.frequency_hz[:, used_modes])
    shifts = np.log(series.frequency_hz[:, used_modes] / frequency_hz)
    terms = _terms(series.times_s, shifts)[:, : _term_count(series.times_s)]
    away = departures(shapes, centre.astype(shapes.dtype))

    def fitted(rows: BoolArray) -> ShapeBaseline:
        scatter = ShapeScatter(learn_scatter(away[rows], centre, frequency_hz).columns(slice(None)).astype(float))
        whitened = scatter.whiten(scatter.completed(away[rows]))
        values = np.concatenate([whitened, shifts[rows, :, None]], axis=2)
        coefficients, covariance = _regression(terms[rows], values, scatter.weights(whitened))
        return ShapeBaseline(
            used_modes,
            used_channels,
            frequency_hz,
            centre,
            scatter,
            coefficients=coefficients[:, :, :-1],
            coefficient_covariance=covariance,
            window_s=window_s,
            window_means=np.empty(0),
            usual_weights=np.empty(0),
            shift_coefficients=coefficients[:, :, -1],
            shift_variance=np.empty(0),
        )

    windows = np.unique((series.times_s - series.times_s[0]) // window_s, return_inverse=True)[1]
    # A scatter fits the records that it was learnt from too well, so each half of the windows tries the other's.
    ratios = [
        np.sum(mean.weights @ mean.values**2) / (np.count_nonzero(mean.weights) * half.scatter.freedoms)
        for parity in (0, 1)
        if (windows % 2 != parity).sum() >= _FEWEST_FINDS // 2
        for half in [fitted(windows % 2 != parity)]
        for mean in _window_means(half, series, windows, windows % 2 == parity)
    ]
    whole = fitted(np.ones(len(windows), bool))
    means = _window_means(whole, series, windows, np.ones(len(windows), bool))
    return replace(
        whole,
        window_means=np.array([mean.values for mean in means]),
        usual_weights=np.median([mean.weights for mean in means], axis=0),
        shift_variance=np.mean([mean.shifts**2 for mean in means], axis=0),
        inflation=max(float(np.median(ratios)), 1) if ratios else 1.0,
    )


def _term_count(times_s: FloatArray) -> int:
    """Each group of terms joins once there are enough records for it."""
    count, span_s = len(times_s), times_s[-1] - times_s[0]
    allowed = [1, 2, 4, 6] if span_s >= _SEASONS_AFTER_S else [1, 2, 4]
    return max(each for each in allowed if each == 1 or count >= _RECORDS_A_TERM * each)


def _terms(times_s: FloatArray, shifts: FloatArray) -> FloatArray:
    shift = np.nan_to_num(median_of(shifts.T)) / _USUAL_SHIFT
    day, year = 2 * np.pi * times_s / DAY_S, 2 * np.pi * times_s / YEAR_S
    return np.column_stack([np.ones(len(times_s)), shift, np.cos(day), np.sin(day), np.cos(year), np.sin(year)])


def _regression(terms: FloatArray, values: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Weighted least squares with a unit ridge, which holds a term that the records do not vary."""
    covariance = np.linalg.inv(np.einsum("rm,rs,rt->mst", weights, terms, terms) + np.eye(terms.shape[1]))
    moments = np.einsum("rmt,rmc->mtc", weights[:, :, None] * terms[:, None], np.nan_to_num(values), optimize=True)
    return (covariance @ moments).swapaxes(0, 1), covariance


def _window_means(baseline: ShapeBaseline, series: ShapeSeries, windows: IntArray, rows: BoolArray) -> list[MeanShapes]:
    """The means of at most `_MOST_WINDOWS` of the windows in these rows, spread evenly."""
    numbers = np.unique(windows[rows])
    chosen = (
        numbers[np.unique(np.linspace(0, len(numbers) - 1, _MOST_WINDOWS).round().astype(int))] if rows.any() else []
    )
    residuals = baseline.residuals(series.rows(np.isin(windows, chosen)))
    times_s = [series.times_s[windows == number] for number in chosen]
    return [mean for each in times_s if (mean := residuals.mean(each[0] - 0.5, each[-1]))]
