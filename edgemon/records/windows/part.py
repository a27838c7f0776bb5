"""Successive pieces of one file while they are being read."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from edgemon.errors import RecordError, SetbackError
from edgemon.records.record import Remarks
from edgemon.records.windows.coverage import SLACK_S
from edgemon.records.windows.pieces import Piece
from edgemon.support.arrays import FloatArray

# Opens a piece, and gives its remarks and its blocks: with the piece's channels, in the record's unit.
OpenPiece: TypeAlias = Callable[[Piece], AbstractContextManager[tuple[Remarks, Iterator[FloatArray]]]]


class Part:
    """Rows are counted as in the lane, once the part has its `position` there."""

    def __init__(self, pieces: Sequence[Piece], columns: Sequence[int], open_piece: OpenPiece) -> None:
        self.pieces, self.columns = pieces, list(columns)  # the latter in the lane
        self.mask = sum(1 << column for column in columns)
        self.whole = replace(pieces[0], duration_s=pieces[-1].span.until_s - pieces[0].start_s)
        for piece in pieces[1:]:
            self.whole = replace(self.whole, excerpt=self.whole.excerpt.extended(piece.excerpt) or piece.excerpt)
        self.position = self.rows_read = 0
        self.remarks = Remarks()
        self.fault: RecordError | None = None
        self.is_exhausted = False
        self._open_piece, self._stack = open_piece, ExitStack()
        self._blocks: Iterator[FloatArray] | None = None
        self._held: list[FloatArray] = []  # the last rows that were read

    @property
    def end(self) -> int:
        """Of what has been read so far."""
        return self.position + self.rows_read

    def read_until(self, end: int, keep_from: int) -> None:
        """Reads on, and lets go of the blocks before `keep_from`. A fault of the file ends the part."""
        while True:
            while self._held and self.end - sum(map(len, self._held[1:])) <= keep_from:
                del self._held[0]
            if self.end >= end or self.is_exhausted:
                return
            try:
                if self._blocks is None:
                    self.remarks, self._blocks = self._stack.enter_context(self._open_piece(self.whole))
                block = next(self._blocks, None)
            except SetbackError:
                raise
            except RecordError as error:
                self.fault, block = error, None
            if block is None:
                self.close()
            else:
                self._held.append(block)
                self.rows_read += len(block)

    def blocks(self, first: int, end: int) -> Iterator[tuple[int, FloatArray]]:
        """What is held of these rows, each block with its first row."""
        row = self.end - sum(map(len, self._held))
        for block in self._held:
            if len(part := block[max(first - row, 0) : max(end - row, 0)]):
                yield max(row, first), part
            row += len(block)

    def rows(self, first: int, end: int, columns: Sequence[int]) -> tuple[int, FloatArray]:
        """As `blocks`, but in one array and of these columns of the lane."""
        position = {column: at for at, column in enumerate(self.columns)}
        own = [position[column] for column in columns]
        blocks = list(self.blocks(first, end)) or [(first, np.empty((0, len(self.columns))))]
        return blocks[0][0], np.concatenate([block[:, own] for _, block in blocks])

    def close(self) -> None:
        self.is_exhausted, self._blocks = True, None
        self._stack.close()

    def release(self) -> None:
        self.close()
        self._held = []


def in_reading_groups(pieces: Sequence[Piece]) -> list[list[Piece]]:
    """Groups the pieces that can be read in one go, so that their file is opened once."""
    groups: list[list[Piece]] = []
    latest: dict[str, list[Piece]] = {}
    for piece in pieces:
        group = latest.get(piece.path)
        if (
            group
            and group[-1].excerpt.extended(piece.excerpt)
            and abs(piece.start_s - group[-1].span.until_s) < SLACK_S
        ):
            group.append(piece)
        else:
            latest[piece.path] = [piece]
            groups.append(latest[piece.path])
    return groups
