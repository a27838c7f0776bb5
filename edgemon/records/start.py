"""When a record starts."""

import os
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Literal, TypeAlias

StartSource: TypeAlias = Literal["file", "name", "modified"]

_TIME_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20|21)\d\d)[-_]?(\d\d)[-_]?(\d\d)[-_T ]?(\d\d)[-_:.]?(\d\d)[-_:.]?(\d\d)(?!\d)", re.ASCII
)


def modification_ns(status: os.stat_result) -> int:
    """Held to the years 1970 to 2262, which SQLite and `datetime` can take, whatever a bad clock stamped."""
    return min(max(status.st_mtime_ns, 0), 2**63 - 1)


def record_start(
    stated: datetime | None, name: str, modified_ns: int, duration_s: float
) -> tuple[datetime, StartSource]:
    """The time that the file states, else the one in its name (as UTC), else its modification time less its length."""
    if stated is not None:
        return stated, "file"
    for match in _TIME_IN_NAME.finditer(name):
        year, month, day, hour, minute, second = map(int, match.groups())
        with suppress(ValueError):  # digits that are no date, such as a serial number
            return datetime(year, month, day, hour, minute, second, tzinfo=UTC), "name"
    return datetime.fromtimestamp(modified_ns / 1e9, UTC) - timedelta(seconds=duration_s), "modified"
