"""The rows of reference modes, and the history of their changes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, delete, insert, select, update

from edgemon.store.tables import channel_sets, modes, reference_changes, reference_modes, tracks
from edgemon.store.values import add_row, pack_shape, shared_id, unpack_names, unpack_shape
from edgemon.support.times import now_utc
from edgemon.tracking.references import Reference
from edgemon.tracking.track import Track

_IN_USE = reference_modes.c.state != "replaced"


class Successor(NamedTuple):
    """A mode that came back in another form, and was joined to its track."""

    key: int  # of that track
    from_utc: str
    reference: Reference


def load_tracks(connection: Connection) -> list[Track]:
    query = select(reference_modes, channel_sets.c.names).join(channel_sets).where(_IN_USE)
    rows = connection.execute(query.order_by(reference_modes.c.id))
    return [Track(_reference(row), row.state, row.learnt, row.finds, key=row.id) for row in rows]


def active_tracks(connection: Connection) -> list[Track]:
    """Those with a shape."""
    return [each for each in load_tracks(connection) if each.state == "active" and each.has_shape]


def successors(connection: Connection) -> list[Successor]:
    """In order of time."""
    query = select(reference_modes, channel_sets.c.names).join(channel_sets).where(reference_modes.c.joined_to > 0)
    rows = connection.execute(query.order_by(reference_modes.c.joined_from_utc, reference_modes.c.id))
    return [Successor(row.joined_to, row.joined_from_utc, _reference(row)) for row in rows]


def save_successor(connection: Connection, successor: Track, track: Track, from_utc: str) -> None:
    own = reference_modes.c.id == successor.key
    connection.execute(update(reference_modes).where(own).values(joined_to=track.key, joined_from_utc=from_utc))


def forget_successors(connection: Connection) -> None:
    connection.execute(update(reference_modes).values(joined_to=None, joined_from_utc=None))


def added_since(connection: Connection, time_utc: str) -> Sequence[int]:
    """The ids of the references that were added or proposed at or after this time of the clock."""
    return connection.scalars(select(reference_modes.c.id).where(reference_modes.c.created_utc >= time_utc)).all()


def active_names(connection: Connection) -> dict[int, str]:
    """The names of the active references, by rising id."""
    active = select(reference_modes.c.id, reference_modes.c.name).where(reference_modes.c.state == "active")
    return dict(connection.execute(active.order_by(reference_modes.c.id)).all())


def used_names(connection: Connection) -> Sequence[str]:
    """Every name that a reference has or once had."""
    return connection.scalars(select(reference_modes.c.name).union(select(reference_changes.c.name))).all()


def add_track(connection: Connection, track: Track, source: str) -> None:
    values = _columns(connection, track) | {"source": source, "created_utc": now_utc()}
    track.key = add_row(connection, reference_modes, values)
    action = "proposed" if track.state == "proposed" else "added"
    note_change(connection, track.reference.name, action, f"{track.reference.frequency_hz:.4f} Hz, from {source}")


def save_track(connection: Connection, track: Track, **values: object) -> None:
    connection.execute(
        update(reference_modes).where(reference_modes.c.id == track.key).values(_columns(connection, track) | values)
    )


def discard_track(connection: Connection, track: Track, why: str) -> None:
    """Remove a reference with its track. Unlike that of a retired one, its mode may be learnt again."""
    connection.execute(delete(tracks).where(tracks.c.reference_id == track.key, tracks.c.method != "imported"))
    save_track(connection, track, state="replaced", retired_utc=now_utc())
    note_change(connection, track.reference.name, "removed", why)


def note_change(connection: Connection, name: str, action: str, detail: str) -> None:
    connection.execute(insert(reference_changes).values(changed_utc=now_utc(), name=name, action=action, detail=detail))


def join_track(connection: Connection, track: Track, other: Track) -> None:
    """Hand all of a track's rows over to another."""
    connection.execute(update(tracks).where(tracks.c.reference_id == track.key).values(reference_id=other.key))
    connection.execute(update(modes).where(modes.c.guide_id == track.key).values(guide_id=other.key))
    save_track(connection, track, state="replaced", retired_utc=now_utc())


def latest_change(connection: Connection, action: str) -> str | None:
    """The detail of the latest change with this action."""
    changes = select(reference_changes.c.detail).where(reference_changes.c.action == action)
    return next(iter(connection.scalars(changes.order_by(reference_changes.c.id.desc()).limit(1))), None)


def has_change(connection: Connection, name: str, action: str) -> bool:
    same = reference_changes.c.name == name, reference_changes.c.action == action
    return connection.scalar(select(reference_changes.c.id).where(*same).limit(1)) is not None


def history(connection: Connection) -> list[dict[str, Any]]:
    rows = connection.execute(select(reference_changes).order_by(reference_changes.c.id))
    return [
        {"changed_utc": row.changed_utc, "mode": row.name, "action": row.action, "detail": row.detail} for row in rows
    ]


def _reference(row: Row[Any]) -> Reference:
    shape = unpack_shape(row.shape).astype(complex)
    return Reference(row.name, row.frequency_hz, unpack_names(row.names), shape, row.damping_ratio)


def _columns(connection: Connection, track: Track) -> dict[str, object]:
    reference = track.reference
    return {
        "name": reference.name,
        "frequency_hz": float(reference.frequency_hz),
        "damping_ratio": reference.damping_ratio and float(reference.damping_ratio),
        "channel_set_id": shared_id(connection, channel_sets.c.names, reference.channels),
        "shape": pack_shape(reference.shape),
        "state": track.state,
        "learnt": track.learnt,
        "finds": track.finds,
    }
