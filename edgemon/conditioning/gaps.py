"""Cutting gaps and glitches out of the resampled record. The samples stay in their place, but are marked unusable."""

import math

import numpy as np

from edgemon.conditioning.faults import Faults
from edgemon.conditioning.signals import runs
from edgemon.support.arrays import BoolArray
from edgemon.support.samples import Samples, steps

_GAP_REACH = 8  # resampled samples to either side; a gap was bridged before filtering, so it disturbs only a few
_ROWS_PER_STEP = 2048  # bounds the memory of bridging a long gap


def usable_samples(faults: Faults, count: int, samples_per_window: float, filter_reach: int) -> BoolArray:
    """Mark which of `count` resampled samples no faulty window of the raw record has disturbed.

    The filter loses `filter_reach` resampled samples at each end of the record, and spreads a wrong value as far.
    """
    usable = np.ones(count + 2 * filter_reach, bool)
    for windows, reach in ((faults.gaps, _GAP_REACH), (faults.corrupt, filter_reach + 1)):
        for first, last in runs(windows):
            stop = math.ceil(last * samples_per_window) + reach if last < len(windows) else None
            usable[max(math.ceil(first * samples_per_window) - reach, 0) : stop] = False
    return usable[filter_reach : filter_reach + count]


def bridge_gaps(samples: Samples, usable: BoolArray) -> None:
    """Replace the unusable rows of (samples, channels) by straight lines, so that they do not bend the trend."""
    for start, stop in runs(~usable):
        before, after = start - 1 if start else stop, stop if stop < len(samples) else start - 1
        first, last = (samples[row : row + 1].astype(float) for row in (before, after))
        for row in range(start, stop, _ROWS_PER_STEP):
            rows = np.arange(row, min(row + _ROWS_PER_STEP, stop))
            samples[row : row + len(rows)] = first + (last - first) * (
                (rows[:, None] - before) / max(after - before, 1)
            )


def clear_gaps(samples: Samples, usable: BoolArray) -> None:
    """Set the unusable rows to zero."""
    for rows in steps(samples):
        if not usable[rows].all():
            samples[rows] = np.where(usable[rows, None], samples[rows], 0)
