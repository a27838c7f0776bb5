"""Writing the report of a database, or the page of a single record."""

import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.diagnosis.geometry import Geometry
from edgemon.errors import ConfigError, TooFewRecordsError
from edgemon.inputs.geometry import load_geometry
from edgemon.monitoring.judge import Judge
from edgemon.monitoring.observations import load_thermometers
from edgemon.monitoring.replay import describe_sensitivity
from edgemon.monitoring.shapes.sight import Sight, sight_of
from edgemon.monitoring.status import status_in
from edgemon.outputs.report.damage_plots import DamageData
from edgemon.outputs.report.output import check_replaceable, is_edgemon_page, open_folder, require_report_libraries
from edgemon.outputs.report.overview import OverviewData, overview_page
from edgemon.outputs.report.record_page import record_page
from edgemon.store import queries, verdicts
from edgemon.store.alarms import load_alarms
from edgemon.store.baselines import current_baseline
from edgemon.store.history import load_history
from edgemon.store.placements import load_placement
from edgemon.store.recent import FullRecord, full_record, latest_records
from edgemon.store.references import load_tracks
from edgemon.store.sqlite.database import reading
from edgemon.store.sqlite.errors import size_bytes
from edgemon.support.times import EARLIEST_UTC, now_utc

INDEX = "index.html"
_LISTED_RECORDS = 12
_FRESH_FOR_S = 86_400


class Written(NamedTuple):
    first_page: Path
    fault: str | None  # of the geometry, which must not keep an alarm off the page


def write_report(config: Config, folder: Path, geometry_file: Path | None = None) -> Written:
    require_report_libraries()
    check_replaceable(folder / INDEX, "overview")
    geometry, fault = None, None
    if path := geometry_file or config.report.geometry_file:
        try:
            geometry = load_geometry(path)
        except ConfigError as error:
            fault = str(error)
    with open_folder(folder) as output:
        bridge, records = (None, {}) if size_bytes(config.storage.database) is None else _load(config)
        for name, record in records.items():
            output.write(name, record_page(record, geometry, site=config.site, overview=INDEX))
        context = {"site": config.site, "written_utc": now_utc(), "geometry_fault": fault}
        stale_after_s = max(_FRESH_FOR_S, 120 * config.report.refresh_minutes)
        output.write(INDEX, overview_page(bridge, geometry, time.time(), stale_after_s=stale_after_s, **context))
        for old in folder.glob("record-*.html"):
            if (
                old.name not in records
                and re.fullmatch(r"record-\w+-\d+\.html", old.name)
                and is_edgemon_page(old, "record")
            ):
                old.unlink()
    return Written(folder / INDEX, fault)


def single_page_path(out: Path) -> Path:
    """The path of a record's page, where `out` is a page or a folder. Raises if it could not be written there."""
    require_report_libraries()
    path = out if out.suffix.lower() in (".html", ".htm") and not out.is_dir() else out / INDEX
    check_replaceable(path, "record")
    return path


def write_single_page(path: Path, record: FullRecord, geometry: Geometry | None) -> None:
    with open_folder(path.parent) as output:
        output.write(path.name, record_page(record, geometry, site=None, overview=None))


def _load(config: Config) -> tuple[OverviewData, dict[str, FullRecord]]:
    """Read all that the pages show in one transaction, so that no page contradicts another."""
    with reading(config.storage) as connection:
        done = latest_records(connection, "done", max(_LISTED_RECORDS, config.report.recent_records))
        paged = done[: config.report.recent_records]
        records = {_page_name(row): full_record(connection, row) for row in paged}
        since_utc = min(row["start_utc"] for row in done) if len(done) >= _LISTED_RECORDS else EARLIEST_UTC
        failed = [row for row in latest_records(connection, "failed", _LISTED_RECORDS) if row["start_utc"] >= since_utc]
        latest = [row | {"page": _page_name(row) if row in paged else None} for row in done + failed]
        active = [track for track in load_tracks(connection) if track.state == "active"]
        bridge = OverviewData(
            status_in(connection, config),
            load_history(connection, load_thermometers(connection, config.environment)),
            sorted(active, key=lambda track: track.reference.frequency_hz),
            queries.alarm_log(connection),
            sorted(latest, key=lambda row: str(row["start_utc"]), reverse=True),
            *_what_is_seen(connection, config),
            queries.sensor_corrections(connection),
        )
    return bridge, records


def _what_is_seen(connection: Connection, config: Config) -> tuple[str | None, DamageData | str | None]:
    """By the frequencies, in words, and by the shapes, in words if there is nothing to draw."""
    if (stored := current_baseline(connection)) is None:
        return None, None
    try:
        judge = Judge.of(connection, stored, config)
        found, sight = judge.sensitivity(), sight_of(judge)
    except (ArithmeticError, ValueError, TooFewRecordsError) as error:  # which must not keep an alarm off the page
        return f"the baseline cannot be used ({error}); run `edgemon baseline` again", None
    return describe_sensitivity(found) if found else None, sight if isinstance(sight, str) else _damage(judge, sight)


def _damage(judge: Judge, sight: Sight) -> DamageData:
    connection = judge.connection
    assert judge.watch is not None
    placed = [load_placement(connection, alarm.id) for alarm in load_alarms(connection, "damage", only_open=True)]
    found = [place for each in placed if each for place in each.placement.places]
    return DamageData(sight, judge.watch.channels, found, *verdicts.shape_profiles(connection, len(sight.z)))


def _page_name(row: Mapping[str, Any]) -> str:
    return f"record-{re.sub('[-:]', '', row['start_utc'])}-{row['record_id']}.html"
