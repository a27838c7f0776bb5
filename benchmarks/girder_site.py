"""A girder bridge's records through the real daemon: three healthy weeks, and then copies of that site for trials."""

import shutil
import sys
from datetime import timedelta

import girder
from measure import HERE

sys.path.insert(0, str(HERE.parent))
from tests.helpers import Site

HEALTHY_DAYS, HOURS_APART, MINUTES = 21, 3, 20
RECORDS_A_DAY = 24 // HOURS_APART
HEALTHY_RECORDS = HEALTHY_DAYS * RECORDS_A_DAY
BRIDGES = {101: (5, 3), 102: (3, 2), 103: (4, 3), 104: (6, 2), 105: (3, 5), 106: (6, 4)}  # spans and sections, by seed


def start_of(index):
    return girder.START + timedelta(hours=HOURS_APART * index)


def new_site(folder, bridge):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    site = Site(folder)
    (folder / "geometry.csv").write_text(girder.geometry_csv(bridge))
    hours = [girder.START + timedelta(hours=hour) for hour in range(-48, 24 * (HEALTHY_DAYS + 10))]
    readings = "".join(f"{hour.isoformat()},{girder.air_c(bridge, hour):.2f}\n" for hour in hours)
    (folder / "temperature.csv").write_text("time,temperature_c\n" + readings)
    site.configure(
        input={"settle_seconds": 0, "silence_hours": 0},
        storage={"backup_days": 0},
        identification={"threads": 1},
        environment={"file": "temperature.csv"},
        report={"geometry_file": "geometry.csv", "recent_records": 0},
    )
    return site


def deliver(site, bridge, indices, damage=None, rewire=None):
    """`rewire` changes the samples as changed sensors would."""
    paths = []
    for start in map(start_of, indices):
        samples = girder.record(bridge, start, MINUTES, damage=damage)[0]
        paths.append(site.drop(f"girder_{start:%Y%m%d_%H%M%S}.npy", rewire(samples) if rewire else samples))
    site.run_once(timeout=None)
    for path in paths:
        path.unlink()


def healthy_database(folder, bridge):
    """The database after the healthy weeks. It is kept in the folder, and only analysed if it is not there."""
    kept = folder / f"healthy-{bridge.seed}.db"
    if not kept.exists():
        site = new_site(folder / f"site-{bridge.seed}", bridge)
        for first in range(0, HEALTHY_RECORDS, 3 * RECORDS_A_DAY):
            deliver(site, bridge, range(first, first + 3 * RECORDS_A_DAY))
        shutil.copy(site.database, kept)
    return kept
