"""One site's run, from top to bottom."""

import json
import logging
import math
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

from sqlalchemy import Connection

from edgemon.archive.cluster import POLL_S, Cluster
from edgemon.archive.context import ArchiveContext
from edgemon.archive.finding import Finder, require_inbox
from edgemon.archive.line import Line
from edgemon.archive.orders import exact_version
from edgemon.archive.writer import Writer
from edgemon.config import Config
from edgemon.errors import ConfigError, StoreUnavailableError
from edgemon.inputs.reference_modes import load_references
from edgemon.intake.context import ONCE_PATIENCE_S, StoppedError, log_notices
from edgemon.intake.environment_file import EnvironmentFile
from edgemon.intake.preparation import prepare
from edgemon.intake.reprocessing import reprocess_lock
from edgemon.intake.wakeup import Wakeup
from edgemon.monitoring import queue
from edgemon.monitoring.alarms.announcements import announce_changes
from edgemon.monitoring.heartbeat import read_heartbeat
from edgemon.monitoring.setup import describe_setup, setup_digest
from edgemon.store import alarms, ledger, queued, windows
from edgemon.store.alarms import Alarm
from edgemon.store.queued import QueuePart
from edgemon.store.sqlite.database import Database, open_for_daemon, reading
from edgemon.store.sqlite.lock import DaemonRunningError, daemon_lock, has_daemon
from edgemon.support.progress import ShowProgress
from edgemon.support.times import ALL_TIME, Period, now_utc, shifted, utc_at

log = logging.getLogger(__name__)

_LIVE_S = 86_400  # a younger record without a result is left to a daemon that runs, which notifies at once
_REVIEW_S = 1.0


@dataclass(frozen=True)
class Summary:
    counts: Counter[str]  # by `stored`, `duplicate`, `failed`, and `gone` for those that could not be analysed again
    left: int  # in the queue
    open_alarms: list[Alarm]


def reprocess_site(
    config: Config, again: Period | None, cluster: Cluster, wakeup: Wakeup, show: ShowProgress
) -> Summary:
    """Analyse the records that have no result or, with `again`, all of that period. A signal raises `StoppedError`."""
    require_inbox(config)
    with reprocess_lock(config.storage.database), _opened(config, wakeup) as (context, setup_id):
        period = again or ALL_TIME
        context.keep(reserved=None)
        finder, writer = Finder(context, cluster, setup_id, show), Writer(context, setup_id)
        line = Line(context, cluster, finder.turns, writer)
        try:
            cluster.poll()
            finder.queue_new_files(period)
            reserved = context.read(partial(_period_to_reserve, period=period))
            context.keep(reserved=reserved)
            gone = _queue_again(context, again)
            _work_off(context, cluster, finder, line, period, reserved, show)
        finally:
            cluster.reset()
        show("judging", 0, None)
        writer.judge_history()
        context.write(lambda connection: announce_changes(connection, context.state.announced_ids or (), config))
        context.keep(reserved=None, request=None, announced_ids=None)
        open_alarms = context.read(partial(alarms.load_alarms, only_open=True))
        return Summary(
            line.counts + Counter(failed=finder.turns.failures, gone=gone),
            context.read(queued.queue_length),
            open_alarms,
        )


@contextmanager
def _opened(config: Config, wakeup: Wakeup) -> Iterator[tuple[ArchiveContext, int]]:
    """The context and the setup's id. Unless a daemon runs, this does what one does at its start."""
    with ExitStack() as held:
        with ExitStack() as starting:
            try:
                starting.enter_context(daemon_lock(config.storage.database))
                is_alone = True
            except DaemonRunningError:
                _require_same_daemon(config)
                is_alone = False
            context = ArchiveContext(config, _open_patiently(config, held, wakeup), wakeup)
            setup_id = context.write(partial(ledger.add_setup, description=describe_setup(config)))
            if is_alone:
                file = config.tracking.reference_file
                references = load_references(file) if file else None
                prepared = context.write(partial(prepare, config=context.config, references=references, rebooted=False))
                log_notices(prepared.notices)
                EnvironmentFile(context).catch_up()
        yield context, setup_id


def _require_same_daemon(config: Config) -> None:
    heartbeat = read_heartbeat(config.storage.database)
    if heartbeat and heartbeat.setup != setup_digest(config):
        raise ConfigError("the daemon is running with other settings than these; restart it, then reprocess")
    with reading(config.storage):  # it refuses an earlier format, which must not be migrated under a daemon
        pass


def _open_patiently(config: Config, held: ExitStack, wakeup: Wakeup) -> Database:
    """A daemon may be in the middle of a transaction."""
    deadline_s = time.monotonic() + ONCE_PATIENCE_S
    while not wakeup.stop_requested:
        try:
            return held.enter_context(open_for_daemon(config.storage))
        except StoreUnavailableError:
            if time.monotonic() > deadline_s:
                raise
            wakeup.sleep(POLL_S)
    raise StoppedError


def _period_to_reserve(connection: Connection, period: Period) -> Period:
    """It ends with what is known now, so that the daemon takes every later record, whatever the logger's clock says."""
    starts_utc = [ledger.latest_start(connection, status) for status in ("waiting", "failed")]
    starts_utc += [utc_at(each.span.from_s) for each in windows.all_open(connection)[-1:]]
    latest_utc = max(filter(None, starts_utc), default=period.from_utc)
    return Period(period.from_utc, min(period.until_utc, shifted(latest_utc, 1), shifted(now_utc(), -_LIVE_S)))


def _queue_again(context: ArchiveContext, again: Period | None) -> int:
    """Queue the failed records, or all of a period, unless a run that was cut off has. Returns how many have gone."""
    # A restored database is another file, and does not hold that run's queue.
    request = json.dumps([again, exact_version(), setup_digest(context.config), context.database.path.stat().st_ino])
    if request == context.state.request:
        log.info("resuming the run that was cut off")
        return 0
    requeued = context.write(partial(queue.requeue, config=context.config.input, period=again))
    context.keep(request=request)
    return requeued.gone if again else 0


def _work_off(
    context: ArchiveContext,
    cluster: Cluster,
    finder: Finder,
    line: Line,
    period: Period,
    reserved: Period,
    show: ShowProgress,
) -> None:
    config, review_s, total = context.config, -math.inf, 0
    line.needs_surveys = True
    while True:
        context.check_in()
        if line.needs_surveys:
            line.needs_surveys = False
            finder.queue_windows(reserved)
        if time.monotonic() >= review_s or not line:
            part = QueuePart(reserved if has_daemon(config.storage.database) else period)
            count = partial(queued.count_waiting, part=part, of_windows=True if config.input.window_s else None)
            total, review_s = line.counts.total() + context.read(count), time.monotonic() + _REVIEW_S
        show("analysing", line.counts.total(), total)
        cluster.poll()
        has_moved = line.advance()
        line.fill(part)
        if not (line or has_moved or line.needs_surveys):
            return
        if not has_moved and line:
            context.wait(POLL_S)
