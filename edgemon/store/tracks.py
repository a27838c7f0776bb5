"""Reference modes and tracks. Both derive from stored modes, so tracks can be rebuilt without the raw files."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, delete, insert, select, update

from edgemon.config import TrackingConfig
from edgemon.oma.mode import Mode
from edgemon.store.tables import analyses, channel_sets, modes, reference_modes, shapes, tracks
from edgemon.store.values import pack_shape, shared_id, unpack_shape
from edgemon.text import now_utc
from edgemon.tracking.matching import match_modes
from edgemon.tracking.references import Reference, references_from_modes

_ACTIVE = reference_modes.c.retired_utc.is_(None)


@dataclass(frozen=True)
class Tracked:
    matched: int
    references: int
    set_references: bool  # this record became the reference


def track_record(connection: Connection, record_id: int, file: str, config: TrackingConfig) -> Tracked:
    """Match a stored record's modes. The first record that has any sets the references."""
    references = _active_references(connection)
    channels, found = _stored_modes(connection, record_id)
    first = not references and bool(found)
    if first:
        _add_references(connection, references_from_modes(list(found.values()), channels), f"record {file}")
        references = _active_references(connection)
    return Tracked(_match(connection, record_id, channels, found, references, config), len(references), first)


def adopt_references(
    connection: Connection, references: Sequence[Reference], source: str, config: TrackingConfig
) -> bool:
    """Make these the references and track every record again, unless they already are. Earlier ones are retired."""
    current = list(_active_references(connection).values())
    if len(current) == len(references) and all(map(Reference.same_as, current, references)):
        return False
    connection.execute(delete(tracks))
    connection.execute(update(reference_modes).where(_ACTIVE).values(retired_utc=now_utc()))
    _add_references(connection, references, source)
    stored = _active_references(connection)
    for record_id in connection.scalars(select(analyses.c.record_id)).all():
        _match(connection, record_id, *_stored_modes(connection, record_id), stored, config)
    return True


def _match(
    connection: Connection,
    record_id: int,
    channels: tuple[str, ...],
    found: dict[int, Mode],
    references: dict[int, Reference],
    config: TrackingConfig,
) -> int:
    tolerances = config.frequency_tolerance, config.mac_tolerance
    reference_ids, mode_ids = list(references), list(found)
    rows = [
        {"reference_id": reference_ids[match.reference], "mode_id": mode_ids[match.mode], "mac": match.mac}
        for match in match_modes(list(references.values()), list(found.values()), channels, *tolerances)
    ]
    if rows:
        connection.execute(insert(tracks).values(record_id=record_id, method="blind"), rows)
    return len(rows)


def _stored_modes(connection: Connection, record_id: int) -> tuple[tuple[str, ...], dict[int, Mode]]:
    names = select(channel_sets.c.names).join(analyses).where(analyses.c.record_id == record_id)
    rows = select(modes, shapes.c.shape).join(shapes).where(modes.c.record_id == record_id).order_by(modes.c.id)
    return tuple(json.loads(connection.execute(names).scalar_one())), {
        row.id: Mode(row.frequency_hz, row.damping_ratio, unpack_shape(row.shape), row.support)
        for row in connection.execute(rows)
    }


def _active_references(connection: Connection) -> dict[int, Reference]:
    query = select(reference_modes, channel_sets.c.names).join(channel_sets).where(_ACTIVE)
    return {
        row.id: Reference(row.name, row.frequency_hz, tuple(json.loads(row.names)), unpack_shape(row.shape))
        for row in connection.execute(query.order_by(reference_modes.c.id))
    }


def _add_references(connection: Connection, references: Sequence[Reference], source: str) -> None:
    for reference in references:
        connection.execute(
            insert(reference_modes).values(
                name=reference.name,
                frequency_hz=reference.frequency_hz,
                channel_set_id=shared_id(connection, channel_sets.c.names, reference.channels),
                shape=pack_shape(reference.shape),
                source=source,
                created_utc=now_utc(),
            )
        )
