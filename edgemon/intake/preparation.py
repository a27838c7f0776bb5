"""What a run does to the database before its first record. The caller holds the daemon's lock."""

import logging

from edgemon.config import Config
from edgemon.intake.context import log_notices
from edgemon.monitoring import queue
from edgemon.monitoring.references import adopt_file
from edgemon.monitoring.setup import describe_setup
from edgemon.monitoring.shapes.geometry import adopt_geometry
from edgemon.store import ledger
from edgemon.store.sqlite.database import Database
from edgemon.support.text import counted, listed
from edgemon.tracking.references import Reference

log = logging.getLogger(__name__)


def prepare(config: Config, database: Database, references: list[Reference] | None, *, rebooted: bool) -> int:
    """Adopt the reference and geometry files, and queue interrupted records again. Returns the setup's id."""
    file = config.tracking.reference_file
    with database.transaction() as connection:
        adopted = references and adopt_file(connection, references, config)
        notices = adopt_geometry(connection, config)
        interrupted = queue.requeue_interrupted(connection, rebooted=rebooted)
        setup_id = ledger.add_setup(connection, describe_setup(config))
        ledger.reset_failed(connection, ledger.failed_windows(connection, setup_id))
    if adopted and references:
        log.info("tracking all records against %s from %s", counted(len(references), "mode"), file)
    log_notices(notices)
    if interrupted:
        names = listed(interrupted)
        log.warning("%s: the last run was cut off in its analysis, by a power cut or a kill; it is queued again", names)
    return setup_id
