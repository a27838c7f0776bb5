"""Write mode shapes as CSV, or as UFF 55 with the geometry.

examples:
  edgemon shapes > references.csv
  edgemon shapes --from 2023-03-01 --until 2023-04-01 --out march.uff
  edgemon shapes --record deck_20230327_140000.npy

It writes the reference shapes, the mean of each mode's blind shapes in a period, or the blind shapes of one record.
They are corrected for changed sensors, and have unit length.
"""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path

from edgemon.cli.options import add_config, add_geometry, add_period, load_site, period_of, refuse_database
from edgemon.errors import ConfigError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_period(parser)
    parser.add_argument("--record", metavar="FILE", help="its path below the inbox, as in record_log")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write to this file, not to standard output")
    parser.add_argument("--format", choices=("csv", "uff"), help="(default: uff for a .uff or .unv file, else csv)")
    add_geometry(parser)
    parser.add_argument("--complex", action="store_true", help="in UFF, write complex modes and not real normal modes")
    parser.add_argument("--decimal-comma", action="store_true", help="in CSV, decimal commas and semicolons")


def execute(options: argparse.Namespace) -> int:
    from edgemon.inputs.geometry import load_geometry
    from edgemon.monitoring.shapes.summaries import period_shapes, record_shapes, reference_shapes
    from edgemon.outputs.shape_files import shapes_as_uff, write_shapes_csv
    from edgemon.store.sqlite.database import reading

    config, period, out = load_site(options.config, out=options.out), period_of(options), options.out
    if period and options.record:
        raise ConfigError("give either --record, or a period with --from and --until")
    refuse_database(out, config.storage.database)
    table = options.geometry or config.report.geometry_file
    geometry = load_geometry(table) if table else None
    with reading(config.storage) as connection:
        if options.record:
            modes = record_shapes(connection, options.record)
        else:
            modes = period_shapes(connection, period) if period else reference_shapes(connection)
    uff = None
    if (options.format or ("uff" if out and out.suffix.lower() in (".uff", ".unv") else "csv")) == "uff":
        if geometry is None:
            raise ConfigError("UFF needs the sensors' places; set report.geometry_file, or give --geometry")
        uff = shapes_as_uff(modes, geometry, config.site, is_complex=options.complex)
    with ExitStack() as stack:
        output = stack.enter_context(out.open("w", encoding="utf-8")) if out else sys.stdout
        output.write(uff) if uff else write_shapes_csv(modes, geometry, output, decimal_comma=options.decimal_comma)
    return 0
