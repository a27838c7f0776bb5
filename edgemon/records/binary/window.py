"""A part of a file, as a file of its own."""

import io
import os
from typing import Any, BinaryIO


class Window(io.RawIOBase):
    """`size` bytes from `start`. Those beyond the end of the file read as zeros, like space never written."""

    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        self._descriptor, self._start, self._size = file.fileno(), start, size
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")[: max(self._size - self._position, 0)]
        done = 0
        while done < len(view) and (
            count := os.preadv(self._descriptor, [view[done:]], self._start + self._position + done)
        ):
            done += count
        view[done:] = bytes(len(view) - done)
        self._position += len(view)
        return len(view)


def size_of(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size
