"""The rows of corrections, which the `sensor_corrections` view shows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import Connection, delete, select, update

from edgemon.diagnosis.sensors.corrections import Correction
from edgemon.store.tables import corrections
from edgemon.store.values import add_row
from edgemon.support.times import now_utc


@dataclass(frozen=True)
class DatedCorrection:
    """It holds for the records that start at or after its time, until a later one of the same channel."""

    correction: Correction
    from_utc: str
    source: Literal["found", "set"]  # only those that were found are rebuilt
    id: int | None = None
    is_withdrawn: bool = False


def load_corrections(connection: Connection) -> list[DatedCorrection]:
    """In order of time."""
    rows = connection.execute(select(corrections).order_by(corrections.c.from_utc, corrections.c.id))
    return [
        DatedCorrection(Correction(row.channel, row.reads), row.from_utc, row.source, row.id, bool(row.withdrawn_utc))
        for row in rows
    ]


def save_corrections(connection: Connection, saved: Sequence[DatedCorrection]) -> None:
    """Add those without an id, and update the others."""
    for each in saved:
        kind = each.correction.kind(other.correction for other in saved if other.from_utc == each.from_utc)
        values = {"channel": each.correction.channel, "reads": dict(each.correction.reads), "kind": kind}
        if each.id is None:
            dates = {"from_utc": each.from_utc, "created_utc": now_utc()}
            add_row(connection, corrections, values | dates | {"source": each.source})
        else:
            connection.execute(update(corrections).where(corrections.c.id == each.id).values(values))


def withdraw_corrections(connection: Connection, ids: Collection[int | None]) -> None:
    connection.execute(update(corrections).where(corrections.c.id.in_(ids)).values(withdrawn_utc=now_utc()))


def delete_corrections(connection: Connection, ids: Collection[int | None]) -> None:
    connection.execute(delete(corrections).where(corrections.c.id.in_(ids)))
