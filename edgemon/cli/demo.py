"""Simulate a bridge, run the real daemon on it, and show the results.

The folder keeps the config, the records, the daemon's log and the database.
Running the demo again in the same folder starts afresh.
"""

import argparse
import shlex
from pathlib import Path

from edgemon.cli.display import print_tracks, progress

_QUERY = "SELECT start_utc, frequency_hz, damping_ratio FROM tracked_modes WHERE mode = 'M01' ORDER BY start_utc"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path("edgemon-demo"), metavar="DIR", help="(default: %(default)s)"
    )


def execute(options: argparse.Namespace) -> int:
    from edgemon import demo
    from edgemon.store import queries
    from edgemon.store.database import reading

    folder: Path = options.folder
    print(f"Dropping {demo.RECORDS} records of a simulated bridge, one day's worth, into a running daemon.", flush=True)
    with progress() as show:
        demo.run_demo(folder, show)
    print(f"\nThe daemon's log:\n{(folder / demo.LOG).read_text(encoding='utf-8')}\nTracked modes:")
    with reading(demo.storage_in(folder)) as connection:
        print_tracks(queries.track_summaries(connection))
    print("\nThe deck softens as it warms. See the first mode follow the day:")
    print(f'  sqlite3 -header -column {shlex.quote(str(folder / demo.DATABASE))} "{_QUERY}"')
    return 0
