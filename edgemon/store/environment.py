"""The rows of readings: temperature and other quantities over time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, text

from edgemon.diagnosis.climate import Series
from edgemon.support.times import Period

_QUANTITIES = """WITH RECURSIVE each(name) AS (
    SELECT min(quantity) FROM environment
    UNION ALL SELECT (SELECT min(quantity) FROM environment WHERE quantity > name) FROM each WHERE name IS NOT NULL
) SELECT name FROM each WHERE name IS NOT NULL"""
_STORE = """INSERT INTO environment VALUES (?, ?, ?)
            ON CONFLICT (quantity, time_utc) DO UPDATE SET value = excluded.value WHERE value != excluded.value"""
_DAYS = """WITH RECURSIVE each(day) AS (
    SELECT substr(min(time_utc), 1, 10) FROM environment WHERE quantity = :name
    UNION ALL
    SELECT (SELECT substr(min(time_utc), 1, 10) FROM environment WHERE quantity = :name AND time_utc > day || '~')
    FROM each WHERE day IS NOT NULL
) SELECT :name, day, (
    SELECT printf('%d %!.17g %!.17g', count(*), total(value), total(value * (julianday(time_utc) - julianday(day))))
    FROM environment WHERE quantity = :name AND time_utc > day AND time_utc < day || '~'
) FROM each WHERE day IS NOT NULL"""


class DayOfReadings(NamedTuple):
    quantity: str
    day: str  # as 2023-03-27
    sums: str  # which change with any of its readings


def store_readings(connection: Connection, values: Iterable[tuple[str, Mapping[str, float]]]) -> int:
    """Store (time, values by quantity) pairs in place of any at those times. Returns how many values changed."""
    readings = [(name, time_utc, value) for time_utc, row in values for name, value in row.items()]
    return connection.exec_driver_sql(_STORE, readings).rowcount if readings else 0


def quantities(connection: Connection) -> Sequence[str]:
    return connection.scalars(text(_QUANTITIES)).all()


def days_of_readings(connection: Connection) -> set[DayOfReadings]:
    """To tell later on which days readings were added or changed."""
    rows = (row for name in quantities(connection) for row in connection.exec_driver_sql(_DAYS, {"name": name}))
    return {DayOfReadings(*row) for row in rows}


def has_readings(connection: Connection, name: str, since_utc: str) -> bool:
    query = "SELECT 1 FROM environment WHERE quantity = ? AND time_utc >= ? LIMIT 1"
    return connection.exec_driver_sql(query, (name, since_utc)).first() is not None


def load_series(connection: Connection, names: Iterable[str], *periods: Period) -> dict[str, Series]:
    """The named quantities that have readings in these rising periods. Frequent ones are averaged over ten minutes."""
    query = """SELECT avg(strftime('%s', time_utc)), avg(value) FROM environment
               WHERE quantity = ? AND time_utc >= ? AND time_utc < ? GROUP BY substr(time_utc, 1, 15) ORDER BY 1"""
    found = {}
    for name in names:
        rows = (row for period in periods for row in connection.exec_driver_sql(query, (name, *period)))
        if len(values := np.fromiter((value for row in rows for value in row), float).reshape(-1, 2)):
            found[name] = values[:, 0], values[:, 1]
    return found
