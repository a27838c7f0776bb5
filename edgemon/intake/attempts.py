"""What comes before and after the analysis of a file or a window, wherever the analysis itself runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.errors import RecordError, SetbackError
from edgemon.installation.secret_files import refuse_secret
from edgemon.intake.context import JobContext
from edgemon.intake.turns import Turns
from edgemon.monitoring.files import read_signature
from edgemon.monitoring.outcomes import Analysed, Changed, NoResult, Outcome, Postponed, Setback, Unusable, Vanished
from edgemon.monitoring.windows.files import presence_of, survey_again
from edgemon.monitoring.windows.history import Neighbours, neighbours_of
from edgemon.records.windows.pieces import Piece, Request, Span
from edgemon.store import surveyed
from edgemon.store.ledger import Entry
from edgemon.store.surveyed import SurveyedFile

_Outcome = TypeVar("_Outcome", bound=Outcome)


@dataclass(frozen=True)
class PlannedWindow:
    request: Request
    replaces: list[Entry]


def failure_of(error: RecordError) -> Setback | Unusable:
    return Setback(str(error)) if isinstance(error, SetbackError) else Unusable(str(error))


def obstacle(entry: Entry, context: JobContext) -> NoResult | None:
    """Why the entry's file is not to be read, if so."""
    path = context.config.input.directory / entry.path
    try:
        if read_signature(path) != entry.signature:
            return Changed()
        refuse_secret(path, context.config)
    except RecordError as error:
        return failure_of(error)
    return None


def if_unchanged(outcome: _Outcome, entry: Entry, inbox: Path) -> _Outcome | NoResult:
    """After an attempt at a file. Its outcome counts only if the file is still as it was queued."""
    try:
        afterwards = read_signature(inbox / entry.path)
    except SetbackError as error:
        return Setback(str(error))
    match outcome, afterwards:
        case Analysed(), None:
            return outcome  # it was read in full before it was removed
        case _, None:
            return Vanished()
        case _:
            return outcome if afterwards == entry.signature else Changed()


def plan_window(entry: Entry, window: Span, context: JobContext, turns: Turns) -> PlannedWindow | NoResult:
    """The pieces that the window is to be made of, as the inbox now stands."""
    config, write, is_last_try = context.config, context.write, turns.is_last_try(entry)
    try:
        presence = presence_of(write(partial(surveyed.files_in, span=window)), config, lenient=is_last_try)
    except SetbackError as error:
        return Setback(str(error))
    if presence.stale and config.input.window_s:
        write(partial(survey_again, window=entry, span=window, files=presence.stale, config=config))
        return Postponed()
    _remove(presence.gone + [each for each in presence.changed if is_secret(each.path, config)], context, turns.forget)
    pieces, neighbours = write(partial(pieces_and_neighbours, window=window))
    if not pieces:
        return Vanished()
    changed = [each.path for each in presence.changed]
    request = Request(config.input.directory, pieces, window, neighbours.taken, changed, is_last_try)
    return PlannedWindow(request, neighbours.replaced)


def pieces_and_neighbours(connection: Connection, window: Span) -> tuple[list[Piece], Neighbours]:
    pieces = surveyed.pieces_in(connection, window)
    return pieces, neighbours_of(connection, window, pieces)


def is_secret(path: str, config: Config) -> bool:
    try:
        refuse_secret(config.input.directory / path, config)
    except RecordError:
        return True
    return False


def _remove(files: list[SurveyedFile], context: JobContext, forget: Callable[[str], None]) -> None:
    if files:
        context.write(partial(surveyed.remove, files=files))
    for file in files:
        forget(file.path)
