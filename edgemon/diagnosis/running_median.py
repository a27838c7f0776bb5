"""The median of each run of successive rows, by a sorting network whose steps the overlapping runs share."""

import numpy as np

from edgemon.diagnosis.robust import median_of
from edgemon.support.arrays import FloatArray


def running_median(rows: FloatArray, length: int) -> FloatArray:
    """Of each row and those before it, an even `length` in all. The first rows share that of the first run.

    A row with a NaN is skipped. The median of a run without any other row is not finite.
    """
    if len(rows) <= length:
        return np.broadcast_to(median_of(rows).astype(rows.dtype), rows.shape)
    # Skipped rows are put below and above all others by turns, which moves a run's middle by half a place at most.
    skipped = np.isnan(rows.sum(axis=1))
    filled = rows.copy()
    filled[skipped] = np.where(np.arange(skipped.sum()) % 2, np.inf, -np.inf)[:, None]
    is_odd = np.r_[0, np.cumsum(skipped) % 2]
    more_below = is_odd[length:] - is_odd[:-length]
    # Of two sorted halves, one of them reversed, the lesser of each pair make up the lower half of the whole.
    halves, half = _sorted_runs(filled, length // 2), length // 2
    pairs = [(first[:-half], second[half:]) for first, second in zip(halves, reversed(halves), strict=True)]
    below, above, each = np.minimum(*pairs[0]), np.maximum(*pairs[0]), np.empty_like(pairs[0][0])
    for pair in pairs[1:]:
        np.maximum(below, np.minimum(*pair, out=each), out=below)
        np.minimum(above, np.maximum(*pair, out=each), out=above)
    below[more_below > 0] = above[more_below > 0]
    above[more_below < 0] = below[more_below < 0]
    with np.errstate(invalid="ignore"):
        medians = (below + above) / 2
    return np.concatenate([np.repeat(medians[:1], length - 1, axis=0), medians])


def _sorted_runs(rows: FloatArray, length: int) -> list[FloatArray]:
    """The least value of each run, the second least, and so on."""
    if length == 1:
        return [rows]
    half, runs = length // 2, len(rows) - length + 1
    first = _sorted_runs(rows, half)
    second = _sorted_runs(rows, length - half) if length % 2 else first
    return _merged([each[:runs] for each in first], [each[half : half + runs] for each in second])


def _merged(first: list[FloatArray], second: list[FloatArray]) -> list[FloatArray]:
    """Batcher's odd-even merge."""
    if not (first and second):
        return first + second
    if len(first) == len(second) == 1:
        return [np.minimum(first[0], second[0]), np.maximum(first[0], second[0])]
    (least, *even), odd = _merged(first[::2], second[::2]), _merged(first[1::2], second[1::2])
    pairs = min(len(even), len(odd))
    compared = [each for at in range(pairs) for each in _merged([even[at]], [odd[at]])]
    return [least, *compared, *even[pairs:], *odd[pairs:]]
