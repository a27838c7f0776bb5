"""Show the daemon's state, the queue, failures and tracked modes.

It only reads the database, so it works while the daemon runs.
"""

import argparse
import json
from typing import Any

from edgemon.cli.display import print_tracks
from edgemon.cli.options import add_config, add_json
from edgemon.text import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_json(parser)


def execute(options: argparse.Namespace) -> int:
    from edgemon.config import load_config
    from edgemon.store import queries
    from edgemon.store.database import reading
    from edgemon.store.lock import has_writer

    database = load_config(options.config).storage.database
    with reading(database) as connection:
        status: dict[str, Any] = {
            "database": str(database),
            "daemon_running": has_writer(database),
            "records": queries.record_counts(connection),
            "last_record": queries.last_record(connection),
            "failures": queries.latest_failures(connection),
            "modes": queries.track_summaries(connection),
        }
    if options.json:
        print(json.dumps(status, indent=2))
        return 0

    print(f"Daemon       {'running' if status['daemon_running'] else 'not running'}")
    print(f"Database     {database}")
    print("Records      " + ", ".join(f"{count} {state}" for state, count in status["records"].items()))
    if last := status["last_record"]:
        found = f"{counted(last['modes_found'], 'mode')} found, {last['modes_tracked']} tracked"
        print(f"Last record  {last['file']} ({last['start_utc']}): {found}")
    for failure in status["failures"]:
        print(f"Failed       {failure['file']}: {failure['reason']}")
    if status["modes"]:
        print()
        print_tracks(status["modes"])
    return 0
