"""Starting the daemon: its lock, its database and its references. A locked or full database is waited for."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from edgemon.config import Config
from edgemon.daemon.jobs import backup
from edgemon.daemon.life_signs import LifeSigns
from edgemon.daemon.service import Service
from edgemon.errors import ConfigError, EdgemonError, StoreUnavailableError
from edgemon.inputs.reference_modes import load_references
from edgemon.intake.context import ONCE_PATIENCE_S, RETRY_WRITE_S, JobContext, log_notices
from edgemon.intake.preparation import prepare
from edgemon.intake.troubles import Troubles
from edgemon.intake.wakeup import Wakeup
from edgemon.monitoring.files import inbox_fault
from edgemon.monitoring.heartbeat import LAST_ERROR, boot_id, read_heartbeat
from edgemon.store.sqlite.database import open_for_daemon
from edgemon.store.sqlite.lock import daemon_lock

log = logging.getLogger(__name__)

_EXTENSION_US = 1800 * 10**6


def run_daemon(config: Config, wakeup: Wakeup, *, once: bool) -> None:
    """Run until SIGTERM or SIGINT or, with `once`, until what is in the inbox now has been worked off."""
    if once and (fault := inbox_fault(config.input.directory)):
        raise ConfigError(
            f"input.directory {config.input.directory} is not a folder that can be read: {fault.strerror}"
        )
    earlier = read_heartbeat(config.storage.database)
    rebooted = earlier is None or earlier.boot != boot_id()
    troubles = Troubles()
    # A restart must hide neither backups that keep failing, nor an error that may end this run too.
    lasting = {LAST_ERROR, *(backup.TROUBLES if config.storage.backup_days and not once else ())}
    troubles.present |= {key: text for key, text in (earlier.troubles if earlier else {}).items() if key in lasting}
    life_signs, began_s = LifeSigns(config, troubles, once), time.monotonic()
    with ExitStack() as held:
        locked = False
        while not wakeup.stop_requested:
            try:
                if not locked:
                    held.enter_context(daemon_lock(config.storage.database))
                    held.enter_context(_last_heartbeat(life_signs, troubles))
                    locked = True
                life_signs.write_heartbeat()
                references = load_references(config.tracking.reference_file) if config.tracking.reference_file else None
                with ExitStack() as opening:
                    database = opening.enter_context(open_for_daemon(config.storage))
                    with database.transaction() as connection:
                        setup_id, notices = prepare(connection, config, references, rebooted=rebooted)
                    log_notices(notices)
                    held.enter_context(opening.pop_all())
            except StoreUnavailableError as error:
                if once and time.monotonic() - began_s > ONCE_PATIENCE_S:
                    raise
                troubles.begin("database", f"{error}; waiting to start", logging.ERROR)
                life_signs.notifier.send(f"EXTEND_TIMEOUT_USEC={_EXTENSION_US}\nSTATUS=waiting for the database")
                if locked:
                    life_signs.write_heartbeat()
                wakeup.sleep(RETRY_WRITE_S)
            else:
                troubles.end("database", "the database can be written again; catching up")
                Service(JobContext(config, database, troubles, once), setup_id, life_signs, wakeup).run()
                break
    log.info("stopped")


@contextmanager
def _last_heartbeat(life_signs: LifeSigns, troubles: Troubles) -> Iterator[None]:
    """Leave the troubles for `status`, with the error that ends the daemon if there is one."""
    try:
        yield
    except Exception as error:
        troubles.present[LAST_ERROR] = str(error) if isinstance(error, EdgemonError | OSError) else repr(error)
        raise
    else:
        troubles.drop(LAST_ERROR)
    finally:
        life_signs.write_heartbeat()
