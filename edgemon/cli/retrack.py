"""Rebuild all tracks from the stored modes; needs no raw file.

Changed sensors are looked for again, the baseline is learnt again from the same period, and all records are judged
again. A daemon can go on storing records meanwhile.
"""

import argparse

from edgemon.cli.display import print_notices
from edgemon.cli.options import add_config, load_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def execute(options: argparse.Namespace) -> int:
    from edgemon.monitoring.rebuild import rebuild_beside_writers
    from edgemon.support.memory import prepare_for_history

    prepare_for_history()
    print_notices(rebuild_beside_writers(load_site(options.config)))
    return 0
