"""Writing a record's result."""

import os
from dataclasses import asdict

from sqlalchemy import Connection, delete, func, insert, select

from edgemon.results import RecordResult
from edgemon.store import ledger
from edgemon.store.tables import analyses, channel_sets, modes, records, shapes, tracks
from edgemon.store.values import pack_shape, shared_id
from edgemon.text import format_utc


def store_result(connection: Connection, entry: ledger.Entry, setup_id: int, result: RecordResult) -> bool:
    """Mark the entry done, with its modes. Returns whether that replaced an earlier result of the same file."""
    found = result.identification
    replaced = _remove_earlier_versions(connection, entry, result)
    timing = {"start_utc": format_utc(result.start), "start_source": result.start_source}
    reason = result.cut_short and f"cut short: {result.cut_short}"
    ledger.finish(connection, entry, setup_id, status="done", reason=reason, duration_s=found.duration_s, **timing)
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
        )
    )
    for mode in found.modes:
        values = asdict(mode)
        shape = pack_shape(values.pop("shape"))
        mode_id = connection.scalar(insert(modes).values(record_id=entry.id, **values).returning(modes.c.id))
        connection.execute(insert(shapes).values(mode_id=mode_id, shape=shape))
    return replaced


def _remove_earlier_versions(connection: Connection, entry: ledger.Entry, result: RecordResult) -> bool:
    """A file that grew or was rewritten covers the same time as before. A reused name does not, and both are kept."""
    start_s, duration_s = result.start.timestamp(), result.identification.duration_s
    their_start_s = (func.julianday(records.c.start_utc) - func.julianday("1970-01-01")) * 86_400
    overlap_s = func.min(their_start_s + records.c.duration_s, start_s + duration_s) - func.max(their_start_s, start_s)
    same_time = overlap_s > 0.5 * func.min(records.c.duration_s, duration_s)
    earlier = connection.scalars(
        select(records.c.id).where(records.c.path == os.fsencode(entry.path), records.c.status == "done", same_time)
    ).all()
    their_modes = select(modes.c.id).where(modes.c.record_id.in_(earlier))
    connection.execute(delete(shapes).where(shapes.c.mode_id.in_(their_modes)))
    for column in (tracks.c.record_id, modes.c.record_id, analyses.c.record_id, records.c.id):
        connection.execute(delete(column.table).where(column.in_(earlier)))
    return bool(earlier)
