"""The one writer: it hands each result to `monitoring.accept`, as the daemon does.

A change in the midst of a history alters all later verdicts. So such records are stored and tracked one by one, and
judged together afterwards.
"""

import logging
from collections.abc import Iterable
from functools import partial

from sqlalchemy import Connection

from edgemon.archive.context import ArchiveContext
from edgemon.monitoring import accept
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.outcomes import Analysed, Duplicate
from edgemon.store import ledger
from edgemon.support.text import counted
from edgemon.support.times import LATEST_UTC

log = logging.getLogger(__name__)


class Writer:
    def __init__(self, context: ArchiveContext, setup_id: int) -> None:
        self._context, self._config, self._setup_id = context, context.config, setup_id

    def store(self, record: Analysed) -> bool:
        """Returns whether the result was stored, and not taken for a duplicate."""
        if self._context.state.unjudged_from_utc and not self._context.read(partial(_is_history, record=record)):
            self.judge_history()
        outcome = self._context.write(partial(self._accept, record))
        if isinstance(outcome, Duplicate):
            log.info("%s: a duplicate (%s), so the earlier result stays", record.entry.file, outcome.reason)
            return False
        found, tracked = counted(len(record.result.identification.modes), "mode"), outcome.tracked
        log.debug("%s: %s found, tracked %d of %d", record.entry.file, found, tracked.matched, tracked.references)
        if outcome.judging_fault:
            self._context.troubles.begin("judging", outcome.judging_fault, logging.ERROR)
        _log(outcome.notices)
        return True

    def judge_history(self) -> None:
        if from_utc := self._context.state.unjudged_from_utc:
            log.info("judging the records from %s on", from_utc)
            _log(self._context.write(partial(accept.accept_history, from_utc=from_utc, config=self._config)))
            self._context.keep(unjudged_from_utc=None)

    def _accept(self, record: Analysed, connection: Connection) -> accept.Accepted | Duplicate:
        is_history = _is_history(connection, record)
        outcome = accept.accept_record(connection, record, self._setup_id, self._config, is_history=is_history)
        if isinstance(outcome, accept.Accepted) and outcome.unjudged_from_utc:  # kept before the commit
            earlier_utc = self._context.state.unjudged_from_utc or LATEST_UTC
            self._context.keep(unjudged_from_utc=min(outcome.unjudged_from_utc, earlier_utc))
        return outcome


def _is_history(connection: Connection, record: Analysed) -> bool:
    return record.entry.asked_again or record.start_utc < (ledger.latest_start(connection, "done") or "")


def _log(notices: Iterable[Notice]) -> None:
    """Old alarms are no errors, as the journal may be watched for those."""
    for notice in notices:
        log.log(logging.WARNING if notice.is_warning else logging.INFO, "%s", notice.text)
