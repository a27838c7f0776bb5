"""Converts a column of dates and times to seconds.

For speed, each distinct minute is parsed once in Python, and pyarrow adds the seconds of each row.
"""

import re
from typing import Any

import numpy as np
import pyarrow
import pyarrow.compute

from edgemon.errors import RecordError
from edgemon.records.timing.dates import DateReader
from edgemon.support.arrays import FloatArray
from edgemon.support.text import printable

_PARTS = r"^(?P<minute>.*?\d:\d\d|\s*\d{8}[T_ ]\d{4}):?(?P<seconds>\d\d(?:[.,:]\d+)?)?(?P<rest>\D.*)?$"
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(?P<zone>Z|[+-]\d\d:\d\d)?")
_DAY_S = 86_400


class TimestampColumn:
    def __init__(self, columns: list[int], dates: DateReader) -> None:
        """`columns` is the position of one column, or those of the date and of the time."""
        self.columns = columns
        self.kind = ""  # the `Stamp.kind` of the first time, which all others must share
        self._dates = dates
        self._latest_s: float | None = None

    def seconds(self, table: Any) -> FloatArray:
        """The time of each row in the parser's table, or NaN where a row has none."""
        compute = pyarrow.compute
        columns = [table[str(at)] for at in self.columns]
        texts = (compute.binary_join_element_wise(*columns, " ") if len(columns) > 1 else columns[0]).combine_chunks()
        times = np.full(len(texts), np.nan)
        present, texts = texts.is_valid().to_numpy(zero_copy_only=False), texts.drop_null()
        if not len(texts):
            return times
        if (plain_s := self._iso_seconds(texts)) is not None:
            times[present] = plain_s
            return times
        parts = compute.extract_regex(texts, _PARTS)
        if parts.null_count:
            raise self._fault(texts.filter(parts.is_null())[0].as_py())
        minutes = compute.binary_join_element_wise(parts.field("minute"), parts.field("rest"), "").dictionary_encode()
        starts = np.array([self._minute_s(text) for text in minutes.dictionary.to_pylist()])
        seconds = compute.replace_substring(compute.replace_substring(parts.field("seconds"), ",", "."), ":", ".")
        seconds = compute.binary_join_element_wise("0", seconds, "").cast(pyarrow.float64())
        times[present] = self._unwrap_midnight(starts[minutes.indices.to_numpy()] + seconds.to_numpy())
        return times

    def _iso_seconds(self, texts: Any) -> FloatArray | None:
        """pyarrow reads ISO 8601 by itself, many times faster. None if the texts are not all of that form."""
        if not (match := _ISO.fullmatch(first := texts[0].as_py())):
            return None
        self._minute_s(first)
        try:
            stamps = texts.cast(pyarrow.timestamp("ns", "UTC" if match["zone"] else None))
        except pyarrow.ArrowInvalid:
            return None
        whole, nanoseconds = np.divmod(stamps.cast(pyarrow.int64()).to_numpy(), 10**9)
        return np.asarray(whole + nanoseconds / 1e9)

    def _minute_s(self, text: str) -> float:
        stamp = self._dates.stamp(text)
        if stamp is None or (self.kind and stamp.kind != self.kind):
            raise self._fault(text)
        self.kind = stamp.kind
        return stamp.seconds

    def _unwrap_midnight(self, times_s: FloatArray) -> FloatArray:
        """Makes times of day without a date run on past 24:00."""
        if self.kind != "seconds":
            return times_s
        first_s = times_s[0] if self._latest_s is None else self._latest_s
        times_s = np.unwrap(np.concatenate([[first_s], times_s]), period=_DAY_S)[1:]
        self._latest_s = float(times_s[-1])
        return times_s

    def _fault(self, text: str) -> RecordError:
        return RecordError(
            f"column {self.columns[-1] + 1}: '{printable(text[:40])}' is not a time like the others; check "
            'input.date_order, or to ignore the column, set input.time_column = ""'
        )
