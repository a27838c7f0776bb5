"""A view, or any rows, as CSV that a spreadsheet can open without running anything."""

import re
from collections.abc import Iterable
from typing import TextIO

from sqlalchemy import Connection, text

from edgemon.support.times import Period

_ORDERS = {
    "tracked_modes": "start_utc, record_id, mode",
    "identified_modes": "start_utc, record_id, frequency_hz",
    "alarm_log": "start_utc, alarm_id",
    "success_ratios": "reference_frequency_hz",
    "damage_locations": "alarm_id, rank",
    "sensor_corrections": "from_utc, correction_id",
}
# Also after a separator, where a spreadsheet that expects another one would start a cell.
_FORMULA = re.compile(r"""(^|[,;\t\r\n])(?=[\s"]*[-=+@\uff1d\uff0b\uff0d\uff20])""")


def write_csv(connection: Connection, view: str, period: Period | None, output: TextIO, *, decimal_comma: bool) -> None:
    within = "WHERE start_utc >= :from_utc AND start_utc < :until_utc" if period else ""
    limits = period._asdict() if period else {}
    order = _ORDERS.get(view, "start_utc, record_id")
    result = connection.execute(text(f"SELECT * FROM {view} {within} ORDER BY {order}"), limits)
    write_rows(result.keys(), result, output, decimal_comma=decimal_comma)


def write_rows(
    headings: Iterable[str], rows: Iterable[Iterable[object]], output: TextIO, *, decimal_comma: bool
) -> None:
    separator, mark = ";," if decimal_comma else ",."
    output.write(separator.join(headings) + "\n")
    for row in rows:
        output.write(separator.join(_cell(value, mark) for value in row) + "\n")


def _cell(value: object, decimal_mark: str) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value).replace(".", decimal_mark)
    safe = _FORMULA.sub(r"\1'", value)
    return '"' + safe.replace('"', '""') + '"' if re.search(r'[",;\s]', safe) else safe
