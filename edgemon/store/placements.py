"""Where each damage alarm's damage is, which the `damage_locations` view shows."""

import json
from dataclasses import asdict
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select, update

from edgemon.diagnosis.places.ranking import Place, Placement
from edgemon.store.tables import placements

_DECIMALS = 4


class StoredPlacement(NamedTuple):
    basis: str  # while it stays the same, so does the placement
    placement: Placement


def load_placement(connection: Connection, alarm_id: int) -> StoredPlacement | None:
    row = connection.execute(select(placements).where(placements.c.alarm_id == alarm_id)).first()
    if row is None:
        return None
    content = json.loads(row.content)
    places = [Place(**each | {key: tuple(each[key]) for key in ("point_m", "channels")}) for each in content["places"]]
    return StoredPlacement(row.basis, Placement(content["outcome"], places, content["channels"]))


def save_placement(connection: Connection, alarm_id: int, stored: StoredPlacement | None) -> None:
    connection.execute(delete(placements).where(placements.c.alarm_id == alarm_id))
    if stored:
        rounded = json.loads(
            json.dumps(asdict(stored.placement)), parse_float=lambda text: round(float(text), _DECIMALS)
        )
        content = json.dumps(rounded, ensure_ascii=False)
        connection.execute(insert(placements).values(alarm_id=alarm_id, basis=stored.basis, content=content))


def outdate_placements(connection: Connection) -> None:
    connection.execute(update(placements).values(basis=""))
