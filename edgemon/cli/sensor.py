"""List, set and withdraw the corrections of changed sensors.

examples:
  edgemon sensor list
  edgemon sensor set A3 --from 2026-03-02T04:00 --reversed
  edgemon sensor set A2 --from 2026-03-02 --swapped-with A6
  edgemon sensor withdraw 4

A correction says what a channel reads from that time on, in terms of the channels as they first were. Stored shapes
stay as measured. Setting and withdrawing track and judge all stored records again.
"""

import argparse
import json
import math
from typing import TYPE_CHECKING, Any

from edgemon.cli.display import print_notices, print_table
from edgemon.cli.options import add_actions, add_json, load_site, utc_time
from edgemon.errors import ConfigError

if TYPE_CHECKING:
    from edgemon.diagnosis.sensors.corrections import Correction

_ACTIONS = {
    "list": "show all corrections (the default)",
    "set": "say what a channel reads from some time on",
    "withdraw": "take a correction back; one that was found is not found again",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = add_actions(parser, _ACTIONS)
    add_json(actions["list"])
    actions["withdraw"].add_argument("id", type=int, metavar="ID")
    setting = actions["set"]
    setting.add_argument("channel", metavar="CHANNEL", help="as the records name it from then on")
    text = "for the records that start at or after this time, in UTC unless it gives an offset"
    setting.add_argument("--from", dest="first", type=utc_time, required=True, metavar="TIME", help=text)
    setting.add_argument("--reversed", action="store_true", help="its sign is reversed")
    setting.add_argument("--gain", type=float, metavar="FACTOR", help="it reads so many times what it first did")
    rule = setting.add_mutually_exclusive_group()
    rule.add_argument("--swapped-with", metavar="OTHER", help="the two channels have changed places")
    rule.add_argument("--replaces", metavar="OLD", help="it is that channel under a new name")
    rule.add_argument(
        "--turned", nargs=2, metavar=("DEGREES", "OTHER"), help="it is turned towards that channel's axis"
    )
    rule.add_argument("--left-out", action="store_true", help="leave it out of the shapes, as after it was moved")
    rule.add_argument("--restored", action="store_true", help="it reads as it first did")


def execute(options: argparse.Namespace) -> int:
    from edgemon.monitoring.sensors import commands
    from edgemon.store import queries
    from edgemon.store.sqlite.database import changing, reading

    config = load_site(options.config)
    if options.action == "list":
        with reading(config.storage) as connection:
            _show(queries.sensor_corrections(connection), options.json)
        return 0
    given = _corrections(options) if options.action == "set" else []
    with changing(config.storage) as connection:
        if given:
            notices = commands.set_corrections(connection, given, options.first, config)
        else:
            notices = commands.withdraw(connection, options.id, config)
    print_notices(notices)
    return 0


def _show(rows: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        print(json.dumps(rows, indent=2))
        return
    cells = [
        [
            *(str(row["correction_id"]), row["channel"], row["kind"]),
            " + ".join(f"{factor:g} * {name}" for name, factor in row["reads"].items()) or "-",
            *(row["from_utc"], row["until_utc"] or "-", "withdrawn" if row["withdrawn_utc"] else row["source"]),
        ]
        for row in rows
    ]
    print_table(["ID", "Channel", "Change", "Reads", "From", "Until", "Source"], cells, words=range(7))


def _corrections(options: argparse.Namespace) -> "list[Correction]":
    from edgemon.diagnosis.sensors.corrections import Correction
    from edgemon.support.channel_names import channel_key

    channel, is_scaled = options.channel, options.reversed or options.gain is not None
    if options.gain is not None and not 1e-9 < options.gain < 1e9:
        raise ConfigError("--gain must be a positive number; add --reversed for a change of sign")
    factor = (options.gain or 1.0) * (-1 if options.reversed else 1)
    other = options.swapped_with or options.replaces or (options.turned and options.turned[1])
    if other and channel_key(other) == channel_key(channel):
        raise ConfigError(f"the other channel must not be {channel} itself")
    if options.left_out or options.restored:
        if is_scaled:
            raise ConfigError("--left-out and --restored take no --gain and no --reversed")
        return [Correction(channel, {channel: 1.0} if options.restored else {})]
    if options.turned:
        angle = _radians(options.turned[0])
        reads = {channel: round(math.cos(angle), 9) * factor, other: round(math.sin(angle), 9) * factor}
        return [Correction(channel, {name: value for name, value in reads.items() if value})]
    if not (other or is_scaled):
        raise ConfigError(
            "say what has changed: --reversed, --gain, --swapped-with, --replaces, --turned or --left-out"
        )
    partner = [Correction(other, {channel: 1.0})] if options.swapped_with else []
    return [Correction(channel, {other or channel: factor}), *partner]


def _radians(text: str) -> float:
    try:
        if abs(degrees := float(text)) <= 360:
            return math.radians(degrees)
    except ValueError:
        pass
    raise ConfigError(f"--turned needs an angle in degrees and then a channel, not '{text}'")
