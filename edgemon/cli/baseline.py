"""Learn the healthy period that all records are judged against.

examples:
  edgemon baseline --until 2024-04-01
  edgemon baseline

Without a period it shows the baseline in force. A full year makes the best one.
"""

import argparse

from edgemon.cli.options import add_config, add_period, period_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_period(parser)


def execute(options: argparse.Namespace) -> int:
    from edgemon.config import load_config
    from edgemon.store import baselines
    from edgemon.store.database import changing, reading

    config = load_config(options.config)
    if period := period_of(options):
        with changing(config.storage) as connection:
            lines = baselines.learn(connection, period, config)
    else:
        with reading(config.storage) as connection:
            known = baselines.current(connection) is not None
            lines = [f"baseline: {baselines.describe(connection)}" if known else "no baseline yet; give --until"]
    print("\n".join(lines))
    return 0
