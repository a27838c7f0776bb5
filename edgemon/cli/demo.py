"""Run the real daemon on a simulated bridge: learning, daily swing, damage, alarm.

The folder keeps the config, the records, the daemon's log, the database and the report.
Running the demo again in the same folder starts afresh.
"""

import argparse
import shlex
from pathlib import Path

from edgemon.cli.display import number, print_table, print_tracks, progress

_QUERY = "SELECT start_utc, frequency_hz, damping_ratio FROM tracked_modes WHERE mode = 'M01' ORDER BY start_utc"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path("edgemon-demo"), metavar="DIR", help="(default: %(default)s)"
    )


def execute(options: argparse.Namespace) -> int:
    from edgemon import demo
    from edgemon.store import queries
    from edgemon.store.sqlite.database import reading

    folder: Path = options.folder
    print(
        f"A simulated bridge drops {demo.RECORDS} records, {demo.HOURS_APART} hours apart, into a running daemon.\n"
        f"The daemon learns from the first {demo.HEALTHY_RECORDS}. Soon after, a crack takes "
        f"{100 * demo.CRACK.loss:.0f} % of the stiffness of the {demo.CRACK.side} girder at {demo.CRACK.position_m} m.",
        flush=True,
    )
    with progress() as show:
        report = demo.run_demo(folder, show)
    print(f"\nThe daemon's log:\n{(folder / demo.LOG).read_text(encoding='utf-8')}\nTracked modes:")
    with reading(demo.storage_in(folder)) as connection:
        print_tracks(queries.track_summaries(connection))
        history, alarms = queries.mode_health(connection, "M01"), queries.alarm_log(connection)
    print(
        "\nThe first mode swings with the day, as the baseline expects. The crack hardly moves it; the shapes show it:"
    )
    cells = [
        [
            *(row["start_utc"], number(row["frequency_hz"], ".4f")),
            *(number(row["ratio"], ".2f"), number(row["shape_score"], ".2f"), "ALARM" * row["in_alarm"]),
        ]
        for row in history
    ]
    print_table(["Start", "M01 Hz", "Frequencies / threshold", "Shapes / threshold", ""], cells)
    for alarm in alarms:
        print(f"\nAlarm {alarm['alarm_id']} ({alarm['kind']}): {alarm['message']}")
    print("\nQuery it yourself:")
    print(f'  sqlite3 -header -column {shlex.quote(str(folder / demo.DATABASE))} "{_QUERY}"')
    print(f"\nThe report, to open in a browser:\n  {report}")
    return 0
