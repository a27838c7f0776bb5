"""Where a file's samples go, given those of the file before it.

A stated start can be a second off, which is hundreds of samples. So the samples themselves decide, as far as they can:

1. If the file begins by repeating the last rows of the other, it overlaps by just those.
2. If it starts about where the other ends, it follows it at once, unless the signal visibly breaks at the seam.
3. Otherwise it lies where its start says.

Starts that all lie on the sampling instants come from the sample clock itself. They are believed, so that even one
lost sample is a gap.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgemon.conditioning.seams import SEAM_ROWS, judge_seam
from edgemon.records.windows.channels import SAME_INSTANT_S, off_grid_s
from edgemon.records.windows.coverage import SLACK_S
from edgemon.records.windows.part import Part
from edgemon.records.windows.pieces import Piece
from edgemon.support.arrays import BoolArray, FloatArray

_ON_THE_INSTANT_S = 1e-4
_FASTEST_TELLING_HZ = 250
_CLOCK_ERROR = 2e-4  # of a poor crystal
_COMPARED_ROWS = 32


@dataclass(frozen=True)
class Stamps:
    """How far the stated starts of a lane can be trusted."""

    rate_hz: float
    tolerance_s: float
    are_exact: bool
    resolution_s: float

    @staticmethod
    def of(pieces: Sequence[Piece], rate_hz: float) -> "Stamps":
        # A stamp in milliseconds lies on the sampling instants by chance if those are close together.
        is_telling = rate_hz <= _FASTEST_TELLING_HZ
        limit_s = _ON_THE_INSTANT_S if round(1000 / rate_hz, 6) % 1 == 0 else SAME_INSTANT_S
        on_grid = is_telling and all(off_grid_s(*pair) < limit_s for pair in itertools.pairwise(pieces))
        is_fine = all(each.start_source == "file" for each in pieces) and any(not each.resolution_s for each in pieces)
        resolution_s = max(each.resolution_s for each in pieces)
        return Stamps(rate_hz, max(SLACK_S, resolution_s - 0.5), on_grid and is_fine, resolution_s)

    @property
    def rounding_rows(self) -> float:
        """The rounding of two starts puts them less than this far off."""
        return max(self.resolution_s * self.rate_hz, 1)

    def tolerance_rows(self, after_s: float = 0) -> int:
        return round((self.tolerance_s + _CLOCK_ERROR * after_s) * self.rate_hz)

    def stated_row(self, part: Part, other: Part) -> int:
        """Where the part lies by its start, reckoned from another that has its place."""
        return other.position + round((part.whole.start_s - other.whole.start_s) * self.rate_hz)


def row_after(candidates: Sequence[Part], part: Part, stamps: Stamps, keep_from: int) -> int | None:
    """The row at which the samples put the part, or None if they leave it to its start.

    The candidates are the parts that may come before it, the likeliest first.
    """
    seams = [seam for earlier in candidates if (seam := _Seam.between(earlier, part, stamps, keep_from))]
    rows = itertools.chain((seam.repeated_row() for seam in seams), (seam.following_row() for seam in seams))
    return next((row for row in rows if row is not None), None)


@dataclass(frozen=True)
class _Seam:
    earlier: Part
    stamps: Stamps
    stated: int  # the row of the later part, by its start
    first: int  # the row at which `before` begins
    before: FloatArray
    after: FloatArray

    @staticmethod
    def between(earlier: Part, part: Part, stamps: Stamps, keep_from: int) -> "_Seam | None":
        stated, tolerance = stamps.stated_row(part, earlier), stamps.tolerance_rows(earlier.whole.duration_s)
        first, end = stated - tolerance - SEAM_ROWS, stated + tolerance + _COMPARED_ROWS
        earlier.read_until(end, min(first, keep_from))
        part.read_until(SEAM_ROWS, 0)
        if earlier.remarks.is_ragged or part.remarks.is_ragged:
            return None
        shared = [column for column in part.columns if earlier.mask >> column & 1]
        return _Seam(earlier, stamps, stated, *earlier.rows(first, end, shared), part.rows(0, SEAM_ROWS, shared)[1])

    def is_within_tolerance(self, row: int) -> bool:
        return abs(row - self.stated) <= self.stamps.tolerance_rows(self.earlier.whole.duration_s)

    def repeated_row(self) -> int | None:
        rows = [
            self.first + at for at in _repeats(self.before, self.after) if self.is_within_tolerance(self.first + at)
        ]
        return rows[0] if len(rows) == 1 else None

    def following_row(self) -> int | None:
        end, stamps = self.earlier.end, self.stamps
        if not self.earlier.is_exhausted or self.earlier.fault or not self.is_within_tolerance(end):
            return None
        if -stamps.rounding_rows < self.stated - end <= 0:
            return end
        return None if stamps.are_exact or judge_seam(self.before, self.after) == "broken" else end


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
