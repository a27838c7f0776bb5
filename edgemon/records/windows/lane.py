"""The pieces that share their sampling instants, laid end to end and side by side. Only a few blocks are held."""

import statistics
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgemon.conditioning.seams import SEAM_ROWS
from edgemon.records.windows.channels import record_channels
from edgemon.records.windows.part import OpenPiece, Part, in_reading_groups
from edgemon.records.windows.pieces import Piece
from edgemon.records.windows.seams import Stamps, row_after
from edgemon.support.arrays import FloatArray
from edgemon.support.channel_names import positions

_MOST_CANDIDATES = 4
_OTHER_SAMPLES = 0.1  # of their spread; overlapping files that differ by more do not hold the same samples


class Cover(NamedTuple):
    """The rows for which a part has samples."""

    first: int
    end: int
    channels: tuple[str, ...]


class Lane:
    """Row 0 is the first sample of the first piece."""

    def __init__(self, pieces: Sequence[Piece], open_piece: OpenPiece) -> None:
        self.origin_s, self.rate_hz = pieces[0].start_s, statistics.median_low(each.rate_hz for each in pieces)
        self.channels = record_channels(pieces)
        self.parts: list[Part] = []  # that have been given their place
        self.conflicts: dict[str, str] = {}  # the path of a file, by that of one which has other samples for its time
        self._open_piece, self._stamps = open_piece, Stamps.of(pieces, self.rate_hz)
        self._waiting = deque(map(self._part, in_reading_groups(pieces)))
        self._active: list[Part] = []

    def read(self, first: int, end: int) -> tuple[FloatArray, list[Cover]]:
        """These rows, with NaN where no file has them. `first` must not fall from call to call."""
        self._read_parts(first, end)
        found = [(part, row, block) for part in self._active for row, block in part.blocks(first, end)]
        dtype = np.result_type(np.float32, *(block.dtype for _, _, block in found))
        samples = np.full((end - first, len(self.channels)), np.nan, dtype)
        for at, (part, row, block) in enumerate(found):
            columns, rows = _as_index(part.columns), slice(row - first, row - first + len(block))
            earlier = (each for each, _, _ in found[:at] if each is not part and each.mask & part.mask)
            if overlapped := next(
                (each for each in earlier if each.end > row and each.position < row + len(block)), None
            ):
                present = samples[rows, columns]
                if _differ(present, block):
                    self.conflicts[part.whole.path] = overlapped.whole.path
                block = np.where(np.isnan(present), block, present)
            samples[rows, columns] = block
        covers = [Cover(row, row + len(block), part.whole.channels) for part, row, block in found]
        for part in [each for each in self._active if each.is_exhausted and each.end <= first]:
            self._active.remove(part)
            part.release()
        return samples, covers

    def close(self) -> None:
        for part in [*self._active, *self._waiting]:
            part.release()

    def _part(self, pieces: Sequence[Piece]) -> Part:
        return Part(pieces, positions(self.channels, pieces[0].channels).tolist(), self._open_piece)

    def _read_parts(self, first: int, end: int) -> None:
        """A part gets its place well before its rows are due, while those of the one before it are still held."""
        margin = 3 * self._stamps.tolerance_rows() + SEAM_ROWS
        while self._waiting and self._expected_row(self._waiting[0]) < end + margin:
            together = [self._waiting.popleft()]
            while self._waiting and self._waiting[0].whole.start_s == together[0].whole.start_s:
                together.append(self._waiting.popleft())
            self._place(together, first)
        for part in self._active:  # which grows while it is gone through
            part.read_until(end, first)
            if part.fault and len(part.pieces) > 1:
                self._resume_after_fault(part)

    def _expected_row(self, part: Part) -> int:
        return self._stamps.stated_row(part, self.parts[-1]) if self.parts else 0

    def _place(self, together: list[Part], keep_from: int) -> None:
        """Places parts that state the same start. Those that the samples do not place begin with one that they do."""
        before = [self._predecessors(part) for part in together]
        rows = [row_after(each, part, self._stamps, keep_from) for each, part in zip(before, together, strict=True)]
        by_start = next((self._stamps.stated_row(together[0], each[0]) for each in before if each), None)
        common = max((row for row in rows if row is not None), default=by_start)
        common = self._expected_row(together[0]) if common is None else common
        for part, row in zip(together, rows, strict=True):
            # One that would lie further before the others than rounding explains follows a file that fell short.
            part.position = common if row is None or common - row >= self._stamps.rounding_rows else row
        self.parts += together
        self._active += together

    def _predecessors(self, part: Part) -> list[Part]:
        """Of the parts with some of the same channels, those that end nearest to its start."""
        sharing = [each for each in self._active if each.mask & part.mask]
        return sorted(sharing, key=lambda each: abs(each.whole.span.until_s - part.whole.start_s))[:_MOST_CANDIDATES]

    def _resume_after_fault(self, failed: Part) -> None:
        """The pieces that were not read in full are tried one by one, so that only the faulty one is lost."""
        pieces, failed.pieces, failed.fault = failed.pieces, [], None
        for part in (self._part([piece]) for piece in pieces):
            part.position = self._stamps.stated_row(part, failed)
            if part.position + part.whole.duration_s * self.rate_hz > failed.end:
                self.parts.insert(0, part)
                self._active.append(part)


def _as_index(columns: list[int]) -> slice | list[int]:
    """A slice is much the faster."""
    is_run = columns == list(range(columns[0], columns[0] + len(columns)))
    return slice(columns[0], columns[0] + len(columns)) if is_run else columns


def _differ(one: FloatArray, other: FloatArray) -> bool:
    both = np.isfinite(one) & np.isfinite(other)
    if both.sum(axis=0).max() < SEAM_ROWS:
        return False
    channel = both.sum(axis=0).argmax()
    one, other = one[both[:, channel], channel].astype(float), other[both[:, channel], channel].astype(float)
    return bool(np.median(np.abs(one - other)) > _OTHER_SAMPLES * np.median(np.abs(one - np.median(one))))
