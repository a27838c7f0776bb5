"""The rows of baselines. The latest is in force, and only it keeps its model."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, delete, func, insert, select, update

from edgemon.diagnosis.baseline import Baseline
from edgemon.store.packed import pack_baseline, unpack_baseline
from edgemon.store.tables import baselines, shape_baselines
from edgemon.support.times import Period, now_utc


@dataclass(frozen=True)
class HealthyTime:
    """The records that a baseline is learnt from."""

    period: Period
    first_until_utc: str | None = None  # where it ended before it grew; None if an engineer set it, so that it stays
    left_out: Sequence[Period] = ()  # the times within it that were not normal

    def leaves_out(self, start_utc: str) -> bool:
        return any(each.from_utc <= start_utc < each.until_utc for each in self.left_out)


@dataclass(frozen=True)
class StoredBaseline:
    healthy: HealthyTime
    records: int
    reference_ids: Sequence[int]  # of the model's columns
    packed_model: str
    records_at_check: int = 0  # how many there were when it was last asked whether the baseline can grow

    def model(self) -> Baseline | None:
        """None if an earlier release stored it. Unpacking is put off, so that a damaged one can be learnt again."""
        return unpack_baseline(self.packed_model)


def current_baseline(connection: Connection) -> StoredBaseline | None:
    row = connection.execute(select(baselines).order_by(baselines.c.id.desc()).limit(1)).first()
    if row is None:
        return None
    left_out = [Period(*each) for each in row.left_out]
    healthy = HealthyTime(Period(row.from_utc, row.until_utc), row.first_until_utc, left_out)
    return StoredBaseline(healthy, row.records, row.reference_ids, row.model, row.records_at_check)


def add_baseline(
    connection: Connection, model: Baseline, healthy: HealthyTime, records: int, reference_ids: Sequence[int]
) -> StoredBaseline:
    packed = pack_baseline(model)
    connection.execute(update(baselines).values(model=""))
    connection.execute(delete(shape_baselines))
    connection.execute(
        insert(baselines).values(
            created_utc=now_utc(),
            records=records,
            reference_ids=reference_ids,
            model=packed,
            first_until_utc=healthy.first_until_utc,
            left_out=list(healthy.left_out),
            **healthy.period._asdict(),
        )
    )
    return StoredBaseline(healthy, records, reference_ids, packed)


def replace_model(connection: Connection, model: Baseline) -> None:
    _update_current(connection, model=pack_baseline(model))


def note_check(connection: Connection, records: int) -> None:
    _update_current(connection, records_at_check=records)


def delete_baselines(connection: Connection) -> None:
    connection.execute(delete(baselines))
    connection.execute(delete(shape_baselines))


def _update_current(connection: Connection, **values: object) -> None:
    latest = select(func.max(baselines.c.id)).scalar_subquery()
    connection.execute(update(baselines).where(baselines.c.id == latest).values(values))
