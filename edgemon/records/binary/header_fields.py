"""Reads the fields of a binary header one after another."""

import struct
from datetime import datetime
from typing import Any, BinaryIO

from edgemon.errors import RecordError
from edgemon.records.timing.dates import from_seconds

OLE_ORIGIN_S = -25_569 * 86_400  # Windows programs count days from 30 December 1899
_LONGEST_FIELD = 1 << 24


class HeaderFields:
    def __init__(self, file: BinaryIO, byte_order: str = "<") -> None:
        self.file, self.byte_order = file, byte_order

    def numbers(self, codes: str) -> tuple[Any, ...]:
        """The next values, by their codes in the module `struct`."""
        layout = struct.Struct(self.byte_order + codes)
        return layout.unpack(self.take(layout.size))

    def counted(self, code: str = "H") -> bytes:
        """The bytes that follow their count."""
        return self.take(self.numbers(code)[0])

    def text(self) -> str:
        return decoded(self.counted())

    def take(self, count: int) -> bytes:
        if count > _LONGEST_FIELD:
            raise ValueError(f"its header states a field of {count} bytes")
        if len(data := self.file.read(count)) < count:
            raise RecordError("the file is cut short within its header")
        return data


def decoded(data: bytes) -> str:
    """Newer loggers write UTF-8, and older ones Windows' code page."""
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "backslashreplace")


def moment_at(seconds: float) -> datetime | None:
    """The local time that many seconds after the start of 1970, or None for one that shows an unset clock."""
    return from_seconds(seconds) if 86_400 < seconds < 7e9 else None
