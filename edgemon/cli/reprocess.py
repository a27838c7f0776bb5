"""Analyse an archive on several cores, or on a Dask cluster.

examples:
  edgemon reprocess --workers 8
  edgemon reprocess --all --scheduler tls://scheduler:8786
  edgemon reprocess --from 2023-01-01 --config north.toml --config south.toml

It analyses the inbox's records that have no result or, with --all or a period,
all of them again. Old alarms notify nobody. The daemon may run meanwhile. After
Ctrl-C or a kill, the same command goes on where it stopped.
"""

import argparse
import os
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from edgemon.cli.options import add_period, load_site, period_of
from edgemon.errors import ClusterError, ConfigError, EdgemonError
from edgemon.installation.accounts import owner_of
from edgemon.installation.unit import DEFAULT_CONFIG
from edgemon.intake.wakeup import Wakeup
from edgemon.support.extras import require_extra
from edgemon.support.logs import configure_logging, print_error
from edgemon.support.text import counted, printable
from edgemon.support.times import ALL_TIME

if TYPE_CHECKING:
    from edgemon.archive.site import Summary
    from edgemon.config import Config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = f"a site's config file; may be repeated (default: {DEFAULT_CONFIG})"
    parser.add_argument("--config", type=Path, action="append", metavar="FILE", help=text)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_count, metavar="N", help="start so many local workers (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster, which must see the same files")
    parser.add_argument("--all", action="store_true", help="also analyse the records that have a result")
    add_period(parser)
    parser.set_defaults(refuse_usage=parser.error)


def execute(options: argparse.Namespace) -> int:
    if options.all and (options.first or options.until):
        options.refuse_usage("argument --all: not allowed with --from or --until")
    again = ALL_TIME if options.all else period_of(options)
    require_extra("runs of `edgemon reprocess`", "cluster", distributed="distributed")
    from edgemon.archive.cluster import Cluster
    from edgemon.archive.connection import local_client, remote_client
    from edgemon.archive.site import reprocess_site
    from edgemon.cli.time_left import progress_with_time_left
    from edgemon.intake.context import StoppedError

    files, began_as_root = options.config or [DEFAULT_CONFIG], os.geteuid() == 0
    workers = options.workers or len(os.sched_getaffinity(0))
    cluster, failed = None, []
    with ExitStack() as held:
        for file in files:
            name = f"{printable(file)}: " if len(files) > 1 else ""
            try:
                config = _load(file, began_as_root)
                configure_logging(config.daemon.log_level)
                if cluster is None:  # only now, when root has given up its rights
                    client = held.enter_context(
                        remote_client(options.scheduler) if options.scheduler else local_client(workers)
                    )
                    wakeup = Wakeup()
                    held.callback(wakeup.close)
                    cluster = held.enter_context(closing(Cluster(client, wakeup.wake)))
                with progress_with_time_left(name) as show:
                    configure_logging(config.daemon.log_level)  # so that its lines go above the bar
                    summary = reprocess_site(config, again, cluster, wakeup, show)
                _print_summary(name, summary)
            except StoppedError:
                print_error("edgemon: interrupted; the same command goes on from here")
                return 130
            except Exception as error:  # whatever one site brings about must not stop the others
                if isinstance(error, ClusterError | BrokenPipeError) or len(files) == 1:
                    raise
                cause = str(error) if isinstance(error, EdgemonError | OSError) else f"internal error ({error!r})"
                print_error(f"edgemon: {name}{cause.removeprefix(name)}")
                failed.append(printable(file))
    if failed:
        print_error(f"edgemon: {len(failed)} of {counted(len(files), 'site')} could not be done: {', '.join(failed)}")
    return 1 if failed else 0


def _load(file: Path, began_as_root: bool) -> "Config":
    """Root becomes the owner of the first site's data for good, and must not then make another owner's files."""
    has_changed_user = began_as_root and os.geteuid() != 0
    config = load_site(file)
    if has_changed_user and (owner := owner_of(config.storage.database)).user_id != os.geteuid():
        raise ConfigError(f"its data belongs to {owner.name}, unlike that of an earlier site; give it a run of its own")
    return config


def _print_summary(name: str, summary: "Summary") -> None:
    counts = summary.counts
    remarks = {
        f"{counts['failed']} failed": counts["failed"],
        counted(counts["duplicate"], "duplicate"): counts["duplicate"],
        f"{counts['gone']} skipped, as the file has changed or is no longer in the inbox": counts["gone"],
        f"{summary.left} left in the queue for the daemon": summary.left,
    }
    parts = [f"{counted(counts['stored'], 'record')} analysed", *(text for text, count in remarks.items() if count)]
    print(name + ", ".join(parts))
    for alarm in summary.open_alarms:
        print(f"{name}alarm {alarm.id} ({alarm.kind}) is open since {alarm.start_utc}: {alarm.message}")


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1")
    return int(text)
