"""The records that are under way. They are analysed in any order, and stored in order of time.

Each is analysed with guidance from the tracks as they stand at that moment, which lack the records ahead of it in the
line. References are added most often in the first records, so the line starts short and grows with the history.
"""

import json
import logging
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from sqlalchemy import Connection

from edgemon.archive.cluster import Cluster, Task
from edgemon.archive.context import ArchiveContext, TakenError
from edgemon.archive.finding import require_inbox
from edgemon.archive.orders import make_order
from edgemon.archive.writer import Writer
from edgemon.errors import RecordError, SetbackError, StoreError
from edgemon.intake.attempts import (
    PlannedWindow,
    failure_of,
    if_unchanged,
    obstacle,
    pieces_and_neighbours,
    plan_window,
)
from edgemon.intake.context import StoppedError
from edgemon.intake.turns import Turns
from edgemon.monitoring import duplicates
from edgemon.monitoring.outcomes import Analysed, Duplicate, NoResult, Outcome, Postponed, Setback, Vanished
from edgemon.monitoring.tracks import guidance_for
from edgemon.records.windows.pieces import Request
from edgemon.store import queued, results
from edgemon.store.ledger import Entry
from edgemon.store.queued import QueuePart
from edgemon.tracking.recovery import Guidance
from edgemon.workers.analysis import analysis_request, result_in

log = logging.getLogger(__name__)

_PLACES_A_SLOT = 3  # so that the workers go on while one record takes three times as long as the others
_HISTORY_A_PLACE = 4  # records; a new reference then goes unsought in at most a fifth of the records so far

# Whether all references are real, or None without any. The check of clocks depends on it, and so may the blind modes.
_Kind: TypeAlias = bool | None


@dataclass(eq=False)
class _Place:
    entry: Entry
    task: Task | None = None
    kind: _Kind = None  # of the guidance that the task has
    window: Request | None = None
    analysed: dict[_Kind, Analysed] = field(default_factory=dict)
    is_ready: bool = False  # else it needs an analysis, or is in one
    holds_up: bool = True  # those behind it wait for it


class Line:
    def __init__(self, context: ArchiveContext, cluster: Cluster, turns: Turns, writer: Writer) -> None:
        self._context, self._config, self._cluster = context, context.config, cluster
        self._turns, self._writer = turns, writer
        self._places: list[_Place] = []
        self.counts: Counter[str] = Counter()  # by `stored`, `duplicate` and `other`
        self.needs_surveys = False

    def __len__(self) -> int:
        return len(self._places)

    def fill(self, part: QueuePart) -> None:
        """Start as many analyses as the workers and the line have room for."""
        resting_ids, _ = self._turns.resting()
        for place in [each for each in self._places if not (each.task or each.is_ready)]:
            if place.entry.id not in resting_ids and self._cluster.free_slots > 0:
                self._start(place, self._cluster.slots)
        while self._cluster.free_slots > 0 and not self.needs_surveys:
            length, entries = self._context.read(partial(self._next_entries, part))
            if not entries or sum(each.holds_up for each in self._places) >= length:
                return
            beside = min(length, len(entries) + sum(bool(each.task) for each in self._places))
            self._places.append(place := _Place(entries[0]))
            self._start(place, beside)
            self._context.check_in()

    def advance(self) -> bool:
        """Take in the replies, and store the first record if it is ready. Returns whether anything has happened."""
        answered = [(each, each.task.reply) for each in self._places if each.task and each.task.reply]
        for place, reply in answered:
            place.task = None
            if isinstance(outcome := self._outcome(place, reply), Analysed):
                place.analysed[place.kind], place.is_ready = outcome, True
            else:
                place.holds_up &= not reply.get("is_timeout")
                self._end(place, outcome)
        for place in self._places:
            if place.is_ready:
                self._store(place)
                return True
            if place.holds_up:
                break
        return bool(answered)

    def _next_entries(self, part: QueuePart, connection: Connection) -> tuple[int, list[Entry]]:
        """How long the line may be, and the entries that come next."""
        slots = max(self._cluster.slots, 1)
        length = _PLACES_A_SLOT * slots
        if self._config.tracking.guided:
            stored = results.count_records(connection, _HISTORY_A_PLACE * length)
            length = min(length, 2 + stored // _HISTORY_A_PLACE if stored or self.counts else 1)
        skipped_ids = [each.entry.id for each in self._places]
        of_windows = True if self._config.input.window_s else None
        return length, queued.oldest_waiting(
            connection, part, skipped_ids, self._cluster.free_slots, of_windows=of_windows
        )

    def _start(self, place: _Place, beside: int) -> None:
        entry = place.entry
        source: Path | Request = self._config.input.directory / entry.path
        paths = {entry.path}
        if entry.window:
            try:
                with self._context.turn_of(entry):
                    planned = plan_window(entry, entry.window, self._context, self._turns)
            except TakenError:
                self._places.remove(place)
                return
            if not isinstance(planned, PlannedWindow):
                self._end(place, planned)
                return
            if planned.request != place.window:
                place.analysed = {}
            source = place.window = planned.request
            paths = {piece.path for piece in source.pieces}
        elif outcome := obstacle(entry, self._context):
            self._end(place, if_unchanged(outcome, entry, self._config.input.directory))
            return
        guidance = self._guidance(entry)
        place.kind = _kind_of(guidance)
        if place.kind in place.analysed:
            place.is_ready = True
            return
        order = make_order("analysis", analysis_request(source, self._config, guidance), paths, self._config)
        place.task = self._cluster.submit(order, max(beside, 1))

    def _guidance(self, entry: Entry) -> Guidance | None:
        return self._context.read(partial(guidance_for, start_utc=entry.start_utc, config=self._config.tracking))

    def _outcome(self, place: _Place, reply: dict[str, Any]) -> Outcome:
        outcome: Outcome
        try:
            if "setback" in reply:
                raise SetbackError(reply["setback"])
            result = result_in(json.loads(reply["answer"]))
            outcome = Analysed(place.entry, reply["content_hash"] and bytes.fromhex(reply["content_hash"]), result)
        except RecordError as error:
            outcome = failure_of(error)
        return outcome if place.window else if_unchanged(outcome, place.entry, self._config.input.directory)

    def _store(self, place: _Place) -> None:
        entry = place.entry
        if (kind := _kind_of(self._guidance(entry))) not in place.analysed:
            log.debug("%s: analysed again, with the references as they are now", entry.file)
            for each in self._places:
                each.is_ready &= kind in each.analysed
            return
        record = place.analysed[kind]
        if place.window:
            pieces, neighbours = self._context.read(partial(pieces_and_neighbours, window=place.window.span))
            if (pieces, neighbours.taken) != (place.window.pieces, place.window.taken):
                place.analysed, place.is_ready = {}, False
                return
            record = replace(record, replaces=neighbours.replaced)
        elif (digest := record.content_hash) and (
            copy := self._context.read(partial(duplicates.exact_copy, entry=entry, content_hash=digest))
        ):
            self._end(place, copy)
            return
        try:
            with self._context.turn_of(entry):
                self.counts["stored" if self._writer.store(record) else "duplicate"] += 1
        except TakenError:
            pass
        except (StoppedError, StoreError):
            raise
        except Exception as error:  # whatever one record brings about must not block the others
            log.debug("", exc_info=True)
            self._end(place, Setback(f"its result could not be stored ({type(error).__name__}: {error})"))
            return
        self._places.remove(place)

    def _end(self, place: _Place, outcome: NoResult) -> None:
        entry = place.entry
        require_inbox(self._config, is_file_missing=isinstance(outcome, Vanished))
        with suppress(TakenError), self._context.turn_of(entry):
            self._turns.end(entry, outcome)
            if isinstance(outcome, Setback) and not self._turns.is_last_try(entry):
                # One quick retry keeps its place. After that, the others go ahead.
                place.holds_up &= not entry.failed_attempts
                place.entry = replace(entry, failed_attempts=entry.failed_attempts + 1)
                place.analysed, place.is_ready = {}, False
                return
            if isinstance(outcome, Postponed):
                self.needs_surveys = True
            else:
                self.counts["duplicate" if isinstance(outcome, Duplicate) else "other"] += 1
        self._places.remove(place)


def _kind_of(guidance: Guidance | None) -> _Kind:
    return guidance.has_real_modes if guidance else None
