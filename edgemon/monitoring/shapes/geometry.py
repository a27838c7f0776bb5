"""The geometry table that damage is placed on. It is kept in the database, with the verdicts that rest on it."""

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.errors import ConfigError
from edgemon.inputs.geometry import read_geometry
from edgemon.monitoring.accept import judge_safely
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.verdicts import judge_shapes_again
from edgemon.store import shapes, verdicts


def adopt_geometry(connection: Connection, config: Config, *, judging: bool = True) -> list[Notice]:
    """Take `report.geometry_file` if it has changed. A table with a mistake leaves the earlier one in force.

    A caller that is about to judge all records anyway turns `judging` off.
    """
    file, earlier = config.report.geometry_file, shapes.load_geometry_text(connection)
    try:
        text = read_geometry(file) if file else None
    except ConfigError as error:
        outcome = "damage is placed on the earlier table" if earlier else "damage cannot be placed"
        return [Notice(f"{error}; {outcome}", is_warning=True)]
    if text == earlier:
        return []
    shapes.save_geometry_text(connection, text)
    verdicts.delete_shape_profiles(connection)
    return judge_safely(connection, lambda: judge_shapes_again(connection, config)) if judging else []
