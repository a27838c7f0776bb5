"""Arguments that several commands share."""

import argparse
import math
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgemon.errors import ConfigError, RecordError
from edgemon.installation.accounts import Account, owner_of
from edgemon.installation.unit import DEFAULT_CONFIG, unit_running
from edgemon.support.progress import ShowProgress
from edgemon.support.text import printable
from edgemon.support.times import EARLIEST_UTC, LATEST_UTC, Period, format_utc, unix_seconds

if TYPE_CHECKING:
    from edgemon.analysis.settings import Settings
    from edgemon.config import Config
    from edgemon.records.options import ReadOptions
    from edgemon.records.windows.folder import Folder
    from edgemon.records.windows.pieces import Request


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, default=DEFAULT_CONFIG, metavar="FILE", help="the config file (default: %(default)s)"
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, and nothing else, on standard output")


def add_geometry(parser: argparse.ArgumentParser) -> None:
    text = "a table of the channels' places, for shapes in 3D (default: report.geometry_file)"
    parser.add_argument("--geometry", type=Path, metavar="FILE", help=text)


def add_actions(parser: argparse.ArgumentParser, actions: dict[str, str]) -> dict[str, argparse.ArgumentParser]:
    """Add subcommands, of which the first is the default. `--config` may come before or after the action."""
    add_config(parser)
    parser.set_defaults(action=next(iter(actions)), json=False)
    choices = parser.add_subparsers(title="actions", metavar="ACTION")
    parsers = {
        name: choices.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in actions.items()
    }
    for name, each in parsers.items():
        each.add_argument("--config", type=Path, default=argparse.SUPPRESS, metavar="FILE", help="the config file")
        each.set_defaults(action=name)
    return parsers


def add_period(parser: argparse.ArgumentParser) -> None:
    text = "records that start {} this date or time, in UTC unless it gives an offset"
    parser.add_argument("--from", dest="first", type=utc_time, metavar="TIME", help=text.format("at or after"))
    parser.add_argument("--until", type=utc_time, metavar="TIME", help=text.format("before"))


def period_of(options: argparse.Namespace) -> Period | None:
    """The period of `add_period`, or None if neither flag was given."""
    if options.first and options.until and options.first >= options.until:
        raise ConfigError("--from must be before --until")
    return (
        Period(options.first or EARLIEST_UTC, options.until or LATEST_UTC) if options.first or options.until else None
    )


def add_optional_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="take the settings from it; flags win")


def add_record(parser: argparse.ArgumentParser, metavar: str) -> None:
    text = "a record in any format that edgemon reads, several files to join, or a folder of them"
    parser.add_argument("files", nargs="+", type=Path, metavar=metavar, help=text)
    parser.add_argument("--at", type=utc_time, metavar="TIME", help="of several records, take the one at this time")
    parser.add_argument("--rate", type=hertz, metavar="HZ", help="sample rate, if the file does not state it")
    parser.add_argument(
        "--set",
        type=_assignment,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a key of the config's [input] table, as in --set timezone=Europe/Rome; may be repeated",
    )


def load_site(config_file: Path, *, out: Path | None = None, own_rights_only: bool = False) -> "Config":
    """Load the config of a command that touches the site's data. Run as root, it goes on as the data's owner, for good.

    The owner is the installed service's user, or else whoever owns the database or its nearest folder. The process can
    still read any file, and write at `out`, which is a path that the command line names. A command that judges what
    the service can do passes `own_rights_only`.
    """
    from edgemon.installation.rights import act_as, give_up_reading

    unit = unit_running(config_file)
    account = unit.account if unit else None
    config = load_as_service(config_file, account)
    if os.geteuid() == 0 and (owner := account or owner_of(config.storage.database)).user_id:
        data_folder = os.path.realpath(config.storage.database.parent)
        is_elsewhere = out is not None and not Path(os.path.realpath(out.parent), out.name).is_relative_to(data_folder)
        act_as(owner, write_anywhere=is_elsewhere)
        if own_rights_only:
            give_up_reading()
    return config


def refuse_database(out: Path | None, database: Path) -> None:
    if out and str(out.resolve()).startswith(str(database.resolve())) and out.exists():
        raise ConfigError(f"{out} belongs to the database; name another file")


def load_sender(config_file: Path) -> "Config":
    """`load_site` for a test message, which must fail if the service cannot read its addresses or certificates."""
    from edgemon.installation.access import require_sending_files

    config = load_site(config_file, own_rights_only=True)
    require_sending_files(unit_running(config_file), config)
    return config


def load_as_service(config_file: Path, account: Account | None) -> "Config":
    """Load a config so that a ~ in it means what it means to the service."""
    from edgemon.config import load_config

    if account and account.user_id and account.home:
        os.environ["HOME"] = account.home
    return load_config(config_file)


def config_without_paths(file: Path) -> "Config":
    """Load a config for a command that needs no inbox and no database."""
    from edgemon.config import load_config

    return load_config(file, defaults={"input": {"directory": "."}, "storage": {"database": "unused"}})


def record_settings(options: argparse.Namespace, config_file: Path | None) -> "tuple[ReadOptions, Settings]":
    """How to read and analyse a file: by the flags of `add_record`, and else by the config if there is one."""
    from pydantic import ValidationError

    from edgemon.analysis.settings import Settings
    from edgemon.records.options import ReadOptions
    from edgemon.support.validation import describe_errors

    keys: dict[str, Any] = {}
    settings = Settings()
    if config_file:
        config = config_without_paths(config_file)
        keys, settings = config.input.reading_keys(), config.identification
    for key, value in options.set:
        table, _, inner = key.partition(".")
        outer = keys.get(table)
        if table in ("scale", "unit") and isinstance(outer, str | int | float):
            outer = {"*": outer}
        keys[table] = {**(outer if isinstance(outer, dict) else {}), inner.strip('"'): value} if inner else value
    if options.rate:
        keys["sample_rate_hz"] = options.rate
    try:
        return ReadOptions(**keys), settings
    except ValidationError as error:
        raise ConfigError(f"--set {describe_errors(error, ReadOptions)}") from None


@contextmanager
def naming(file: Path | str) -> Iterator[None]:
    """Puts the file's name before a record's fault."""
    try:
        yield
    except RecordError as error:
        raise RecordError(f"{printable(file)}: {printable(str(error))}") from None


def survey_of(options: argparse.Namespace, reading: "ReadOptions", show: ShowProgress) -> "Folder | None":
    """The survey of the files of `add_record`, or None if there is one file, which is to be read as it is."""
    if len(options.files) == 1 and not options.files[0].is_dir() and not options.at:
        return None
    from edgemon.records.windows.folder import survey_paths

    return survey_paths(options.files, reading, options.at and unix_seconds(options.at), show)


def request_of(folder: "Folder", options: argparse.Namespace, reading: "ReadOptions") -> "tuple[Request, list[str]]":
    """The record that the flags choose among the files, and warnings."""
    return folder.request(reading.window_s, options.at and unix_seconds(options.at))


def name_of(files: list[Path]) -> str:
    return printable(files[0]) + (f" and {len(files) - 1} more" if len(files) > 1 else "")


def hertz(text: str) -> float:
    from edgemon.support.validation import HIGHEST_RATE_HZ, LOWEST_RATE_HZ

    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not LOWEST_RATE_HZ <= value <= HIGHEST_RATE_HZ:
        raise argparse.ArgumentTypeError(f"'{text}' is not a rate from {LOWEST_RATE_HZ} to {HIGHEST_RATE_HZ:.0f} Hz")
    return value


def utc_time(text: str) -> str:
    try:
        moment = datetime.fromisoformat(text)
        return format_utc(moment.replace(tzinfo=moment.tzinfo or UTC))
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"'{text}' is not a time such as 2023-03-27 or 2023-03-27T14:00") from None


def _assignment(text: str) -> tuple[str, object]:
    """Parse `KEY=VALUE`. The value is read as TOML, or else as plain text."""
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' is not of the form KEY=VALUE")
    try:
        parsed = tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        parsed = value
    key = key.strip().removeprefix("input.")
    return key, [parsed] if key in ("include", "exclude") and isinstance(parsed, str) else parsed
