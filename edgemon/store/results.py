"""The rows of what was measured in a record: its analysis, modes, shapes and stabilization diagram."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, delete, func, insert, select, text, update

from edgemon.analysis.results import RecordResult
from edgemon.oma.mode import Mode
from edgemon.store import ledger
from edgemon.store.levels import add_levels
from edgemon.store.queries import NEWEST_FIRST
from edgemon.store.tables import (
    analyses,
    channel_sets,
    diagrams,
    levels,
    modes,
    records,
    reference_modes,
    shapes,
    tracks,
    verdicts,
)
from edgemon.store.values import add_row, pack_shape, shared_id, unpack_shape
from edgemon.support.times import Period, format_utc
from edgemon.tracking.track import RecordModes

_DONE = records.c.status == "done"
_LATEST_ARRIVALS = """
    SELECT r.start_utc, c.names, a.excluded_channels, EXISTS (SELECT 1 FROM tracks WHERE record_id = r.id) AS tracked
    FROM analyses a CROSS JOIN records r ON r.id = a.record_id JOIN channel_sets c ON c.id = a.channel_set_id
    WHERE NOT r.asked_again ORDER BY a.record_id DESC LIMIT ?"""
_DROP_DIAGRAMS = f"""DELETE FROM diagrams WHERE record_id IN (
    SELECT r.id FROM diagrams d CROSS JOIN records r ON r.id = d.record_id ORDER BY {NEWEST_FIRST} LIMIT -1 OFFSET :kept
)"""
# Age is the length of the records that were taken since, so that no jump of a clock can drop anything early.
_DROP_DIAGNOSTICS = """
    UPDATE analyses SET settings = '{}', pole_counts = '{}', timings_s = '{}'
    WHERE timings_s != '{}' AND record_id <= (
        SELECT max(id) FROM (
            SELECT id, sum(duration_s) OVER (ORDER BY id DESC) - duration_s AS age_s FROM records WHERE status = 'done'
        ) WHERE age_s >= :kept_s
    )"""


class GuidedMode(NamedTuple):
    id: int
    mode: Mode


class Loads(NamedTuple):
    record_id: int
    tones_hz: Sequence[float]
    forced_s: float


@dataclass(frozen=True)
class StoredModes:
    blind: RecordModes
    guided: Mapping[int | None, GuidedMode]  # by the id of the reference that guided each
    start_utc: str


@dataclass(frozen=True)
class Arrival:
    """What a record shows of the installation."""

    start_utc: str
    channels: Sequence[str]
    excluded: Mapping[str, str]  # reasons, by channel
    any_tracked: bool


def add_result(
    connection: Connection, entry: ledger.Entry, setup_id: int, result: RecordResult, content_hash: bytes | None
) -> None:
    """Mark the entry done, and store all that was found in it."""
    found = result.identification
    ledger.finish(
        connection,
        entry,
        setup_id,
        status="done",
        reason=result.cut_short and f"cut short: {result.cut_short}",
        start_utc=format_utc(result.start),
        start_source=result.start_source,
        duration_s=found.duration_s,
        content_hash=content_hash,
        opening_hash=result.opening_hash and bytes.fromhex(result.opening_hash),
        channel_seconds=result.channel_seconds,
    )
    connection.execute(
        insert(analyses).values(
            record_id=entry.id,
            format=result.format,
            channel_set_id=shared_id(connection, channel_sets.c.names, found.channels),
            samples=found.samples,
            sample_rate_hz=found.sample_rate_hz,
            analysis_rate_hz=found.analysis_rate_hz,
            version=result.version,
            excluded_channels=[asdict(channel) for channel in found.excluded_channels],
            tones_hz=found.tones_hz,
            settings=found.settings,
            pole_counts=found.pole_counts,
            timings_s=found.timings_s,
            notes=found.notes,
            band_hz=found.band_hz,
            forced_s=found.forced_s,
            clock_offsets_s=found.clock_offsets_s,
        )
    )
    add_levels(connection, entry.id, result)
    for mode in found.modes:
        _add_mode(connection, entry.id, mode)
    in_use = select(reference_modes.c.name, reference_modes.c.id).where(reference_modes.c.state != "replaced")
    guide_ids = dict(connection.execute(in_use.order_by(reference_modes.c.id)).all())
    for name, mode in result.guided.items():
        if name in guide_ids:  # a reference may have been renamed during the analysis
            _add_mode(connection, entry.id, mode, method="guided", guide_id=guide_ids[name])
    if result.diagram:
        connection.execute(insert(diagrams).values(record_id=entry.id, content=result.diagram))


def _add_mode(connection: Connection, record_id: int, mode: Mode, **origin: object) -> None:
    values: dict[str, Any] = asdict(mode) | {"mpc": mode.mpc} | origin
    shape = pack_shape(values.pop("shape"))
    mode_id = add_row(connection, modes, values | {"record_id": record_id})
    connection.execute(insert(shapes).values(mode_id=mode_id, shape=shape))


def remove_results(connection: Connection, record_ids: Collection[int], reason: str) -> None:
    """Delete these records' results. Their ledger rows stay as duplicates, so that the files are not taken anew."""
    their_modes = select(modes.c.id).where(modes.c.record_id.in_(record_ids))
    connection.execute(delete(shapes).where(shapes.c.mode_id.in_(their_modes)))
    for table in (diagrams, levels, verdicts, tracks, modes, analyses):
        connection.execute(delete(table).where(table.c.record_id.in_(record_ids)))
    connection.execute(update(records).where(records.c.id.in_(record_ids)).values(status="duplicate", reason=reason))


def drop_old_diagrams(connection: Connection, kept: int) -> None:
    connection.execute(text(_DROP_DIAGRAMS), {"kept": kept})


def drop_old_diagnostics(connection: Connection, kept_days: float) -> None:
    """Empty the settings, pole counts and timings of old records. Modes, shapes and tracks are kept for ever."""
    connection.execute(text(_DROP_DIAGNOSTICS), {"kept_s": kept_days * 86_400})


def mode_of(row: Row[Any]) -> Mode:
    """The mode in a row of `modes` and `shapes`. One that an earlier release stored counts as firm."""
    shape, deviations = unpack_shape(row.shape).astype(complex), (row.frequency_std_hz, row.damping_std)
    return Mode(row.frequency_hz, row.damping_ratio, shape, row.support, *deviations, firm=row.firm is not False)


def latest_loads(connection: Connection, count: int) -> list[Loads]:
    """The periodic loads in the records that were analysed last, the very last first."""
    query = select(analyses.c.record_id, analyses.c.tones_hz, analyses.c.forced_s)
    rows = connection.execute(query.order_by(analyses.c.record_id.desc()).limit(count))
    return [Loads(row.record_id, row.tones_hz, row.forced_s or 0.0) for row in rows]


def load_modes(connection: Connection, record_id: int, except_ids: Collection[int] = ()) -> StoredModes:
    head = select(channel_sets.c.names, records.c.start_utc).select_from(analyses.join(channel_sets).join(records))
    query = select(modes, shapes.c.shape).join(shapes).where(modes.c.record_id == record_id)
    if except_ids:
        query = query.where(modes.c.id.not_in(except_ids))
    blind, guided = {}, {}
    for row in connection.execute(query.order_by(modes.c.id)):
        mode = mode_of(row)
        if row.method == "blind":
            blind[row.id] = mode
        else:
            guided[row.guide_id] = GuidedMode(row.id, mode)
    names, start_utc = connection.execute(head.where(analyses.c.record_id == record_id)).one()
    return StoredModes(RecordModes(record_id, tuple(json.loads(names)), blind), guided, start_utc)


def channels_of(connection: Connection, record_id: int) -> list[str]:
    names = select(channel_sets.c.names).join(analyses).where(analyses.c.record_id == record_id)
    return list(json.loads(connection.execute(names).scalar_one()))


def channel_names(connection: Connection) -> list[str]:
    """Of all records and references, each once."""
    return list({name: 0 for names in connection.scalars(select(channel_sets.c.names)) for name in json.loads(names)})


def ids_by_time(connection: Connection, period: Period | None = None) -> Sequence[int]:
    """The ids of the analysed records, oldest first."""
    query = select(records.c.id).where(_DONE, *ledger.starting_in(period))
    return connection.scalars(query.order_by(records.c.start_utc, records.c.id)).all()


def latest_ids(connection: Connection, count: int, except_id: int) -> Sequence[int]:
    """The ids of the analysed records that were queued last, the very last first."""
    others = select(analyses.c.record_id).where(analyses.c.record_id != except_id)
    return connection.scalars(others.order_by(analyses.c.record_id.desc()).limit(count)).all()


def id_of_file(connection: Connection, file: str) -> int | None:
    """The id of the latest analysed record of that name."""
    named = select(records.c.id).where(_DONE, records.c.file == file)
    return next(iter(connection.scalars(named.order_by(records.c.id.desc()).limit(1))), None)


def count_records(connection: Connection, at_most: int, started_by_utc: str | None = None) -> int:
    """How many records are analysed. Counting stops at `at_most`, so it is quick on a long history."""
    query = select(records.c.id).where(_DONE, *([records.c.start_utc <= started_by_utc] if started_by_utc else []))
    return connection.execute(select(func.count()).select_from(query.limit(at_most).subquery())).scalar_one()


def latest_arrivals(connection: Connection, count: int) -> list[Arrival]:
    """The records that arrived last, the very last first. Old ones that were analysed again are left out."""
    return [
        Arrival(
            row.start_utc,
            json.loads(row.names),
            {each["name"]: each["reason"] for each in json.loads(row.excluded_channels)},
            bool(row.tracked),
        )
        for row in connection.exec_driver_sql(_LATEST_ARRIVALS, (count,))
    ]
