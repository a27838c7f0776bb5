"""What an engineer can do to the corrections. Each change also brings what derives from them up to date."""

from collections.abc import Sequence

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.diagnosis.sensors.corrections import Correction
from edgemon.errors import StoreError
from edgemon.monitoring.alarms.sensor_change import describe, in_groups
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.rebuild import rebuild
from edgemon.store import corrections, results
from edgemon.store.corrections import DatedCorrection
from edgemon.support.channel_names import channel_key
from edgemon.support.text import listed, printable


def set_corrections(connection: Connection, given: Sequence[Correction], from_utc: str, config: Config) -> list[Notice]:
    known = {channel_key(name): name for name in results.channel_names(connection)}

    def spelled(name: str) -> str:
        if channel_key(name) not in known:
            raise StoreError(f"no record has a channel '{printable(name)}'; there are {listed(known.values(), 12)}")
        return known[channel_key(name)]

    given = [
        Correction(spelled(each.channel), {spelled(n): factor for n, factor in each.reads.items()}) for each in given
    ]
    corrections.save_corrections(connection, [DatedCorrection(each, from_utc, "set") for each in given])
    return [Notice(f"from {from_utc}, {describe(given)}"), *rebuild(connection, config, with_sensors=True)]


def withdraw(connection: Connection, correction_id: int, config: Config) -> list[Notice]:
    """Withdraw a correction, together with those of the channels that it was swapped or turned with."""
    dated = [each for each in corrections.load_corrections(connection) if not each.is_withdrawn]
    groups = [*in_groups(dated), *([each] for each in dated)]
    group = next((group for group in groups if correction_id in [each.id for each in group]), None)
    if group is None:
        raise StoreError(f"there is no correction {correction_id} to withdraw; `edgemon sensor list` shows them")
    keys = {(each.correction.key, each.from_utc) for each in group}  # also one that it overruled at that very time
    own = [each.id for each in dated if (each.correction.key, each.from_utc) in keys and each.source == group[0].source]
    corrections.withdraw_corrections(connection, own)
    withdrawn = Notice(f"withdrawn: {describe([each.correction for each in group])}")
    return [withdrawn, *rebuild(connection, config, with_sensors=True)]
