"""Identify the modes of one record; needs no config or database.

examples:
  edgemon identify deck_20230327_140000.npy --rate 125
  edgemon identify slab.csv --analysis-rate 100 --json > modes.json

Modes are found up to 95 % of half the analysis rate: 19 Hz by default.
"""

import argparse
import json
import sys
from typing import TYPE_CHECKING

from edgemon.cli.display import number, print_table, progress
from edgemon.cli.options import add_json, add_optional_config, add_record, hertz, naming, record_settings
from edgemon.errors import ConfigError
from edgemon.text import counted, format_duration, printable

if TYPE_CHECKING:
    from edgemon.results import Identification


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_record(parser, "FILE")
    parser.add_argument("--analysis-rate", type=hertz, metavar="HZ", help="rate to resample to (default: 40)")
    parser.add_argument(
        "--preset",
        choices=["auto", "published"],
        help="auto (default) adapts to the record; published is the paper's bridge analysis",
    )
    add_optional_config(parser)
    add_json(parser)


def execute(options: argparse.Namespace) -> int:
    from pydantic import ValidationError

    from edgemon.config import describe_errors
    from edgemon.pipeline import analyse_file
    from edgemon.settings import Settings

    reading, settings = record_settings(options, options.config)
    flags = {"preset": options.preset, "analysis_rate_hz": options.analysis_rate}
    try:
        settings = Settings(**settings.model_dump() | {key: value for key, value in flags.items() if value is not None})
    except ValidationError as error:
        raise ConfigError(describe_errors(error, Settings)) from None

    with naming(options.file), progress() as show:
        result = analyse_file(options.file, reading, settings, show)
    found = result.identification
    for channel in found.excluded_channels:
        print(f"warning: channel {channel.name} left out ({channel.reason})", file=sys.stderr)
    for note in found.notes:
        print(f"warning: {note}", file=sys.stderr)
    if options.json:
        print(json.dumps({"file": printable(options.file), **result.to_json()}, allow_nan=False))
    else:
        _print_modes(printable(options.file), found)
    return 0


def _print_modes(file: str, found: "Identification") -> None:
    channels, length = counted(len(found.channels), "channel"), format_duration(found.duration_s)
    print(f"{file}: {channels}, {length} at {found.sample_rate_hz:g} Hz, analysed at {found.analysis_rate_hz:g} Hz")
    print(f"{counted(len(found.modes), 'mode')} found in {format_duration(found.timings_s['total'])}")
    if found.modes:
        print()
        print_table(
            ["Mode", "Frequency Hz", "± Hz", "Damping %", "± %", "Support %"],
            [
                [
                    str(index),
                    number(mode.frequency_hz, ".4f"),
                    number(mode.frequency_std_hz, ".4f"),
                    number(mode.damping_ratio, ".2f", scale=100),
                    number(mode.damping_std, ".2f", scale=100),
                    number(mode.support, ".0f", scale=100),
                ]
                for index, mode in enumerate(found.modes, 1)
            ],
        )
    if found.tones_hz:
        print("\nSteady tones, not modes: " + ", ".join(f"{tone:.3f} Hz" for tone in found.tones_hz))
