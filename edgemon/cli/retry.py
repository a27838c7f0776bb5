"""Queue failed records again, or every record of a period.

examples:
  edgemon retry
  edgemon retry --from 2023-03-01 --until 2023-04-01

After a change of settings, restart the daemon first. A record keeps its result
until a new one replaces it, and needs its file to be in the inbox still.
"""

import argparse

from edgemon.cli.options import add_config, add_period, load_site, period_of
from edgemon.errors import ConfigError
from edgemon.support.text import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_period(parser)


def execute(options: argparse.Namespace) -> int:
    from edgemon.monitoring.heartbeat import read_heartbeat
    from edgemon.monitoring.queue import requeue
    from edgemon.monitoring.setup import setup_digest
    from edgemon.store.sqlite.database import changing
    from edgemon.store.sqlite.lock import has_daemon

    config = load_site(options.config)
    running, heartbeat = has_daemon(config.storage.database), read_heartbeat(config.storage.database)
    if running and heartbeat and heartbeat.setup != setup_digest(config):
        raise ConfigError("the daemon is running with other settings than these; restart it, then retry")
    with changing(config.storage) as connection:
        outcome = requeue(connection, config.input, period_of(options))
    print(f"{counted(outcome.queued, 'record')} queued" + ("" if running else " for the daemon's next start"))
    if outcome.gone:
        print(f"{counted(outcome.gone, 'record')} skipped: the file has changed or is no longer in the inbox")
    return 0
