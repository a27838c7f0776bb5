"""Turns a reader's `Source` into a `Record`: chosen channels, one rate, one unit, and gaps filled with NaN."""

import hashlib
from collections.abc import Iterator

import numpy as np

from edgemon.errors import RecordError
from edgemon.records.channels.selection import Selection, select_channels
from edgemon.records.limits import check_values
from edgemon.records.record import Record, Remarks
from edgemon.records.source import Context, Rows, Source, Stream
from edgemon.records.timing.rates import resolve_rate_hz
from edgemon.records.timing.timed_rows import TimedRows
from edgemon.support.arrays import FloatArray

_HASHED_ROWS = 256


def assemble(source: Source, context: Context) -> Record:
    selection = select_channels(source.channels, context)
    return record_of(source.format, selection, source.read(selection.positions), context)


def record_of(format_name: str, selection: Selection, stream: Stream, context: Context) -> Record:
    stated, start, rows = selection.rate, stream.start, _hash_opening(stream.rows, context.remarks)
    timed = TimedRows(rows, stream.clock, context) if stream.clock else None
    if timed:
        stated, start = timed.rate(stated), timed.start or start
    given_hz = context.options.sample_rate_hz
    rate_hz = resolve_rate_hz(stated, given_hz, context.remarks.guesses) if stated else given_hz
    blocks = timed.with_gaps(rate_hz) if timed else (each.samples for each in rows)
    return Record(
        format=format_name,
        channels=selection.names,
        blocks=_scaled(blocks, np.multiply(selection.scales, selection.factors)),
        sample_rate_hz=rate_hz,
        rate_source="file" if stated else "config" if given_hz else None,
        start=start,
        modified=context.modified,
        units=selection.units,
        factors=selection.factors,
        why_not_analysable=selection.why_not_analysable,
        remarks=context.remarks,
    )


def _hash_opening(blocks: Iterator[Rows], remarks: Remarks) -> Iterator[Rows]:
    """Passes the blocks on, and sets `remarks.opening_hash` from the first samples of the first channel that varies.

    Only one channel is hashed, because a truncated copy may lack the later ones. A dead channel is passed over, because
    it is the same in every record.
    """
    opening: list[FloatArray] = []
    for block in blocks:
        if (wanted := _HASHED_ROWS - sum(map(len, opening))) > 0 and len(block.samples):
            with np.errstate(over="ignore", invalid="ignore"):
                opening.append(np.nan_to_num(block.samples[:wanted].astype("<f4")))
            live = (column for column in np.concatenate(opening).T if len(np.unique(column)) > 3)
            remarks.opening_hash = next((hashlib.sha256(column.tobytes()).hexdigest()[:32] for column in live), None)
        yield block


def _scaled(blocks: Iterator[FloatArray], factors: FloatArray) -> Iterator[FloatArray]:
    values = 0
    for block in blocks:
        values += block.size
        check_values(values)
        if len(block):
            with np.errstate(over="ignore", invalid="ignore"):  # what overflows is then a missing sample
                scaled = block * factors if np.any(factors != 1) else block
            yield scaled
    if not values:
        raise RecordError("the file holds no samples")
