"""How values are kept in columns."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from functools import lru_cache
from itertools import chain
from typing import Any, cast

import numpy as np
from sqlalchemy import Column, Connection, Table, insert, select

from edgemon.support.arrays import ComplexArray, FloatArray

_SHAPE_TYPE = np.dtype("<c8")


def pack_shape(shape: ComplexArray) -> bytes:
    return shape.astype(_SHAPE_TYPE).tobytes()


def unpack_shape(packed: bytes) -> ComplexArray:
    return np.frombuffer(packed, _SHAPE_TYPE)


@lru_cache(maxsize=16)
def unpack_names(names: str) -> tuple[str, ...]:
    """Of a channel set, which many rows share."""
    return tuple(json.loads(names))


def plain_rows(connection: Connection, query: str, parameters: Sequence[object] = ()) -> list[Any]:
    """A query's rows as tuples. It bypasses SQLAlchemy, which takes seconds for a million rows."""
    with closing(connection.connection.cursor()) as cursor:
        cursor.execute(query, parameters)
        return list(cursor.fetchall())


def plain_columns(connection: Connection, query: str, parameters: Sequence[object] = ()) -> FloatArray:
    """As `plain_rows`, for numbers that are never NULL: (columns, rows)."""
    with closing(connection.connection.cursor()) as cursor:
        cursor.execute(query, parameters)
        values = np.fromiter(chain.from_iterable(cast(Iterable[Sequence[float]], cursor)), float)
        return values.reshape(-1, len(cursor.description or ())).T


def add_row(connection: Connection, table: Table, values: Mapping[str, object]) -> int:
    """Insert a row and return its id, in a way that SQLite 3.34 knows."""
    return connection.execute(insert(table).values(dict(values))).lastrowid


def shared_id(connection: Connection, column: Column[str], value: object) -> int:
    """The id of the row whose `column` holds `value` as JSON; the row is added if it is new."""
    text = json.dumps(value, ensure_ascii=False, sort_keys=True)
    table = column.table
    known = connection.scalar(select(table.c.id).where(column == text))
    return int(known or add_row(connection, table, {column.name: text}))
