"""What a run does to the database before its first record. The caller holds the daemon's lock."""

from typing import NamedTuple

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.monitoring import queue
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.references import adopt_file
from edgemon.monitoring.setup import describe_setup
from edgemon.monitoring.shapes.geometry import adopt_geometry
from edgemon.store import ledger
from edgemon.support.text import counted, listed
from edgemon.tracking.references import Reference


class Prepared(NamedTuple):
    setup_id: int
    notices: list[Notice]


def prepare(connection: Connection, config: Config, references: list[Reference] | None, *, rebooted: bool) -> Prepared:
    """Adopt the reference and geometry files, and queue interrupted records again."""
    notices = []
    if references and adopt_file(connection, references, config):
        modes = counted(len(references), "mode")
        notices.append(Notice(f"tracking all records against {modes} from {config.tracking.reference_file}"))
    notices += adopt_geometry(connection, config)
    if interrupted := queue.requeue_interrupted(connection, rebooted=rebooted):
        cause = "the last run was cut off in its analysis, by a power cut or a kill"
        notices.append(Notice(f"{listed(interrupted)}: {cause}; it is queued again", is_warning=True))
    setup_id = ledger.add_setup(connection, describe_setup(config))
    ledger.reset_failed(connection, ledger.failed_windows(connection, setup_id))
    return Prepared(setup_id, notices)
