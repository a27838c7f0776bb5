"""The demo: a simulated logger feeding the real daemon, which runs as its own process."""

import math
import subprocess
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from edgemon.config import StorageConfig, load_config
from edgemon.errors import ConfigError, EdgemonError, StoreError
from edgemon.outputs.report.site import write_report
from edgemon.simulate.bridge import RATE_HZ, bridge_record, geometry_table
from edgemon.simulate.deck import Crack, deck_geometry, twin_girder
from edgemon.store import queries
from edgemon.store.sqlite.database import reading
from edgemon.store.sqlite.lock import has_daemon
from edgemon.support.progress import ShowProgress
from edgemon.support.times import format_utc

HEALTHY_RECORDS, RECORDS, HOURS_APART = 15, 23, 4
CONFIG, INBOX, DATABASE, LOG, WEATHER = "config.toml", "inbox", "edgemon.db", "daemon.log", "weather.csv"
GEOMETRY = "geometry.csv"
_DURATION_S = 1200
CRACK = Crack(56, "left", 0.3)
_PATIENCE_S = 900
_MARK = "# Written by `edgemon demo`, which replaces this file, the inbox and the database each time it runs.\n"
_CONFIG_TEXT = f"""{_MARK}
[input]
directory = "{INBOX}"
sample_rate_hz = {RATE_HZ:g}
settle_seconds = 2

[storage]
database = "{DATABASE}"

[environment]
file = "{WEATHER}"

[baseline]
learn_after_days = {HEALTHY_RECORDS * HOURS_APART / 24}  # a real bridge deserves a year

[notifications]
site = "Simulated girder bridge"

[report]
geometry_file = "{GEOMETRY}"
"""


def run_demo(folder: Path, show: ShowProgress) -> str:
    """Run the demo in a folder. Returns the path of the report's first page, or else why there is none."""
    _prepare(folder)
    command = [sys.executable, "-P", "-m", "edgemon", "run", "--config", str((folder / CONFIG).absolute())]
    with (folder / LOG).open("wb") as log, subprocess.Popen(command, stderr=log) as daemon:
        try:
            _write_records(folder, show)
            deadline_s = time.monotonic() + _PATIENCE_S
            while (done := _count_done(folder)) < RECORDS:
                if daemon.poll() is not None or time.monotonic() > deadline_s:
                    raise EdgemonError(f"the daemon did not finish the records; see {folder / LOG}")
                show("analysing", done, RECORDS)
                time.sleep(0.25)
            show("writing the report", 0, None)
            return _report(folder)  # while the daemon runs, or it would say that nothing is monitored
        finally:
            daemon.terminate()


def _report(folder: Path) -> str:
    config = load_config(folder / CONFIG)
    try:
        return str(write_report(config, config.report_folder).first_page)
    except ConfigError as error:
        return f"none, as {error}"


def storage_in(folder: Path) -> StorageConfig:
    return load_config(folder / CONFIG).storage


def _prepare(folder: Path) -> None:
    """Set the folder up. Only what an earlier demo wrote is ever removed."""
    ours = [folder / name for name in (CONFIG, INBOX, LOG, WEATHER, DATABASE, f"{DATABASE}-wal", f"{DATABASE}-shm")]
    geometry = folder / GEOMETRY
    our_tables = deck_geometry().encode(), geometry_table().encode()  # the second is an earlier release's
    edited = [geometry] if geometry.is_file() and geometry.read_bytes() not in our_tables else []
    if (folder / CONFIG).is_file() and (folder / CONFIG).read_bytes() in _our_configs():
        if has_daemon(folder / DATABASE):
            raise EdgemonError(f"a daemon is running in {folder}; stop it, or name another folder")
        for path in [*(folder / INBOX).glob("demo_*.npy"), *ours[2:]]:
            path.unlink(missing_ok=True)
        ours = list((folder / INBOX).glob("*"))
    if taken := next((path for path in [*ours, *edited] if path.exists()), None):
        raise EdgemonError(f"{taken} is in the way and is not the demo's own; name another folder")
    (folder / INBOX).mkdir(parents=True, exist_ok=True)
    (folder / CONFIG).write_text(_CONFIG_TEXT, encoding="utf-8")
    geometry.write_text(deck_geometry(), encoding="utf-8")


def _our_configs() -> tuple[bytes, bytes]:
    """The configs that a demo may have written: today's, and that of a release without reports."""
    return _CONFIG_TEXT.encode(), _CONFIG_TEXT.partition("\n[notifications]")[0].encode()


def _write_records(folder: Path, show: ShowProgress) -> None:
    first = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=4)
    readings = (f"{format_utc(first + timedelta(hours=hour))},{_temperature_c(hour):.1f}\n" for hour in range(96))
    (folder / WEATHER).write_text("time,temperature_c\n" + "".join(readings))
    for index in range(RECORDS):
        show("simulating", index, RECORDS)
        hour = HOURS_APART * index
        bridge = twin_girder(_temperature_c(hour), *[CRACK] * (index > HEALTHY_RECORDS))
        name = f"demo_{first + timedelta(hours=hour):%Y%m%d_%H%M%S}.npy"
        np.save(folder / INBOX / name, bridge_record(bridge, seed=index, duration_s=_DURATION_S))


def _temperature_c(hour: float) -> float:
    return 15 + 8 * math.cos(2 * math.pi * (hour - 15) / 24)


def _count_done(folder: Path) -> int:
    with suppress(StoreError), reading(storage_in(folder)) as connection:  # the daemon may still be creating it
        if failures := queries.latest_failures(connection):
            raise EdgemonError(f"{failures[0]['file']} failed: {failures[0]['reason']}")
        return queries.record_counts(connection)["done"]
    return 0
