"""A config for the logger that wrote a sample file."""

import json
import re
import time
from collections.abc import Mapping
from pathlib import Path

from edgemon.analysis.inspection import Inspection
from edgemon.records.formats import is_record_name
from edgemon.records.options import ReadOptions
from edgemon.records.windows.channels import names_collide
from edgemon.records.windows.folder import Folder
from edgemon.records.windows.habits import suitable_window
from edgemon.support.text import counted, listed, printable

_JUST_NOW_S, _WATCHED_S = 600, 2


def suited_to(folder: Folder, options: ReadOptions) -> tuple[ReadOptions, list[str]]:
    """The options with the window that suits the way in which the logger writes, and the reasons for what was set."""
    keys, reasons = {}, []
    if options.window_minutes is None and (habit := suitable_window(folder.pieces, is_growing=_is_growing(folder))):
        keys["window_minutes"] = habit.window_minutes
        reasons.append(
            f"{habit.reason}, so a record is a window of {habit.window_minutes} minutes (input.window_minutes)"
        )
    if options.names_from_files is None and names_collide(folder.pieces, options):
        keys["names_from_files"] = True
        reasons.append("the units use the same channel names, so each gets its file's name (input.names_from_files)")
    return options.model_copy(update=keys), reasons


def _is_growing(folder: Folder) -> bool:
    """Whether the logger has only one file, whose samples reach the present or which grows just now."""
    latest = max(folder.pieces, key=lambda piece: piece.span.until_s)
    if any(each.path != latest.path for each in folder.pieces if each.channels == latest.channels):
        return False
    if abs(time.time() - latest.span.until_s) < _JUST_NOW_S and latest.start_source != "modified":
        return True
    before = (folder.path / latest.path).stat()
    time.sleep(_WATCHED_S if abs(time.time() - before.st_mtime) < _WATCHED_S else 0)
    return (folder.path / latest.path).stat().st_size > before.st_size


def config_text(sample: Path, inbox: Path, inspection: Inspection, options: ReadOptions, database: Path) -> str:
    """The TOML of a first config.

    It holds the reading options that the user gave, and what this file showed but later files may leave open.
    """
    record = inspection.record
    keys = {"directory": str(inbox), **record.remarks.settings, **options.reading_keys()}
    if not is_record_name(sample.name):
        keys["also_take"] = [f"*{sample.suffix}" if re.search("[A-Za-z]", sample.suffix) else "*"]
    lines = [
        f"# edgemon's config, for files like {printable(sample.name)}. config.example.toml explains every key.",
        f"# Format {record.format}, {record.sample_rate_hz:g} Hz, "
        f"{counted(len(record.channels), 'channel')}: {listed(record.channels)}.",
        "",
        "[input]",
        *(f"{key} = {_toml(value)}" for key, value in keys.items()),
    ]
    if "timezone" not in keys and not (record.start and record.start.tzinfo):
        lines += [
            "# Times without a zone are taken as UTC. If the logger keeps local time:",
            '# timezone = "Europe/Rome"',
        ]
    if inspection.start_source == "modified":
        lines += [
            "# Neither the file nor its name gave a time, so its modification time is used. If the name holds one:",
            '# name_pattern = "%d%m%Y_%H%M"',
        ]
    return "\n".join([*lines, "", "[storage]", f"database = {_toml(str(database))}", ""])


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
