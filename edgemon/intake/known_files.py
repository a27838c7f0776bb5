"""The signatures of the files that the database knows. A year of one-minute files takes 13 MB."""

import os
import threading
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

_MOST_LOOSE = 5000  # changes that are kept apart from the arrays
_RECENT_FILES = 2000


class KnownFiles:
    """Paths are kept only as their 64-bit hashes, which differ from run to run. Safe to use from several threads."""

    def __init__(self, batches: Iterable[Sequence[Any]] = ()) -> None:
        """`batches` hold rows of (path in bytes, size, modification time). Of the rows of one path, the last counts."""
        self._lock = threading.Lock()
        self._loose: dict[str, tuple[int, int] | None] = {}
        self._store(
            [_as_array((os.fsdecode(path), size, modified_ns) for path, size, modified_ns in each) for each in batches]
        )

    def __len__(self) -> int:
        return len(self._hashes) + len(self._loose)

    def get(self, path: str) -> tuple[int, int] | None:
        return self.signatures([path])[0]

    def signatures(self, paths: Sequence[str]) -> list[tuple[int, int] | None]:
        hashes = np.fromiter(map(hash, paths), np.int64, len(paths))
        with self._lock:
            found: list[tuple[int, int] | None] = [None] * len(paths)
            if len(self._hashes):
                at = np.searchsorted(self._hashes, hashes).clip(max=len(self._hashes) - 1)
                stored = zip(
                    (self._hashes[at] == hashes).tolist(),
                    self._sizes[at].tolist(),
                    self._modified_ns[at].tolist(),
                    strict=True,
                )
                found = [(size, modified_ns) if is_known else None for is_known, size, modified_ns in stored]
            return list(map(self._loose.get, paths, found)) if self._loose else found

    def update(self, files: Iterable[tuple[str, tuple[int, int] | None]]) -> None:
        """A signature of None makes the file unknown."""
        with self._lock:
            self._loose.update(files)
            if len(self._loose) > _MOST_LOOSE:
                loose = _as_array((path, *(signature or (-1, 0))) for path, signature in self._loose.items())
                self._store([np.column_stack([self._hashes, self._sizes, self._modified_ns]), loose])
                self._loose = {}

    def _store(self, parts: list[Any]) -> None:
        rows = np.concatenate([np.empty((0, 3), np.int64), *parts])[::-1]
        del parts[:]
        last = np.unique(rows[:, 0], return_index=True)[1]
        self._hashes, self._sizes, self._modified_ns = (column[last[rows[last, 1] >= 0]] for column in rows.T)
        older = len(self._hashes) - _RECENT_FILES
        # Files that were modified after this time are the most likely to change again.
        self.recent_after_ns = int(np.partition(self._modified_ns, older)[older]) if older > 0 else -1


def _as_array(rows: Iterable[tuple[str, int, int]]) -> Any:
    return np.array([(hash(path), size, modified_ns) for path, size, modified_ns in rows], np.int64).reshape(-1, 3)
