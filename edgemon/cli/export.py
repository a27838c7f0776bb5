"""Write results as CSV that is safe to open in a spreadsheet.

examples:
  edgemon export > tracks.csv
  edgemon export identified_modes --from 2023-03-01 --out march.csv

Text that a spreadsheet would run as a formula gets a ' in front.
"""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path

from edgemon.cli.options import add_config, add_period, load_site, period_of, refuse_database
from edgemon.errors import ConfigError

_VIEWS = (
    "tracked_modes",
    "identified_modes",
    "record_log",
    "record_details",
    "record_files",
    "success_ratios",
    "health",
    "alarm_log",
    "vibration_levels",
    "damage_locations",
    "sensor_corrections",
)
_TIMELESS = "success_ratios", "damage_locations", "sensor_corrections"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "view",
        nargs="?",
        choices=_VIEWS,
        default=_VIEWS[0],
        metavar="VIEW",
        help=f"{', '.join(_VIEWS)}; the first by default",
    )
    add_config(parser)
    add_period(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="write to this file, not to standard output")
    parser.add_argument("--decimal-comma", action="store_true", help="decimal commas, and semicolons between cells")


def execute(options: argparse.Namespace) -> int:
    from edgemon.outputs.export import write_csv
    from edgemon.store.sqlite.database import reading

    storage, period = load_site(options.config, out=options.out).storage, period_of(options)
    if period and options.view in _TIMELESS:
        raise ConfigError(f"{options.view} cover all records; leave out --from and --until")
    refuse_database(options.out, storage.database)
    with reading(storage) as connection, ExitStack() as stack:
        output = stack.enter_context(options.out.open("w", encoding="utf-8")) if options.out else sys.stdout
        write_csv(connection, options.view, period, output, decimal_comma=options.decimal_comma)
    return 0
