"""Readers of logger files. Each gives a `Record`; a new format is one module and one line of `_READERS`."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edgemon.errors import RecordError
from edgemon.records.record import Record

# Each module has a context manager `read(file: BinaryIO)` that gives a `Record`. They are imported on first use, so
# the daemon never loads them.
_READERS = {".npy": "edgemon.records.npy", ".csv": "edgemon.records.csv"}
SUFFIXES = tuple(_READERS)


@contextmanager
def open_record(path: Path) -> Iterator[Record]:
    """The record in a file; its blocks can be read once, inside the `with`."""
    try:
        with path.open("rb") as file:
            if path.suffix.lower() not in _READERS:
                raise RecordError(f"unknown format '{path.suffix}'; edgemon reads {' and '.join(SUFFIXES)} files")
            if not file.peek(1):
                raise RecordError("the file is empty")
            with importlib.import_module(_READERS[path.suffix.lower()]).read(file) as record:
                yield record
    except OSError as error:
        raise RecordError(f"cannot read the file: {error.strerror or error}") from None
