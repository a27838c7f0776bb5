"""Where a file's samples go, given those of the file before it.

A stated start can be a second off, which is hundreds of samples. So the samples themselves decide, as far as they can:

1. If the file begins by repeating the last rows of the other, it overlaps by just those.
2. If it starts about where the other ends, it follows it at once, unless the signal visibly breaks at the seam.
3. Otherwise it lies where its start says.

Starts that all lie on the sampling instants come from the sample clock itself. They are believed, unless the signal
visibly runs on across a small step.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgemon.conditioning.seams import SEAM_ROWS, judge_seam
from edgemon.records.windows.channels import off_grid_s
from edgemon.records.windows.coverage import SLACK_S
from edgemon.records.windows.part import Part
from edgemon.records.windows.pieces import Piece
from edgemon.support.arrays import BoolArray, FloatArray

_SMALL_STEP_S = 0.05
_ON_THE_INSTANT = 0.15  # of the sample period
_CLOCK_ERROR = 2e-4  # of a poor crystal
_COMPARED_ROWS = 32


@dataclass(frozen=True)
class Stamps:
    """How far the stated starts of a lane can be trusted."""

    rate_hz: float
    tolerance_s: float
    are_exact: bool

    @staticmethod
    def of(pieces: Sequence[Piece], rate_hz: float) -> "Stamps":
        on_grid = all(off_grid_s(*pair) * rate_hz < _ON_THE_INSTANT for pair in itertools.pairwise(pieces))
        is_fine = all(each.start_source == "file" for each in pieces) and any(not each.resolution_s for each in pieces)
        tolerance_s = max(SLACK_S, *(each.resolution_s - 0.5 for each in pieces))
        return Stamps(rate_hz, tolerance_s, on_grid and is_fine)

    def tolerance_rows(self, after_s: float = 0) -> int:
        return round((self.tolerance_s + _CLOCK_ERROR * after_s) * self.rate_hz)

    def stated_row(self, part: Part, other: Part) -> int:
        """Where the part lies by its start, reckoned from another that has its place."""
        return other.position + round((part.whole.start_s - other.whole.start_s) * self.rate_hz)


def row_after(earlier: Part, part: Part, stamps: Stamps, keep_from: int) -> int | None:
    """The row at which the samples put the part, or None if they leave it to its start."""
    stated, tolerance = stamps.stated_row(part, earlier), stamps.tolerance_rows(earlier.whole.duration_s)
    first, end = stated - tolerance - SEAM_ROWS, stated + tolerance + _COMPARED_ROWS
    earlier.read_until(end, min(first, keep_from))
    part.read_until(SEAM_ROWS, 0)
    if earlier.remarks.is_ragged or part.remarks.is_ragged:
        return None
    shared = [column for column in part.columns if earlier.mask >> column & 1]
    (first, before), (_, after) = earlier.rows(first, end, shared), part.rows(0, SEAM_ROWS, shared)
    repeats = [first + at for at in _repeats(before, after) if abs(first + at - stated) <= tolerance]
    if len(repeats) == 1:
        return repeats[0]
    late = stated - earlier.end
    if not earlier.is_exhausted or earlier.fault or abs(late) > tolerance:
        return None
    if late == 0:
        return stated
    if stamps.are_exact:
        follows = abs(late) <= _SMALL_STEP_S * stamps.rate_hz and judge_seam(before, after) == "smooth"
    else:
        follows = judge_seam(before, after) != "broken"
    return earlier.end if follows else None


def _repeats(before: FloatArray, after: FloatArray) -> list[int]:
    """The rows of `before` from which on `after` repeats it.

    A quiet, coarse signal has the same row again and again, so the repeated rows must be unlike all others.
    """
    if not len(after) or not len(before):
        return []
    scale = 1e-5 * np.nan_to_num(np.ptp(after, axis=0)) + 2e-7 * np.abs(np.nan_to_num(after[0]))  # for rounded copies

    def same(one: FloatArray, other: FloatArray) -> BoolArray:
        return np.asarray(np.all((np.abs(one - other) <= scale) | (np.isnan(one) & np.isnan(other)), axis=-1))

    with np.errstate(invalid="ignore", over="ignore"):
        candidates = np.flatnonzero(same(before, after[0])).tolist()
        found = []
        for at in candidates:
            count = min(len(before) - at, len(after), _COMPARED_ROWS)
            is_telling = count == _COMPARED_ROWS or (len(candidates) == 1 and not same(after[1:], after[0]).any())
            if is_telling and same(before[at : at + count], after[:count]).all():
                found.append(at)
        return found
