"""Identify the modes of one record; needs no config or database.

examples:
  edgemon identify deck_20230327_140000.npy --rate 125
  edgemon identify slab.csv --analysis-rate 100 --json > modes.json
  edgemon identify deck.tdms --report deck.html
  edgemon identify north_1400.csv south_1400.csv
  edgemon identify /data/logger --at 2023-03-27T14:00

Modes are found up to 95 % of half the analysis rate: 19 Hz by default.
"""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from edgemon.cli.display import number, print_table, progress
from edgemon.cli.options import (
    add_geometry,
    add_json,
    add_optional_config,
    add_record,
    config_without_paths,
    hertz,
    name_of,
    naming,
    record_settings,
    request_of,
    survey_of,
)
from edgemon.errors import ConfigError
from edgemon.support.memory import prepare_for_analysis
from edgemon.support.text import counted, format_duration
from edgemon.support.times import format_utc

if TYPE_CHECKING:
    from edgemon.analysis.results import Identification, RecordResult


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_record(parser, "FILE")
    parser.add_argument("--analysis-rate", type=hertz, metavar="HZ", help="rate to resample to (default: 40)")
    parser.add_argument(
        "--preset",
        choices=["auto", "published"],
        help="auto (default) adapts to the record; published is the paper's bridge analysis",
    )
    parser.add_argument(
        "--report", type=Path, metavar="OUT", help="also write the record's page: to OUT.html, or to OUT/index.html"
    )
    add_geometry(parser)
    add_optional_config(parser)
    add_json(parser)


def execute(options: argparse.Namespace) -> int:
    prepare_for_analysis()
    from pydantic import ValidationError

    from edgemon.analysis.pipeline import analyse_file, analyse_pieces
    from edgemon.analysis.settings import Settings
    from edgemon.support.validation import describe_errors

    reading, settings = record_settings(options, options.config)
    flags = {"preset": options.preset, "analysis_rate_hz": options.analysis_rate}
    try:
        settings = Settings(**settings.model_dump() | {key: value for key, value in flags.items() if value is not None})
    except ValidationError as error:
        raise ConfigError(describe_errors(error, Settings)) from None

    if options.geometry and not options.report:
        raise ConfigError("--geometry is only of use with --report")
    write_page = _page_writer(options) if options.report else None
    name, warnings = name_of(options.files), list[str]()
    with naming(name), progress() as show:
        if folder := survey_of(options, reading, show):
            request, warnings = request_of(folder, options, reading)
            result = analyse_pieces(request, reading, settings, show, with_diagram=bool(write_page))
        else:
            result = analyse_file(options.files[0], reading, settings, show, with_diagram=bool(write_page))
    found = result.identification
    for channel in found.excluded_channels:
        print(f"warning: channel {channel.name} left out ({channel.reason})", file=sys.stderr)
    for note in [*warnings, *found.notes]:
        print(f"warning: {note}", file=sys.stderr)
    if options.json:
        print(json.dumps({"file": name, **result.to_json()}, allow_nan=False))
    else:
        _print_modes(name, found)
    if write_page:
        print(f"\nThe record's page: {write_page(result)}", file=sys.stderr if options.json else sys.stdout)
    return 0


def _page_writer(options: argparse.Namespace) -> "Callable[[RecordResult], Path]":
    """A function that writes the record's page. A bad path or geometry is refused now, before the analysis."""
    from edgemon.inputs.geometry import load_geometry
    from edgemon.outputs.report.shape_plots import geometry_note
    from edgemon.outputs.report.site import single_page_path, write_single_page
    from edgemon.store.recent import FullRecord

    path = single_page_path(options.report)
    table = options.geometry or (options.config and config_without_paths(options.config).report.geometry_file)
    geometry = load_geometry(table) if table else None

    def write(result: "RecordResult") -> Path:
        record = FullRecord(
            name_of([Path(each.absolute().name) for each in options.files]),
            format_utc(result.start),
            result.start_source,
            result.identification,
            result.diagram,
        )
        if note := geometry_note(geometry, record.found.channels):
            print(f"warning: {note}", file=sys.stderr)
        write_single_page(path, record, geometry)
        return path

    return write


def _print_modes(file: str, found: "Identification") -> None:
    channels, length = counted(len(found.channels), "channel"), format_duration(found.duration_s)
    print(f"{file}: {channels}, {length} at {found.sample_rate_hz:g} Hz, analysed at {found.analysis_rate_hz:g} Hz")
    print(f"{counted(len(found.modes), 'mode')} found in {format_duration(found.timings_s['total'])}")
    if found.band_hz:
        print("Searched from {:.2g} to {:.4g} Hz".format(*found.band_hz))
    if found.forced_s:
        print(f"Left out {format_duration(found.forced_s)} under a periodic load, such as trains or walkers")
    if found.modes:
        print()
        print_table(
            ["Mode", "Frequency Hz", "± Hz", "Damping %", "± %", "Support %", "MPC", "Firm"],
            [
                [
                    str(index),
                    number(mode.frequency_hz, ".4f"),
                    number(mode.frequency_std_hz, ".4f"),
                    number(mode.damping_ratio, ".2f", scale=100),
                    number(mode.damping_std, ".2f", scale=100),
                    number(mode.support, ".0f", scale=100),
                    number(mode.mpc, ".2f"),
                    "yes" if mode.firm else "no",
                ]
                for index, mode in enumerate(found.modes, 1)
            ],
        )
    if found.tones_hz:
        print("\nSteady tones, not modes: " + ", ".join(f"{tone:.3f} Hz" for tone in found.tones_hz))
