"""Ranges of a file's bytes that a library can read as a file of its own."""

import bisect
import io
import itertools
import os
from collections.abc import Sequence
from typing import Any, BinaryIO, NamedTuple


class ByteRange(NamedTuple):
    start: int
    size: int


class SplicedFile(io.RawIOBase):
    """Ranges of a file and other bytes, one after another. What lies beyond the end of the file reads as zeros."""

    def __init__(self, file: BinaryIO, parts: Sequence[bytes | ByteRange]) -> None:
        self._descriptor, self._parts = file.fileno(), parts
        self._starts = [0, *itertools.accumulate(len(each) if isinstance(each, bytes) else each.size for each in parts)]
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._starts[-1]}[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view, done = memoryview(buffer).cast("B"), 0
        while done < len(view) and 0 <= self._position < self._starts[-1]:
            at = bisect.bisect_right(self._starts, self._position) - 1
            part, skipped = self._parts[at], self._position - self._starts[at]
            target = view[done : done + self._starts[at + 1] - self._position]
            if isinstance(part, bytes):
                target[:] = part[skipped : skipped + len(target)]
            else:
                self._fill(target, part.start + skipped)
            done, self._position = done + len(target), self._position + len(target)
        return done

    def _fill(self, view: memoryview, offset: int) -> None:
        done = 0
        while done < len(view) and (count := os.preadv(self._descriptor, [view[done:]], offset + done)):
            done += count
        view[done:] = bytes(len(view) - done)


class FileSlice(SplicedFile):
    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        super().__init__(file, [ByteRange(start, max(size, 0))])


def file_size(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size
