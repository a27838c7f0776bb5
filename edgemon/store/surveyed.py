"""The files that have been surveyed for windows, and their pieces."""

import json
import os
from collections.abc import Collection, Sequence
from dataclasses import astuple, dataclass
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, Row, Select, delete, func, insert, select, update

from edgemon.records.excerpts import Excerpt
from edgemon.records.windows.coverage import SLACK_S
from edgemon.records.windows.pieces import Piece, Span, Survey
from edgemon.store.ledger import Signature
from edgemon.store.tables import channel_sets, pieces, surveyed_files
from edgemon.store.values import add_row, shared_id

_OF_FILE = "path", "format", "start_source", "resolution_s", "opening_hash"
_PIECES = select(pieces, *(surveyed_files.c[name] for name in _OF_FILE), channel_sets.c.names).select_from(
    pieces.join(surveyed_files).join(channel_sets)
)


@dataclass(frozen=True)
class SurveyedFile:
    id: int
    path: str
    signature: Signature
    options_digest: int  # of the settings that it was read with
    fingerprint: str
    is_provisional: bool


def file_at(connection: Connection, path: str) -> SurveyedFile | None:
    return next(
        iter(_files(connection, select(surveyed_files).where(surveyed_files.c.path == os.fsencode(path)))), None
    )


def other_with_fingerprint(connection: Connection, fingerprint: str, path: str) -> SurveyedFile | None:
    same = surveyed_files.c.fingerprint == bytes.fromhex(fingerprint), surveyed_files.c.path != os.fsencode(path)
    return next(iter(_files(connection, select(surveyed_files).where(*same).limit(1))), None)


def files_after(connection: Connection, file_id: int, count: int) -> list[SurveyedFile]:
    query = select(surveyed_files).where(surveyed_files.c.id > file_id).order_by(surveyed_files.c.id)
    return _files(connection, query.limit(count))


def files_in(connection: Connection, span: Span) -> list[SurveyedFile]:
    their_ids = select(pieces.c.file_id).where(*_overlapping(connection, span))
    return _files(connection, select(surveyed_files).where(surveyed_files.c.id.in_(their_ids)))


def pieces_in(connection: Connection, span: Span) -> list[Piece]:
    """In order of time."""
    query = _PIECES.where(*_overlapping(connection, span)).order_by(pieces.c.start_s, pieces.c.id)
    return list(map(_piece, connection.execute(query)))


def last_pieces_before(connection: Connection, time_s: float, within_s: float) -> list[Piece]:
    """The piece that starts last before this time, and those beside it."""
    earlier = pieces.c.start_s.between(time_s - within_s, time_s - 2 * SLACK_S)
    latest_s = connection.scalar(select(func.max(pieces.c.start_s)).where(earlier))
    return [] if latest_s is None else pieces_in(connection, Span(latest_s, latest_s + SLACK_S))


def last_piece(connection: Connection, file: SurveyedFile) -> Piece:
    query = _PIECES.where(pieces.c.file_id == file.id).order_by(pieces.c.id.desc()).limit(1)
    return _piece(connection.execute(query).one())


def span_of(connection: Connection, file: SurveyedFile) -> Span:
    ends = func.min(pieces.c.start_s), func.max(pieces.c.start_s + pieces.c.duration_s)
    return Span(*connection.execute(select(*ends).where(pieces.c.file_id == file.id)).one())


def channel_reach(connection: Connection, span: Span) -> dict[tuple[str, ...], Span]:
    """For each list of channels that has a piece in the span, the time from the first such piece to the last."""
    ends = func.min(pieces.c.start_s), func.max(pieces.c.start_s + pieces.c.duration_s)
    grouped = (
        select(pieces.c.channel_set_id, *ends).where(*_overlapping(connection, span)).group_by(pieces.c.channel_set_id)
    )
    names = select(channel_sets.c.names)
    return {
        _names(connection.execute(names.where(channel_sets.c.id == key)).scalar_one()): Span(*reach)
        for key, *reach in connection.execute(grouped).all()
    }


def save(connection: Connection, path: str, signature: Signature, options_digest: int, survey: Survey) -> None:
    """Store the survey's pieces in place of the file's last one if it was resumed, and else in place of all."""
    first, stored = survey.pieces[0], file_at(connection, path)
    values = {
        **{name: getattr(first, name) for name in _OF_FILE},
        **signature._asdict(),
        "path": os.fsencode(path),
        "opening_hash": first.opening_hash and bytes.fromhex(first.opening_hash),
        "options_digest": options_digest,
        "fingerprint": bytes.fromhex(survey.fingerprint),
        "is_provisional": survey.is_provisional,
    }
    if stored:
        own = pieces.c.file_id == stored.id
        last = pieces.c.id == select(func.max(pieces.c.id)).where(own).scalar_subquery()
        connection.execute(delete(pieces).where(last if survey.is_resumed else own))
        connection.execute(update(surveyed_files).where(surveyed_files.c.id == stored.id).values(values))
    file_id = stored.id if stored else add_row(connection, surveyed_files, values)
    set_ids = {
        names: shared_id(connection, channel_sets.c.names, names) for names in {each.channels for each in survey.pieces}
    }
    rows = [
        {name: getattr(piece, name) for name in ("start_s", "duration_s", "rate_hz", "unit")}
        | {"file_id": file_id, "channel_set_id": set_ids[piece.channels], "excerpt": json.dumps(astuple(piece.excerpt))}
        for piece in survey.pieces
    ]
    connection.execute(insert(pieces), rows)


def remove(connection: Connection, files: Collection[SurveyedFile]) -> None:
    for file in files:
        connection.execute(delete(surveyed_files).where(surveyed_files.c.id == file.id))


def _overlapping(connection: Connection, span: Span) -> Sequence[Any]:
    """The longest piece bounds how early one can start, which lets the index of starts do the work."""
    longest_s = connection.scalar(select(func.max(pieces.c.duration_s))) or 0
    starts = pieces.c.start_s >= span.from_s - longest_s, pieces.c.start_s < span.until_s - 1e-4
    return *starts, pieces.c.start_s + pieces.c.duration_s > span.from_s + 1e-4


def _files(connection: Connection, query: Select[Any]) -> list[SurveyedFile]:
    return [
        SurveyedFile(
            row.id,
            os.fsdecode(row.path),
            Signature(row.size_bytes, row.modified_ns),
            row.options_digest,
            row.fingerprint.hex(),
            row.is_provisional,
        )
        for row in connection.execute(query)
    ]


def _piece(row: Row[Any]) -> Piece:
    return Piece(
        path=os.fsdecode(row.path),
        excerpt=Excerpt(*json.loads(row.excerpt)),
        start_s=row.start_s,
        duration_s=row.duration_s,
        rate_hz=row.rate_hz,
        channels=_names(row.names),
        unit=row.unit,
        format=row.format,
        start_source=row.start_source,
        resolution_s=row.resolution_s,
        opening_hash=row.opening_hash and row.opening_hash.hex(),
    )


@lru_cache(maxsize=256)
def _names(text: str) -> tuple[str, ...]:
    return tuple(json.loads(text))
