"""A few signals that stand for many channels."""

from collections.abc import Sequence

import numpy as np

from edgemon.support.samples import Samples, product, rows_at

_ROWS_FOR_AXES = 4096  # spread over the record
_RANK_TOLERANCE = 1e-6  # of the largest variance; a weaker combination is mostly rounding


def principal_signals(samples: Samples, most: int, columns: Sequence[int] | slice = slice(None)) -> Samples:
    """Up to so many principal components of these columns of (samples, channels), each column counting the same.

    They are those of the changes from sample to sample, so that drift does not decide them.
    """
    rows = np.arange(0, len(samples) - 1, len(samples) // _ROWS_FOR_AXES + 1)
    pairs = rows_at(samples, np.column_stack([rows, rows + 1]).ravel())
    changes = (pairs[1::2] - pairs[::2])[:, columns].astype(float)
    level = np.maximum(np.linalg.norm(changes, axis=0), 1e-30)
    variances, axes = np.linalg.eigh(changes.T @ changes / np.outer(level, level))
    axes = axes[:, variances >= _RANK_TOLERANCE * variances[-1]][:, -most:]
    weights = np.zeros((samples.shape[1], axes.shape[1]), samples.dtype)
    weights[columns] = axes / level[:, None]
    return product(samples, weights)
