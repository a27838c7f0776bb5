"""Reads Campbell Scientific's TOB1: five lines of header, and then rows that may begin with their time and number."""

from typing import BinaryIO

import numpy as np

from edgemon.records.binary.array_source import source_from_arrays
from edgemon.records.binary.campbell import ORIGIN_S, header_lines, table_fields
from edgemon.records.binary.rows import field_values, row_bytes, rows_from, times_array, values_array
from edgemon.records.source import Context, Source
from edgemon.support.arrays import FloatArray

_TIME_FIELDS = ["SECONDS", "NANOSECONDS"]


def read(file: BinaryIO, context: Context) -> Source:
    _, names, units, _, types = header_lines(file, 5)
    fields = table_fields(names, units, types)
    is_timed = names[:2] == _TIME_FIELDS and not any(each.why_skipped for each in fields[:2])
    if is_timed:
        skipped = dict.fromkeys(_TIME_FIELDS, "times") | {"RECORD": "a counter"}
        fields[:3] = [each._replace(why_skipped=skipped.get(each.name, each.why_skipped)) for each in fields[:3]]
    rows, read_rows = rows_from(file, file.tell(), row_bytes(fields), context)

    def seconds(start: int, stop: int) -> FloatArray:
        whole, nanoseconds = (field_values(read_rows(start, stop), fields, at).astype(float) for at in (0, 1))
        return np.where(whole + nanoseconds > 0, whole + nanoseconds / 1e9 + ORIGIN_S, np.nan)

    arrays = values_array(fields, rows, read_rows, None, context) + [times_array("TIMESTAMP", rows, seconds)] * is_timed
    return source_from_arrays("tob1", arrays, context)
