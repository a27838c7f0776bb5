"""Show how a file is read, and each channel's health.

examples:
  edgemon inspect deck.tdms
  edgemon inspect deck.csv --set timezone=Europe/Rome --set 'exclude=spare*'
  edgemon inspect /data/logger

It exits with 0 if the file can be read, even if it is too short to identify.
"""

import argparse
import json
from typing import TYPE_CHECKING

from edgemon.cli.display import number, print_table, progress
from edgemon.cli.options import (
    add_json,
    add_optional_config,
    add_record,
    name_of,
    naming,
    record_settings,
    request_of,
    survey_of,
)
from edgemon.support.text import counted, format_duration, listed, printable

if TYPE_CHECKING:
    from edgemon.analysis.inspection import Inspection

_SOURCES = {"file": "the file", "config": "the settings", "name": "the name", "modified": "the modification time"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_record(parser, "FILE")
    add_optional_config(parser)
    add_json(parser)


def execute(options: argparse.Namespace) -> int:
    from edgemon.analysis.inspection import inspect_file, inspect_pieces

    name, (reading, settings) = name_of(options.files), record_settings(options, options.config)
    with naming(name), progress() as show:
        folder = survey_of(options, reading, show)
        show("reading", 0, None)
        if folder:
            request, warnings = request_of(folder, options, reading)
            inspection = inspect_pieces(request, reading, settings)
            inspection.record.remarks.warnings[:0] = warnings
        else:
            inspection = inspect_file(options.files[0], reading, settings)
    if options.json:
        print(json.dumps({"file": name, **inspection.to_json()}, allow_nan=False))
    else:
        print(f"File     {name}")
        _print(inspection)
    return 0


def _print(found: "Inspection") -> None:
    record = found.record
    lines = [
        *([("Joined", f"{counted(len(found.files), 'file')}: {listed(found.files, 3)}")] if found.files else []),
        ("Format", record.format),
        ("Rate", f"{record.sample_rate_hz:.7g} Hz, from {_SOURCES[record.rate_source]}" if record.rate_source else "?"),
        ("Start", f"{found.start_utc}, from {_SOURCES[found.start_source]}" if found.start_source else "?"),
        ("Length", f"{found.samples} samples" + (f", {format_duration(found.duration_s)}" if found.duration_s else "")),
        *(("Guessed", guess) for guess in record.remarks.guesses),
        *(("Skipped", f"{name}: {why}") for name, why in record.remarks.other_columns.items()),
        *(("Warning", note) for note in found.notes),
        *([("Problem", found.problem)] if found.problem else []),
    ]
    print("\n".join(f"{label:8} {printable(text)}" for label, text in lines), end="\n\n")
    print_table(
        ["Channel", "Unit", "Mean", "Deviation", "Missing %", "Health"],
        [
            [
                each.name,
                each.unit or "-",
                number(each.mean, ".4g"),
                number(each.standard_deviation, ".4g"),
                number(each.missing_share, ".2f", scale=100),
                each.health,
            ]
            for each in found.channels
        ],
        words=(0, 1, 5),
    )
