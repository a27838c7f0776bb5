"""The sensor alarm of a channel: one for each that is left out of, or absent from, the latest records."""

from collections.abc import Mapping

from sqlalchemy import Connection

from edgemon.config import Config
from edgemon.diagnosis.sensors.corrections import Wiring
from edgemon.monitoring.alarms import lifecycle
from edgemon.monitoring.notices import Notice
from edgemon.monitoring.sensors.wiring import WiringHistory
from edgemon.records.channels.patterns import matches
from edgemon.store.alarms import load_alarms
from edgemon.store.results import Arrival, latest_arrivals
from edgemon.support.channel_names import channel_key

_RECORDS_IN_A_ROW = 3  # to raise an alarm and to end one, so that a single bad record does neither
_REMEMBERED_RECORDS = 12  # a channel of any of these is missed if it is absent


def update_alarms(connection: Connection, config: Config) -> list[Notice]:
    remembered = latest_arrivals(connection, _REMEMBERED_RECORDS)
    if len(remembered) < _RECORDS_IN_A_ROW:
        return []
    latest = remembered[:_RECORDS_IN_A_ROW]
    of_channels = [each for each in load_alarms(connection, "sensor", only_open=True) if not each.cause]
    already = {alarm.subject: alarm.message for alarm in of_channels}
    names = {channel_key(name): name for name in [*(name for each in remembered for name in each.channels), *already]}
    wiring = WiringHistory.load(connection).at(latest[0].start_utc)
    faults = [_faults(record, names, wiring, config) for record in latest]

    wanted = {name: message for name, message in already.items() if any(channel_key(name) in each for each in faults)}
    for key, reason in sorted(faults[0].items()):
        if all(key in each for each in faults):
            wanted[names[key]] = f"channel {names[key]} is out ({reason}); check its sensor and cable"
    return lifecycle.set_open(connection, "sensor", wanted, latest[-1].start_utc, config, among=of_channels)


def _faults(record: Arrival, names: Mapping[str, str], wiring: Wiring, config: Config) -> dict[str, str]:
    """The fault of each faulty channel, by `channel_key`. `names` holds the expected channels by that key."""
    absent = names.keys() - set(map(channel_key, record.channels))
    missed = {key: "no longer in the records" for key in absent if not matches(config.input.exclude, [names[key]])}
    faults = missed | {channel_key(name): reason for name, reason in record.excluded.items()}
    # A channel is not missed if a sound one has replaced it.
    sound = [each for each in wiring.corrections.values() if each.key not in faults and each.key in names]
    replaced = {channel_key(each.others[0]) for each in sound if len(each.reads) == len(each.others) == 1}
    return {key: reason for key, reason in faults.items() if not replaced & set(map(channel_key, wiring.reads(key)))}
