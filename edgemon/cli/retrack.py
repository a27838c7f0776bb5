"""Rebuild all tracks from the stored modes; needs no raw file.

Changed sensors are looked for again, the baseline is learnt again from the same period, and all records are judged
again.
"""

import argparse

from edgemon.cli.display import print_notices
from edgemon.cli.options import add_config, load_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def execute(options: argparse.Namespace) -> int:
    from edgemon.monitoring.rebuild import rebuild
    from edgemon.monitoring.shapes.geometry import adopt_geometry
    from edgemon.store.sqlite.database import changing

    config = load_site(options.config)
    with changing(config.storage) as connection:
        notices = [*adopt_geometry(connection, config, judging=False), *rebuild(connection, config, with_sensors=True)]
    print_notices(notices)
    return 0
