"""What becomes of a file's survey, and of its pieces when the file goes."""

import json
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.monitoring import queue
from edgemon.monitoring.files import read_signature, signature_of
from edgemon.monitoring.windows.history import span_of
from edgemon.records.windows.coverage import SLACK_S
from edgemon.records.windows.pieces import Piece, Span, Survey, windows_of
from edgemon.store import ledger, queued, surveyed, windows
from edgemon.store.ledger import Entry
from edgemon.store.surveyed import SurveyedFile
from edgemon.support.text import printable


@dataclass(frozen=True)
class Presence:
    """How the inbox now compares with the surveys of some files."""

    gone: list[SurveyedFile]
    changed: list[SurveyedFile]
    stale: list[SurveyedFile]  # surveyed with other settings


def options_digest(config: Config) -> int:
    """Of the settings that a survey depends on."""
    keys = config.input.reading_keys() | {"window_minutes": None, "names_from_files": None}
    return zlib.crc32(json.dumps([keys, config.environment.channels], sort_keys=True).encode())


def piece_to_resume(connection: Connection, entry: Entry, config: Config) -> Piece | None:
    """The last piece of a file that may merely have grown since its survey."""
    file = surveyed.file_at(connection, entry.path)
    if file is None or file.is_provisional or file.options_digest != options_digest(config):
        return None
    return surveyed.last_piece(connection, file) if entry.signature.size_bytes >= file.signature.size_bytes else None


def accept_survey(connection: Connection, entry: Entry, survey: Survey, setup_id: int, config: Config) -> str | None:
    """Store the file's pieces and open their windows. If it is a copy of another, returns the words for that."""
    earlier, first = surveyed.file_at(connection, entry.path), survey.pieces[0]
    if survey.is_resumed and earlier is None:  # it was given up for gone in the meantime
        queued.release(connection, entry)
        return None
    original = None if earlier else surveyed.other_with_fingerprint(connection, survey.fingerprint, entry.path)
    if original and _went_before_its_analysis(connection, original, config):
        surveyed.remove(connection, [original])
        original = None
    # A copy of the same time is kept, in case the original goes. One of another time would double its data.
    if original is None or abs(surveyed.span_of(connection, original).from_s - first.start_s) <= SLACK_S:
        spans, is_rewritten = _news(connection, earlier, entry, survey)
        surveyed.save(connection, entry.path, entry.signature, options_digest(config), survey)
        opened = windows_of(spans, config.input.window_s or 1)
        windows.open_up(connection, opened, time.time(), is_rewritten=is_rewritten, asked_again=entry.asked_again)
    if original:
        reason = f"the same content as {printable(original.path)}"
        ledger.finish(connection, entry, setup_id, status="duplicate", reason=reason)
        return reason
    ledger.withdraw(connection, entry)
    ledger.drop_empty_rows(connection, entry.path)
    return None


def presence_of(files: Sequence[SurveyedFile], config: Config, *, lenient: bool) -> Presence:
    """A file that is out of reach raises `SetbackError`, or if `lenient` counts as gone."""
    look = signature_of if lenient else read_signature
    signatures = [(file, look(config.input.directory / file.path)) for file in files]
    digest = options_digest(config)
    return Presence(
        gone=[file for file, signature in signatures if signature is None],
        changed=[file for file, signature in signatures if signature not in (None, file.signature)],
        stale=[file for file, signature in signatures if signature and file.options_digest != digest],
    )


def survey_again(
    connection: Connection, window: Entry, span: Span, files: Sequence[SurveyedFile], config: Config
) -> None:
    """Queue these files in place of the window, which waits for them."""
    surveyed.remove(connection, files)
    queue.enqueue(
        connection, [(file.path, file.signature) for file in files], config.input, asked_again=window.asked_again
    )
    ledger.withdraw(connection, window)
    windows.open_up(connection, [span], time.time(), is_rewritten=True, asked_again=window.asked_again)


def _went_before_its_analysis(connection: Connection, file: SurveyedFile, config: Config) -> bool:
    """As when a logger writes under one name, and then gives the file another with its time."""
    span = surveyed.span_of(connection, file)
    if any(span_of(each).overlap_s(span) > SLACK_S for each in ledger.analysed_around(connection, span)):
        return False
    return signature_of(config.input.directory / file.path) is None


def _news(
    connection: Connection, earlier: SurveyedFile | None, entry: Entry, survey: Survey
) -> tuple[list[Span], bool]:
    """The times for which the file has something new, and whether it has other samples for them than it had."""
    spans = [piece.span for piece in survey.pieces]
    if earlier is None or not survey.is_resumed:
        return spans, earlier is not None and earlier.fingerprint != survey.fingerprint
    last = surveyed.last_piece(connection, earlier).span
    added = [Span(last.until_s, spans[0].until_s)] * (spans[0].until_s > last.until_s) + spans[1:]
    if (
        not added
        and earlier.signature.size_bytes == entry.signature.size_bytes
        and earlier.fingerprint != survey.fingerprint
    ):
        return [surveyed.span_of(connection, earlier)], True
    return added, False
