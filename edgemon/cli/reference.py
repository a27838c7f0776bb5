"""List, set, import, export, rename, join, accept and retire reference modes.

examples:
  edgemon reference list
  edgemon reference set --from 2023-03-01 --until 2023-03-15
  edgemon reference rename M01 "first bending"

Setting, importing, joining and accepting track all stored records again.
"""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from edgemon.cli.display import number, print_notices, print_table
from edgemon.cli.options import add_actions, add_json, add_period, load_site, period_of
from edgemon.errors import ConfigError
from edgemon.monitoring.notices import Notice
from edgemon.support.text import printable

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from edgemon.config import Config

_ACTIONS = {
    "list": "show the references, proposals and retired modes (the default)",
    "history": "show every change with its date",
    "set": "learn them afresh from one record or a period",
    "import": "take them from a JSON file, as `export` and `identify --json` write it",
    "export": "write them as JSON",
    "rename": "rename one; an imported mode that is given a name in use joins that mode",
    "join": "continue a track that has ended with a mode that came back under a new name",
    "accept": "track a proposed mode, or a retired one again",
    "retire": "stop tracking and judging one; its track is kept",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = add_actions(parser, _ACTIONS)
    for name in ("list", "history"):
        add_json(actions[name])
    actions["set"].add_argument("--record", metavar="FILE", help="its path below the inbox, as in record_log")
    add_period(actions["set"])
    actions["import"].add_argument("file", type=Path, metavar="FILE")
    actions["export"].add_argument("file", type=Path, nargs="?", metavar="FILE", help="(default: standard output)")
    for name in ("rename", "join", "accept", "retire"):
        actions[name].add_argument("name", metavar="NAME")
    actions["rename"].add_argument("new_name", metavar="NEW_NAME")
    actions["join"].add_argument("old_name", metavar="OLD_NAME")


def execute(options: argparse.Namespace) -> int:
    from edgemon.store.sqlite.database import changing, reading

    config = load_site(options.config, out=options.file if options.action == "export" else None)
    if options.action in ("list", "history", "export"):
        with reading(config.storage) as connection:
            _show(connection, options)
        return 0
    with changing(config.storage, create=options.action == "import") as connection:
        notices = _change(connection, options, config)
    print_notices(notices)
    return 0


def _show(connection: "Connection", options: argparse.Namespace) -> None:
    from edgemon.inputs.reference_modes import references_to_json
    from edgemon.store import queries, references

    if options.action == "export":
        active = [each.reference for each in references.load_tracks(connection) if each.state == "active"]
        text = json.dumps(references_to_json(active), ensure_ascii=False)
        options.file.write_text(text + "\n", "utf-8") if options.file else print(text)
        return
    rows = references.history(connection) if options.action == "history" else queries.reference_summaries(connection)
    if options.json:
        print(json.dumps(rows, indent=2))
    elif options.action == "history":
        print_table(["Changed", "Mode", "Action", "Detail"], [list(row.values()) for row in rows], words=range(4))
    else:
        cells = [
            [
                *(row["mode"], row["state"], number(row["frequency_hz"], ".4f")),
                *(number(row["damping_ratio"], ".2f", 100), number(row["success_ratio"], ".0f", 100), row["source"]),
            ]
            for row in rows
        ]
        print_table(["Mode", "State", "Hz", "Damping %", "Success %", "From"], cells, words=(0, 1, 5))


def _change(connection: "Connection", options: argparse.Namespace, config: "Config") -> list[Notice]:
    from edgemon.inputs.reference_modes import load_references
    from edgemon.monitoring import references

    if options.action == "rename":
        return references.rename(connection, options.name, options.new_name, config)
    if options.action == "join":
        return references.join(connection, options.name, options.old_name, config)
    if options.action == "retire":
        return references.retire(connection, options.name, config)
    if options.action == "accept":
        return references.accept(connection, options.name, config)
    if options.action == "import":
        given = load_references(options.file, "reference file")
        return references.set_from_file(connection, given, printable(options.file), config)
    period = period_of(options)
    if bool(period) == bool(options.record):
        raise ConfigError("give either --record, or a period with --from and --until")
    if period:
        return references.set_from_period(connection, period, config)
    return references.set_from_record(connection, options.record, config)
