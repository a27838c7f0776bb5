"""Stabilization diagrams. They are large and only looked at, so only the latest records keep theirs."""

from sqlalchemy import Connection, insert, text

from edgemon.store.queries import NEWEST_FIRST
from edgemon.store.tables import diagrams

_DROP = f"""DELETE FROM diagrams WHERE record_id IN (
    SELECT r.id FROM diagrams d CROSS JOIN records r ON r.id = d.record_id ORDER BY {NEWEST_FIRST} LIMIT -1 OFFSET :kept
)"""


def store_diagram(connection: Connection, record_id: int, packed: bytes | None, kept: int) -> None:
    if packed:
        connection.execute(insert(diagrams).values(record_id=record_id, content=packed))
    connection.execute(text(_DROP), {"kept": kept})
