"""Deriving everything again from the stored modes."""

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.monitoring import baseline, tracks
from edgemon.monitoring.alarms import sensor_change, tracking
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.sensors import changes
from edgemon.support.blas import one_blas_thread
from edgemon.support.text import counted


@one_blas_thread()
def rebuild(connection: Connection, config: Config, *, with_sensors: bool = False) -> list[Notice]:
    """Derive the tracks, the baseline, the verdicts and their alarms again from the stored modes.

    `with_sensors` begins with the corrections that were found, which a change of the references does not call for.
    """
    if with_sensors:
        changes.find_again(connection)
    count = tracks.retrack(connection, config.tracking)
    notices = [Notice(f"{counted(count, 'record')} tracked again"), *sensor_change.update_alarms(connection, config)]
    return [*notices, *baseline.relearn(connection, config), *tracking.update_alarms(connection, config)]
