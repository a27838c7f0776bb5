"""Run the daemon: analyse each record that arrives in the inbox.

A file is taken once it has stopped changing. Its modes are stored in the
database and tracked against the reference modes. SIGTERM or Ctrl-C stops the
daemon; an interrupted record is analysed at the next start.
"""

import argparse

from edgemon.cli.options import add_config, load_site
from edgemon.intake.wakeup import Wakeup
from edgemon.support.logs import configure_logging


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--once", action="store_true", help="work off what is in the inbox now, then exit")


def execute(options: argparse.Namespace) -> int:
    wakeup = Wakeup()  # before the slow imports, so that an early SIGTERM also ends in status 0
    from edgemon.daemon.startup import run_daemon

    config = load_site(options.config)
    configure_logging(config.daemon.log_level)
    run_daemon(config, wakeup, once=options.once)
    return 0
