"""Write a working config from a sample file, or from the logger's folder.

examples:
  edgemon init /data/logger
  edgemon init /data/logger/deck_20230327_140000.tdms
  edgemon init deck.npy --rate 125 --config site.toml

Given a folder, it sets input.window_minutes if the files are short, cover the
same time or never end. The sample's folder becomes the inbox, and the database
lies beside the config. For a config in /etc/edgemon, it lies in the service's
folder /var/lib/edgemon.
"""

import argparse
import os
import shlex
import sys
from pathlib import Path

from edgemon.cli.options import add_record, name_of, naming, record_settings, request_of, survey_of
from edgemon.errors import ConfigError
from edgemon.installation.unit import DEFAULT_CONFIG, STATE_FOLDER, unit_running
from edgemon.support.progress import silent

_MOST_FAULTS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_record(parser, "SAMPLE")
    parser.add_argument(
        "--config", type=Path, default=Path("config.toml"), metavar="FILE", help="where to write (default: %(default)s)"
    )
    parser.add_argument("--inbox", type=Path, metavar="DIR", help="the folder to watch, if not the sample's")
    parser.add_argument("--force", action="store_true", help="replace the config if it exists")


def execute(options: argparse.Namespace) -> int:
    from edgemon.analysis.first_config import config_text, suited_to
    from edgemon.analysis.inspection import inspect_file, inspect_pieces

    target: Path = options.config
    if target.exists() and not options.force:
        raise ConfigError(f"{target} exists; name another file with --config, or replace it with --force")
    reading, settings = record_settings(options, None)
    with naming(name_of(options.files)):
        if folder := survey_of(options, reading, silent):
            reading, reasons = suited_to(folder, reading)
            request, warnings = request_of(folder, options, reading)
            sample, inspection = folder.path / request.pieces[0].path, inspect_pieces(request, reading, settings)
            inspection.record.remarks.guesses += reasons
            inspection.record.remarks.warnings += warnings[: len(folder.faults)][:_MOST_FAULTS]
        else:
            sample, inspection = options.files[0], inspect_file(options.files[0], reading, settings)
        inspection.record.analysable_rate_hz()
    inbox: Path = (options.inbox or (folder.path if folder else sample.parent)).absolute()
    if not str(inbox).isprintable():
        raise ConfigError("the inbox's path cannot be written in a config; name another with --inbox")
    unit, database = unit_running(target), Path("edgemon.db")
    if unit or Path(os.path.realpath(target)).is_relative_to(DEFAULT_CONFIG.parent):
        database = (unit.on_machine(STATE_FOLDER) if unit else STATE_FOLDER) / database
        os.umask(0o022)  # the service must be able to read its config
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(config_text(sample, inbox, inspection, reading, database), encoding="utf-8")
    for warning in filter(None, [*inspection.notes, inspection.problem]):
        print(f"warning: in the sample: {warning}", file=sys.stderr)
    for guess in inspection.record.remarks.guesses:
        print(f"Guessed: {guess}")
    by_hand = f"edgemon run --config {shlex.quote(str(target))}"
    step = "sudo edgemon check && sudo systemctl restart edgemon" if unit else by_hand
    print(f"Wrote {target}, which watches {inbox}. Next: {step}")
    return 0
