"""The names under which loggers and scripts store a rate, a start, channel names and units."""

import re

RATE_KEY = re.compile(
    r"(fs|sr|sps|rate|fsamp|(sample|sampling|scan|data|acquisition)(rate|freq|frequency)|samplespersecond"
    r"|abtastrate|abtastfrequenz|frequenzadicampionamento)(in)?(hz|sps)?"
)
INTERVAL_KEY = re.compile(r"(dt|deltat|timestep|wfincrement|(sample|sampling|scan)(interval|period))(in)?(s|sec)?")
START_KEY = re.compile(
    r"((record|recording|measurement|acquisition|wf)?start(ed)?(at)?(date)?(time)?(stamp)?|t0|startzeit|begin)(utc)?"
)
NAMES_KEY = re.compile(r"channels|columns|sensors|(channel|ch|column|sensor)?(names|labels)")
UNITS_KEY = re.compile(r"(channel)?units?|unitstring")


def plain_key(key: str) -> str:
    """`Sample Rate (Hz)` and `sample_rate_hz` are the same key."""
    return re.sub(r"[^a-z0-9]", "", key.casefold())
