"""Learn the healthy period that all records are judged against.

examples:
  edgemon baseline --until 2024-04-01
  edgemon baseline

Without a period it shows the baseline in force. A full year makes the best one. In both cases it replays the history,
and says how many alarms the baseline would have raised and what size of change it would catch today.
"""

import argparse

from edgemon.cli.display import print_notices
from edgemon.cli.options import add_config, add_period, load_site, period_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_period(parser)


def execute(options: argparse.Namespace) -> int:
    from edgemon.monitoring import baseline
    from edgemon.monitoring.judge import Judge
    from edgemon.monitoring.replay import describe_sensitivity, replay
    from edgemon.monitoring.shapes.geometry import adopt_geometry
    from edgemon.monitoring.shapes.sight import describe_sight, sight_of
    from edgemon.store.baselines import current_baseline
    from edgemon.store.sqlite.database import changing, reading
    from edgemon.support.memory import prepare_for_history

    prepare_for_history()
    config = load_site(options.config)
    if period := period_of(options):
        with changing(config.storage) as connection:
            notices = [*adopt_geometry(connection, config, judging=False), *baseline.learn(connection, period, config)]
        print_notices(notices)
    with reading(config.storage) as connection:
        if (stored := current_baseline(connection)) is None:
            print("no baseline yet; give --until")
            return 0
        judge = Judge.of(connection, stored, config)
        if not period:
            grows = "; it extends itself until it holds a year" * baseline.can_grow(stored, judge.model, config)
            print(f"baseline: {baseline.describe(stored, judge.model)}{grows}", flush=True)
        print(f"replay: {replay(judge)}")
        if found := judge.sensitivity():
            print(f"today: {describe_sensitivity(found)}")
        print(f"shapes: {describe_sight(sight_of(judge))}")
    return 0
