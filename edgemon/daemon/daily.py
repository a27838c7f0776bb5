"""The jobs that run once a day."""

import logging
from datetime import UTC, datetime, timedelta

from edgemon.store import queries
from edgemon.store.database import Database
from edgemon.text import counted, format_utc

log = logging.getLogger(__name__)


def log_summary(database: Database) -> None:
    with database.transaction() as connection:
        counts = queries.record_counts(connection, format_utc(datetime.now(UTC) - timedelta(days=1)))
        ratios = [track["success_ratio"] for track in queries.track_summaries(connection)]
    if not any(counts.values()):
        log.warning("no record arrived in the last 24 h; check the logger and input.directory")
        return
    log.info(
        "last 24 h: %s done, %d failed, %d waiting%s",
        counted(counts["done"], "record"),
        counts["failed"],
        counts["waiting"] + counts["running"],
        f"; mean success ratio to date {sum(ratios) / len(ratios):.0%}" if ratios else "",
    )


def tend_database(database: Database) -> None:
    """Keep the query planner's statistics fresh, and the write-ahead log small."""
    database.pragma("optimize")
    database.pragma("wal_checkpoint(TRUNCATE)")
