"""The stored shapes of many records at once, the baseline of the shapes, and the geometry table in force."""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, delete, insert, select

from edgemon.diagnosis.shapes.baseline import ShapeBaseline
from edgemon.store.packed import pack_shape_baseline, unpack_shape_baseline
from edgemon.store.tables import geometries, records, shape_baselines
from edgemon.store.values import unpack_names, unpack_shape
from edgemon.support.arrays import ComplexArray, FloatArray

_IDS_A_QUERY = 200
_BLIND = """SELECT r.id, r.start_utc, c.names, t.reference_id, m.frequency_hz, m.damping_ratio, s.shape
            FROM records r CROSS JOIN analyses a ON a.record_id = r.id
                 CROSS JOIN channel_sets c ON c.id = a.channel_set_id
                 CROSS JOIN modes m ON m.record_id = r.id CROSS JOIN shapes s ON s.mode_id = m.id
                 LEFT JOIN tracks t ON t.mode_id = m.id
            WHERE r.id IN ({}) AND m.method = 'blind' ORDER BY r.id"""


class BlindShapes(NamedTuple):
    """The blind modes of one record."""

    record_id: int
    start_utc: str
    channels: tuple[str, ...]
    reference_ids: Sequence[int | None]  # None for an untracked mode
    frequency_hz: FloatArray
    damping_ratio: FloatArray
    shapes: ComplexArray  # (modes, channels)


class StoredShapeBaseline(NamedTuple):
    channels: tuple[str, ...]  # of the series that it was learnt from
    model: ShapeBaseline | None  # None if the period has too few shapes
    digest: bytes | None = None  # of the model, if it has been stored


def blind_shapes(connection: Connection, record_ids: Sequence[int]) -> Iterator[BlindShapes]:
    """In the order given, without the records that have no blind mode."""
    for first in range(0, len(record_ids), _IDS_A_QUERY):
        ids, found = tuple(record_ids[first : first + _IDS_A_QUERY]), {}
        rows = connection.exec_driver_sql(_BLIND.format(",".join("?" * len(ids))), ids).all()
        for key, group in groupby(rows, lambda row: row[0]):
            _, starts_utc, names, references, frequency_hz, damping_ratio, packed = zip(*group, strict=True)
            shapes = unpack_shape(b"".join(packed)).reshape(len(packed), -1)
            values = np.array(frequency_hz), np.array(damping_ratio)
            found[key] = BlindShapes(key, starts_utc[0], unpack_names(names[0]), references, *values, shapes)
        yield from (found[key] for key in ids if key in found)


def ids_up_to(connection: Connection, start_utc: str, count: int) -> Sequence[int]:
    """Of the last analysed records that start by this time, oldest first."""
    query = select(records.c.id).where(records.c.status == "done", records.c.start_utc <= start_utc)
    return connection.scalars(query.order_by(records.c.start_utc.desc(), records.c.id.desc()).limit(count)).all()[::-1]


def has_shape_baseline(connection: Connection) -> bool:
    """Whether the shapes were learnt with the baseline in force, even if they were too few."""
    return connection.scalar(select(shape_baselines.c.id)) is not None


def load_shape_baseline(connection: Connection) -> StoredShapeBaseline | None:
    row = connection.execute(select(shape_baselines)).first()
    if row is None:
        return None
    digest = row.model and hashlib.sha256(row.model).digest()
    return StoredShapeBaseline(tuple(row.channels), row.model and unpack_shape_baseline(row.model), digest)


def save_shape_baseline(connection: Connection, stored: StoredShapeBaseline) -> None:
    connection.execute(delete(shape_baselines))
    model = stored.model and pack_shape_baseline(stored.model)
    connection.execute(insert(shape_baselines).values(channels=stored.channels, model=model))


def load_geometry_text(connection: Connection) -> str | None:
    text: str | None = connection.scalar(select(geometries.c.content))
    return text


def save_geometry_text(connection: Connection, text: str | None) -> None:
    connection.execute(delete(geometries))
    if text is not None:
        connection.execute(insert(geometries).values(content=text))
