"""What `edgemon check` looks at. Each check returns what it found, or raises an error that says what to do.

`unit` is that of the installed service, or None for a config that is run by hand.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from edgemon.config import Config
from edgemon.errors import ConfigError, RecordError, StoreError
from edgemon.inputs.geometry import load_geometry
from edgemon.inputs.readings import read_readings
from edgemon.inputs.reference_modes import load_references
from edgemon.installation.access import (
    require_mqtt_files,
    require_reachable,
    require_readable,
    require_writable,
    trying,
)
from edgemon.installation.drop_in import DROP_IN, local_entries
from edgemon.installation.rights import own_rights
from edgemon.installation.sandbox import path_of, rule_for
from edgemon.installation.secret_files import SECRETS_GROUP, is_open_to_logger, secret_files
from edgemon.installation.unit import Unit
from edgemon.intake.known_files import KnownFiles
from edgemon.intake.listing import Listing
from edgemon.outputs import metrics, mqtt, notifications
from edgemon.outputs.report.output import ASSETS, check_replaceable, require_report_libraries
from edgemon.outputs.report.site import INDEX
from edgemon.records.windows.survey import opening_of
from edgemon.store.sqlite.backup_names import list_backups
from edgemon.store.sqlite.backups import try_backup_folder
from edgemon.store.sqlite.database import Database, require_usable_sqlite
from edgemon.store.sqlite.schema import is_current
from edgemon.support.files import status_of
from edgemon.support.mounts import absent_mount, answers, probe
from edgemon.support.text import counted, listed, printable

_RECORDS_TRIED = 3  # the newest may still be being written


def check_service(unit: Unit) -> str:
    """What would keep the unit from starting."""
    if unit.unreadable:
        raise ConfigError(f"{unit.unreadable[0]} cannot be read, so the sandbox is unknown; let every user read it")
    if (account := unit.account) is None:
        raise ConfigError(f"the service's user {unit.value('User')} does not exist; run the installer again")
    require_readable(unit, "the config", unit.config_file)
    if needed := [entry for entry in unit.words("ReadWritePaths") if not entry.startswith("-")]:
        raise ConfigError(
            f"ReadWritePaths={needed[0]} keeps the service from starting whenever that path is absent; "
            "run `sudo edgemon prepare`"
        )
    return f"runs as {account.name}"


def service_warnings(config: Config, unit: Unit) -> Iterator[str]:
    """What does not stop the service, but should be changed."""
    for key, file in secret_files(config, unit.config_file).items():
        with suppress(OSError):  # the check that reads the file has named that fault
            if unit.account and answers(file) and is_open_to_logger(file.stat(), unit.account):
                closing_it = f"give it to the group {SECRETS_GROUP}, with the mode 640"
                remedy = "keep addresses with passwords in urls_file" if file == unit.config_file else closing_it
                yield f"{key}: the logger can read {file}; {remedy}"
    for folder in (unit.on_machine(path_of(entry)) for entry in local_entries(unit)):
        if answers(folder) and os.path.isdir(folder) and rule_for(unit, folder).use == "read":  # noqa: PTH112
            yield f"service: {DROP_IN.name} overrides your ReadWritePaths={folder}; run `sudo edgemon prepare`"


def _inbox(config: Config, unit: Unit | None) -> str:
    directory = config.input.directory
    require_reachable(unit, "input.directory", directory)
    with trying(f"input.directory {directory} cannot be read", "; let the daemon's user read it and enter it"):
        is_there = status_of(directory) is not None
        if is_there:
            probe(directory)
        # With the dot, listing also takes the right to enter the folder.
        is_empty = not (is_there and os.listdir(f"{directory}/."))  # noqa: PTH208
    if is_empty and (point := absent_mount(directory)):
        raise ConfigError(f"input.directory {directory}: its disk is not mounted at {point}; mount it")
    if not is_there:
        raise ConfigError(f"input.directory {directory} is not a folder; create it, or correct the path")
    return str(directory)


def _records(config: Config, unit: Unit | None) -> str:
    try:
        _inbox(config, unit)
    except ConfigError:
        return "not looked at, as the inbox fails"
    with own_rights():
        files = list(Listing(config.inbox, KnownFiles()).new_records())
    faults = []
    for path, _ in sorted(files, key=lambda file: file[1][1], reverse=True)[:_RECORDS_TRIED]:
        require_readable(unit, "the record", config.input.directory / path)
        try:
            record = opening_of(config.input.directory / path, config.input)
        except RecordError as error:
            faults.append(f"{printable(path)}: {error}")
        else:
            channels = counted(len(record.channels), "channel")
            return f"{counted(len(files), 'file')}; {printable(path)} has {channels} at {record.sample_rate_hz:g} Hz"
    if faults:
        raise RecordError(faults[0])
    return "none in the inbox yet"


def _database(config: Config, unit: Unit | None) -> str:
    require_usable_sqlite()
    require_reachable(unit, "storage.database", config.storage.database)
    path = config.storage.database
    real_path = Path(os.path.realpath(path))
    require_writable(unit, "the folder of storage.database", real_path.parent)
    remedy = "; run `sudo edgemon prepare` if it belongs to root" if unit else ""
    for file in (Path(f"{real_path}{suffix}") for suffix in ("", "-wal", "-shm", "-journal")):
        # Not by opening it: closing the file would drop the locks of any connection in this process.
        with trying(f"storage.database {file} cannot be reached"):
            if status_of(file) and not os.access(file, os.R_OK | os.W_OK):
                raise ConfigError(f"storage.database {file} cannot be written by this user{remedy}")
    if not path.exists():
        return f"{path} will be created"
    with closing(Database(config.storage, "ro")) as database, database.transaction() as connection:
        return str(path) if is_current(connection, path) else f"{path} will be migrated at the next start"


def _backups(config: Config, unit: Unit | None) -> str:
    folder = config.storage.backup_folder
    if not config.storage.backup_days:
        return "only by `edgemon backup`"
    require_writable(unit, "storage.backup_directory", folder)
    try:
        with own_rights():
            try_backup_folder(config.storage)
    except StoreError as error:
        raise ConfigError(f"storage.backup_directory: {error}") from None
    return f"{len(list_backups(config.storage).backups)} in {folder}"


def _references(config: Config, unit: Unit | None) -> str:
    path = config.tracking.reference_file
    require_readable(unit, "tracking.reference_file", path)
    return f"{counted(len(load_references(path)), 'mode')} in {path}" if path else "from the first record with modes"


def _environment(config: Config, unit: Unit | None) -> str:
    path = config.environment.file
    require_readable(unit, "environment.file", path)
    if path is None or not path.exists():
        return f"{path} does not exist yet" if path else "no file is watched"
    first = next(read_readings(path, config.input.for_other_files(), growing=True), None)
    return f"{path} holds {listed(first.values) if first else 'no reading yet'}"


def _notifications(config: Config, unit: Unit | None) -> str:
    require_readable(unit, "notifications.urls_file", config.notifications.urls_file)
    urls = notifications.addresses(config.notifications)
    return listed(notifications.label(number, url) for number, url in enumerate(urls, 1)) or "none"


def _report(config: Config, unit: Unit | None) -> str:
    folder, settings = config.report_folder, config.report
    require_readable(unit, "report.geometry_file", settings.geometry_file)
    geometry = settings.geometry_file and load_geometry(settings.geometry_file)
    shapes = f"; {counted(len(geometry.points), 'point')} in {settings.geometry_file}" if geometry else ""
    if not settings.refresh_minutes:
        return f"only by `edgemon report`{shapes}"
    require_report_libraries()
    for each in (folder, folder / ASSETS):
        require_writable(unit, "report.directory", each)
    check_replaceable(folder / INDEX, "overview")
    return f"every {settings.refresh_minutes:g} min in {folder}{shapes}"


def _mqtt(config: Config, unit: Unit | None) -> str:
    require_mqtt_files(unit, config)
    return mqtt.describe(config) if config.mqtt.host else "off"


def _metrics(config: Config, unit: Unit | None) -> str:
    if (path := config.metrics.file) is None:
        return "off"
    metrics.require_library()
    require_reachable(unit, "metrics.file", path)
    with trying(f"metrics.file {path} cannot be reached"):
        if not status_of(path.parent) and not absent_mount(path.parent):  # the daemon does not make this folder
            remedy = "run `sudo edgemon prepare`" if unit else "create it"
            raise ConfigError(f"metrics.file {path} is not in a folder that this user can write in; {remedy}")
    require_writable(unit, "the folder of metrics.file", path.parent)
    return str(path)


CHECKS: dict[str, Callable[[Config, Unit | None], str]] = {
    "inbox": _inbox,
    "records": _records,
    "database": _database,
    "backups": _backups,
    "references": _references,
    "environment": _environment,
    "notifications": _notifications,
    "report": _report,
    "mqtt": _mqtt,
    "metrics": _metrics,
}
