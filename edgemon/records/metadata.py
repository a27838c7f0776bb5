"""The names under which loggers and scripts store a rate, a start, channel names and units.

Each pattern is matched against the whole of a `plain_key`.
"""

import re

RATE_KEY = re.compile(
    r"(fs|sr|sps|rate|fsamp|(sample|sampling|scan|data|acquisition)(rate|freq|frequency)|samplespersecond"
    r"|abtastrate|abtastfrequenz|frequenzadicampionamento)(in)?(hz|sps)?"
)
INTERVAL_KEY = re.compile(r"(dt|deltat|timestep|wfincrement|(sample|sampling|scan)(interval|period))(in)?(s|sec)?")
START_KEY = re.compile(
    r"((record|recording|measurement|acquisition|wf)?start(ed)?(at)?(date)?(time)?(stamp)?|t0|startzeit|begin)(utc)?"
)
NAMES_KEY = re.compile(
    r"channels|columns|sensors|(channel|ch|column|sensor|component|axis|dof)?(names|labels)|components|axes"
)
NAME_KEY = re.compile(r"(channel|ch|sensor)?(name|label|id|title)|channel|sensor")  # of one sensor
UNITS_KEY = re.compile(r"(channel|sensor|component|data|y)?units?|unitstring")
INTERVAL_UNIT_KEY = re.compile(r"(dt|deltat|timestep|sampleinterval)units?|wfxunitstring")


def plain_key(key: str) -> str:
    """The key in lower-case letters and digits only, so that `Sample Rate (Hz)` equals `sample_rate_hz`."""
    return re.sub(r"[^a-z0-9]", "", key.casefold())
