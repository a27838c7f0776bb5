"""The stored shapes of many records at once, the baseline of the shapes, and the geometry table in force."""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, delete, insert, select

from edgemon.diagnosis.shapes.baseline import ShapeBaseline
from edgemon.store.packed import pack_shape_baseline, unpack_shape_baseline
from edgemon.store.tables import geometries, records, shape_baselines
from edgemon.store.values import plain_rows, unpack_names, unpack_shape
from edgemon.support.arrays import ComplexArray, FloatArray

_IDS_A_QUERY = 200
_HEADS = """SELECT r.id, r.start_utc, c.names FROM records r CROSS JOIN analyses a ON a.record_id = r.id
            CROSS JOIN channel_sets c ON c.id = a.channel_set_id WHERE r.id IN ({ids})"""
_MODES = """SELECT m.record_id, {key}, m.frequency_hz, s.shape FROM modes m CROSS JOIN shapes s ON s.mode_id = m.id
            {join} WHERE m.record_id IN ({{ids}}) AND m.method = '{method}' ORDER BY m.record_id, m.id"""
_BLIND = _MODES.format(key="m.id", join="", method="blind")
_TRACKED = _MODES.format(key="t.reference_id", join="CROSS JOIN tracks t ON t.mode_id = m.id", method="blind")
_GUIDED = _MODES.format(key="m.guide_id, m.id", join="", method="guided")
_DAMPING = """SELECT t.reference_id, m.damping_ratio FROM modes m CROSS JOIN tracks t ON t.mode_id = m.id
              WHERE m.record_id = ? AND m.method = 'blind'"""


class BlindShapes(NamedTuple):
    """Blind modes of one record."""

    record_id: int
    start_utc: str
    channels: tuple[str, ...]
    keys: Sequence[int]  # the ids of the modes or, from `tracked_shapes`, of their references
    frequency_hz: FloatArray
    shapes: ComplexArray  # (modes, channels)


class GuidedShape(NamedTuple):
    mode_id: int
    frequency_hz: float
    shape: ComplexArray


class StoredShapeBaseline(NamedTuple):
    channels: tuple[str, ...]  # of the series that it was learnt from
    model: ShapeBaseline | None  # None if the period has too few shapes
    digest: bytes | None = None  # of the model, if it has been stored


def blind_shapes(connection: Connection, record_ids: Sequence[int]) -> Iterator[BlindShapes]:
    """Of these analysed records, in the order given."""
    return _shapes(connection, record_ids, _BLIND)


def tracked_shapes(connection: Connection, record_ids: Sequence[int]) -> Iterator[BlindShapes]:
    """As `blind_shapes`, without the modes that are not tracked."""
    return _shapes(connection, record_ids, _TRACKED)


def tracked_damping(connection: Connection, record_id: int) -> dict[int, float]:
    """The damping ratios of a record's blind modes, by the id of the reference."""
    return dict(plain_rows(connection, _DAMPING, (record_id,)))


def guided_shapes(connection: Connection, record_ids: Sequence[int]) -> dict[int, dict[int, GuidedShape]]:
    """By the id of the record, and then by that of the reference that guided each."""
    found: dict[int, dict[int, GuidedShape]] = {}
    for ids in _in_parts(record_ids):
        for record_id, guide_id, mode_id, frequency_hz, packed in _rows_of(connection, _GUIDED, ids):
            found.setdefault(record_id, {})[guide_id] = GuidedShape(mode_id, frequency_hz, unpack_shape(packed))
    return found


def _shapes(connection: Connection, record_ids: Sequence[int], query: str) -> Iterator[BlindShapes]:
    for ids in _in_parts(record_ids):
        heads = {key: (start_utc, unpack_names(names)) for key, start_utc, names in _rows_of(connection, _HEADS, ids)}
        modes = {key: list(group) for key, group in groupby(_rows_of(connection, query, ids), itemgetter(0))}
        for key in filter(heads.__contains__, ids):
            _, keys, frequency_hz, packed = zip(*modes[key], strict=True) if key in modes else ((),) * 4
            start_utc, channels = heads[key]
            shapes = unpack_shape(b"".join(packed)).reshape(len(packed), -1 if packed else len(channels))
            yield BlindShapes(key, start_utc, channels, keys, np.array(frequency_hz), shapes)


def _in_parts(record_ids: Sequence[int]) -> Iterator[Sequence[int]]:
    return (record_ids[first : first + _IDS_A_QUERY] for first in range(0, len(record_ids), _IDS_A_QUERY))


def _rows_of(connection: Connection, query: str, ids: Sequence[int]) -> list[Any]:
    return plain_rows(connection, query.format(ids=",".join("?" * len(ids))), ids)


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
