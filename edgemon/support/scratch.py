"""Scratch files for the long arrays of an analysis. They have no name, so they vanish however the process ends."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from edgemon.errors import SetbackError
from edgemon.support.arrays import FloatArray
from edgemon.support.samples import StoredArray

MEMORY_BYTES = 64_000_000  # for all arrays of an analysis together; what does not fit goes to files
RESERVE_BYTES = 500_000_000  # that stay free on the disk, for the logger and the database
_LONGEST_GROWTH_BYTES = 10_000_000  # in memory; an array that has grown so far will most likely outgrow it
_GROWTH_BYTES = 10_000_000  # of a file, after which the disk's free room is looked at again
_VALUE_BYTES = StoredArray.dtype.itemsize
_HELD_IN_MEMORY = ("tmpfs", "ramfs")
_MOUNTS = Path("/proc/self/mountinfo")


def scratch_folder(needed_bytes: int = 0) -> str | None:
    """The first of the usual folders that can be written, is on a disk, and has so much room beyond the reserve."""
    of_service = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    for folder in filter(None, [os.environ.get("TMPDIR"), "/var/tmp", "/tmp", of_service]):
        with suppress(OSError):
            if os.access(folder, os.W_OK | os.X_OK) and _is_on_disk(folder) and _has_room(folder, needed_bytes):
                return folder
    return None


def _is_on_disk(folder: str) -> bool:
    device = Path(folder).stat().st_dev
    number = f"{os.major(device)}:{os.minor(device)}"
    mounts = [line.split() for line in _MOUNTS.read_text(errors="replace").splitlines()] if _MOUNTS.exists() else []
    return not any(fields[2] == number and fields[fields.index("-") + 1] in _HELD_IN_MEMORY for fields in mounts)


def _has_room(place: str | int, needed_bytes: int) -> bool:
    status = os.statvfs(place)
    return status.f_bavail * status.f_frsize >= needed_bytes + RESERVE_BYTES


class Scratch:
    """Keeps the arrays of one analysis: in files, unless they are small or no disk has room."""

    def __init__(self) -> None:
        self.lacked_room = False
        self._arrays: weakref.WeakSet[_ScratchArray] = weakref.WeakSet()
        self._lock = threading.Lock()

    def empty(self, rows: int, columns: int) -> StoredArray:
        array = _ScratchArray(self, rows, columns)
        with self._lock:
            self._arrays.add(array)
        return array

    def file_for(self, size_bytes: int, *, is_growing: bool = False) -> "_ScratchFile | None":
        """A file for an array that needs so much more room, unless it is to stay in memory."""
        with self._lock:
            fits = size_bytes + sum(array.held_bytes for array in self._arrays) <= MEMORY_BYTES or not size_bytes
        if fits and not (is_growing and size_bytes > _LONGEST_GROWTH_BYTES):
            return None
        if not self.lacked_room and (folder := scratch_folder(size_bytes)):
            with suppress(OSError):
                return _ScratchFile(folder)
        self.lacked_room |= not fits
        return None


class _ScratchFile:
    def __init__(self, folder: str) -> None:
        self._folder, self._room_bytes = folder, 0
        with tempfile.TemporaryFile(dir=folder, prefix="edgemon-") as file:
            self.descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, self.descriptor)

    def can_grow(self, added_bytes: int) -> bool:
        if added_bytes > self._room_bytes:
            with self._explained("write"):
                if not _has_room(self.descriptor, added_bytes + _GROWTH_BYTES):
                    return False
            self._room_bytes = added_bytes + _GROWTH_BYTES
        self._room_bytes -= added_bytes
        return True

    def read(self, first: int, shape: tuple[int, int]) -> FloatArray:
        """`first` counts values. A memory map is not used, as its pages would count as the process's memory."""
        values = np.empty(shape, StoredArray.dtype)
        left, offset = values.reshape(-1).view(np.uint8), first * _VALUE_BYTES
        with self._explained("read"):
            while len(left):
                if not (count := os.preadv(self.descriptor, [left.data], offset)):
                    raise EOFError("a scratch file was read beyond what has been written")
                left, offset = left[count:], offset + count
        return values

    def write(self, firsts: Iterable[int], runs: Iterable[FloatArray]) -> None:
        with self._explained("write"):
            for first, values in zip(firsts, runs, strict=True):
                left, offset = values.reshape(-1).view(np.uint8), first * _VALUE_BYTES
                while len(left):
                    count = os.pwrite(self.descriptor, left.data, offset)
                    left, offset = left[count:], offset + count

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise SetbackError(
                f"cannot {action} a scratch file in {self._folder}: {error.strerror}; set TMPDIR to another disk"
            ) from None


class _ScratchArray(StoredArray):
    def __init__(self, scratch: Scratch, rows: int, columns: int) -> None:
        self._scratch, self.shape = scratch, (rows, columns)
        self._file = scratch.file_for(rows * columns * _VALUE_BYTES)
        self._held = np.empty((0 if self._file else rows, columns), self.dtype)

    @property
    def held_bytes(self) -> int:
        return self._held.nbytes

    def __getitem__(self, rows: slice) -> FloatArray:
        start, stop, _ = rows.indices(len(self))
        if self._file is None:
            return self._held[start:stop]
        return self._file.read(start * self.shape[1], (max(stop - start, 0), self.shape[1]))

    def __setitem__(self, where: slice | tuple[slice, slice], values: FloatArray) -> None:
        if self._file is None:
            self._held[: len(self)][where] = values
            return
        rows, columns = where if isinstance(where, tuple) else (where, slice(None))
        (start, stop, _), (left, right, _) = rows.indices(len(self)), columns.indices(width := self.shape[1])
        values = np.ascontiguousarray(np.broadcast_to(values, (stop - start, right - left)), self.dtype)
        if right - left == width:
            self._file.write([start * width], [values])
        else:
            self._file.write(range(start * width + left, stop * width, width), values)

    def append(self, rows: FloatArray) -> None:
        count, columns = self.shape
        if self._file and not self._file.can_grow(rows.size * _VALUE_BYTES):
            self._held, self._file, self._scratch.lacked_room = self[:], None, True
        if self._file is None and count + len(rows) > len(self._held):
            held, capacity = self[:], 2 * count + len(rows)  # pages that are never filled take no memory
            self._file = self._scratch.file_for(capacity * columns * _VALUE_BYTES, is_growing=True)
            self._held = np.empty((0 if self._file else capacity, columns), self.dtype)
            self[:] = held
        self.shape = count + len(rows), columns
        self[count:] = rows

    def another(self, rows: int, columns: int) -> StoredArray:
        return self._scratch.empty(rows, columns)
