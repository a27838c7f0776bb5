"""How values are kept in columns."""

import json
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from sqlalchemy import Column, Connection, Table, insert, select

from edgemon.support.arrays import ComplexArray

_SHAPE_TYPE = np.dtype("<c8")


def pack_shape(shape: ComplexArray) -> bytes:
    return shape.astype(_SHAPE_TYPE).tobytes()


def unpack_shape(packed: bytes) -> ComplexArray:
    return np.frombuffer(packed, _SHAPE_TYPE)


@lru_cache(maxsize=16)
def unpack_names(names: str) -> tuple[str, ...]:
    """Of a channel set, which many rows share."""
    return tuple(json.loads(names))


def add_row(connection: Connection, table: Table, values: Mapping[str, object]) -> int:
    """Insert a row and return its id, in a way that SQLite 3.34 knows."""
    return connection.execute(insert(table).values(dict(values))).lastrowid


def shared_id(connection: Connection, column: Column[str], value: object) -> int:
    """The id of the row whose `column` holds `value` as JSON; the row is added if it is new."""
    text = json.dumps(value, ensure_ascii=False, sort_keys=True)
    table = column.table
    known = connection.scalar(select(table.c.id).where(column == text))
    return int(known or add_row(connection, table, {column.name: text}))
