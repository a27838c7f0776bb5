"""Removal of offsets, and of drift by a least-squares line or cubic B-spline."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from edgemon.support.arrays import FloatArray
from edgemon.support.executors import IN_TURN
from edgemon.support.samples import Samples, steps

TrendKind: TypeAlias = Literal["line", "spline"]

_OPENING_ROWS = 255  # their median is the offset, so that a few wrong first samples do not set it
_KNOT_SPACING_S = 60  # the spline then takes what is slower than about 0.01 Hz
_CLOSEST_KNOTS = 256  # samples; in a very slow record, closer knots would take the vibration too
_INTERVALS_PER_STEP = 16  # at most; each adds a basis function, which is zero in most of the step
# Takes powers of the position between two knots to the four cubic B-splines that are not zero there.
_CUBIC_B_SPLINES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class _Piece(NamedTuple):
    """The basis functions of the trend that are not zero in a stretch of the record."""

    functions: slice
    basis: FloatArray  # (rows, functions): their values


def remove_offset(blocks: Iterable[FloatArray]) -> Iterator[FloatArray]:
    """Yield float32 copies of the blocks, less each channel's opening level, so that precision goes to vibration."""
    offset = None
    for block in blocks:
        if offset is None:
            opening = np.sort(block[:_OPENING_ROWS], axis=0)
            offset = np.nan_to_num(opening[len(opening) // 2], posinf=0, neginf=0)
        with np.errstate(over="ignore"):  # what overflows is then a missing sample
            centred = (block - offset).astype(np.float32, order="C", copy=False)
        yield centred


def remove_trend(samples: Samples, rate_hz: float, kind: TrendKind, pool: Executor, scale: float) -> None:
    """Subtract each channel's trend from (samples, channels), and divide what is left by `scale`, in place."""
    if kind == "line":
        remove_line(samples, pool, scale)
    else:
        remove_drift(samples, _knot_spacing(rate_hz), pool, scale)


def lowest_clean_hz(rate_hz: float, kind: TrendKind) -> float:
    """What a spline leaves of a drift oscillates at about the rate of its knots, up to 1.5 times that."""
    return 0.0 if kind == "line" else 1.5 * rate_hz / _knot_spacing(rate_hz)


def _knot_spacing(rate_hz: float) -> int:
    return max(round(_KNOT_SPACING_S * rate_hz), _CLOSEST_KNOTS)


def remove_line(samples: Samples, pool: Executor = IN_TURN, scale: float = 1) -> None:
    """Subtract each channel's least-squares line, in place."""

    def piece(rows: slice) -> _Piece:
        ramp = 2 * np.arange(rows.start, rows.stop) / len(samples) - 1
        return _Piece(slice(0, 2), np.stack([np.ones_like(ramp), ramp], axis=1))

    _subtract_fit(samples, steps(samples), piece, 2, pool, scale)


def remove_drift(samples: Samples, knot_spacing: int, pool: Executor = IN_TURN, scale: float = 1) -> None:
    """Subtract each channel's least-squares cubic spline, in place, with knots about so many samples apart."""
    intervals = max(1, len(samples) // knot_spacing)
    knots = np.linspace(0, len(samples), intervals + 1)
    edges = np.round(knots).astype(int)

    def piece(rows: slice) -> _Piece:
        first, last = np.searchsorted(edges, [rows.start, rows.stop - 1], side="right") - 1
        basis = np.zeros((last - first + 4, rows.stop - rows.start))
        for interval in range(first, last + 1):
            start, stop = max(edges[interval], rows.start), min(edges[interval + 1], rows.stop)
            position = (np.arange(start, stop) - knots[interval]) / knots[1]
            powers = np.array([np.ones(stop - start), position, position**2, position**2 * position])
            basis[interval - first :][:4, start - rows.start : stop - rows.start] = _CUBIC_B_SPLINES.T @ powers
        return _Piece(slice(first, last + 4), basis.T)

    length = min(steps(samples)[0].stop, _INTERVALS_PER_STEP * knot_spacing)
    stretches = [slice(start, min(start + length, len(samples))) for start in range(0, len(samples), length)]
    _subtract_fit(samples, stretches, piece, intervals + 3, pool, scale)


def _subtract_fit(
    samples: Samples, stretches: list[slice], piece: Callable[[slice], _Piece], count: int, pool: Executor, scale: float
) -> None:
    """Fit `count` basis functions to each channel by the normal equations, and subtract the fit."""

    def equations(rows: slice) -> tuple[slice, FloatArray, FloatArray]:
        functions, basis = piece(rows)
        return functions, basis.T @ basis, basis.T @ samples[rows]

    bands, right_side = np.zeros((count, 4)), np.zeros((count, samples.shape[1]))
    for functions, normal, products in pool.map(equations, stretches):
        right_side[functions] += products
        for offset in range(min(4, len(normal))):
            bands[functions.start : functions.stop - offset, offset] += normal.diagonal(offset)
    coefficients = _solve_banded(bands, right_side).astype(samples.dtype)

    def subtract(rows: slice) -> None:
        functions, basis = piece(rows)
        block = samples[rows]
        block -= basis.astype(samples.dtype) @ coefficients[functions]
        block *= 1 / scale
        samples[rows] = block

    list(pool.map(subtract, stretches))


def _solve_banded(bands: FloatArray, right_side: FloatArray) -> FloatArray:
    """Gaussian elimination, in place, for the positive definite matrix whose entry (i, i + k) is `bands[i, k]`."""
    count, width = bands.shape
    for row in range(count):
        for offset in range(1, min(width, count - row)):
            factor = bands[row, offset] / bands[row, 0]
            bands[row + offset, :-offset] -= factor * bands[row, offset:]
            right_side[row + offset] -= factor * right_side[row]
    for row in reversed(range(count)):
        later = right_side[row + 1 : row + width]
        right_side[row] = (right_side[row] - bands[row, 1 : 1 + len(later)] @ later) / bands[row, 0]
    return right_side
