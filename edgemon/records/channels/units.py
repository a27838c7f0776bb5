"""Recognises units as loggers spell them, and gives their quantity and their factor to SI."""

import re
import unicodedata
from functools import lru_cache

_G = 9.80665
_LENGTHS_M = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254, "ft": 0.3048}
_GRAVITIES = {"g": _G, "gs": _G, "gn": _G, "mg": 1e-3 * _G, "millig": 1e-3 * _G, "ug": 1e-6 * _G, "microg": 1e-6 * _G}
# The last is a superscript that a library could not decode.
_PER_SECOND_SQUARED = ("/s2", "/s/s", "/ss", "s-2", "/sec2", "/sec/sec", "/s\ufffd")

# Quantities that can be converted, with each spelling's factor to the SI unit.
_SI_FACTORS: dict[str, dict[str, float]] = {
    "acceleration": {name + per: size for name, size in _LENGTHS_M.items() for per in _PER_SECOND_SQUARED}
    | _GRAVITIES
    | {"gal": 1e-2, "mgal": 1e-5, "ms2": 1.0, "mps2": 1.0},
    "velocity": {name + per: size for name, size in _LENGTHS_M.items() for per in ("/s", "/sec")},
    "displacement": _LENGTHS_M,
    "voltage": {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3, "mvolts": 1e-3, "millivolts": 1e-3, "uv": 1e-6},
    "time": dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
    | dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3)
    | dict.fromkeys(("us", "usec", "micros", "microseconds"), 1e-6)
    | {"ns": 1e-9, "nanos": 1e-9, "nanoseconds": 1e-9, "min": 60.0, "h": 3600.0, "d": 86_400.0, "days": 86_400.0},
}
# Quantities that are only recognised, so that they are not taken for accelerations.
_UNCONVERTED = {
    "counts": "count counts cnt lsb digits raw adc",
    "strain": "strain ustrain microstrain mstrain ue uε ε me mε eps ueps ustr um/m mm/m m/m mm/mm in/in uin/in mv/v",
    "tilt": "° deg degree degrees mdeg m° rad mrad urad radians arcsec arcmin",
    "rotation rate": "°/s deg/s dps rad/s mrad/s rpm",
    "temperature": "°c oc degc degreec degreesc c celsius °f degf f fahrenheit k kelvin \ufffdc",
    "humidity": "% %rh rh",
    "pressure": "pa hpa kpa mpa bar mbar psi n/mm2 pascal pascals",
    "force": "n kn mn newton newtons lbf kgf kg knm",
    "current": "ma",
    "other": "a ohm ohms w w/m2 hz db l ml l/s l/min gpm km/h mph knots ut lux",
}
_UNITS = {spelling: (quantity, 1.0) for quantity, text in _UNCONVERTED.items() for spelling in text.split()} | {
    spelling: (quantity, size) for quantity, sizes in _SI_FACTORS.items() for spelling, size in sizes.items()
}
# The end of `a [g]`, `a (g)`, `a / g` or `a in g`.
_UNIT_IN_NAME = re.compile(r"\s*(?:\[([^\[\]]+)\]|\(([^()]+)\)|\s/\s*(\S+)|\sin\s+(\S+))$")


@lru_cache(maxsize=256)
def quantity_of(unit: str) -> str | None:
    """What the unit measures, such as "acceleration", or None for an unknown unit."""
    return _UNITS.get(_normalised(unit), (None, 1.0))[0]


def si_factor(unit: str) -> float:
    """The factor that converts the unit to SI, such as 9.80665 for g. It is 1 for a unit that is not converted."""
    return _UNITS.get(_normalised(unit), (None, 1.0))[1]


def time_unit_s(unit: str) -> float:
    """The seconds in the unit of a time axis. One that is not stated, or not known, is the second."""
    return si_factor(unit) if quantity_of(unit) == "time" else 1.0


def in_celsius(value: float, unit: str) -> float:
    """Converts from °F or K. A value in any other unit is returned unchanged."""
    spelling = _normalised(unit)
    if spelling in ("°f", "degf", "f", "fahrenheit"):
        return (value - 32) / 1.8
    return value - 273.15 if spelling in ("k", "kelvin") else value


@lru_cache(maxsize=4096)
def without_unit(name: str) -> str:
    match = _UNIT_IN_NAME.search(name)
    return name[: match.start()] if match and quantity_of(match[match.lastindex or 0]) else name


def units_in_names(names: list[str]) -> list[str]:
    """The unit at the end of each name, as in `deck [m/s2]`, or "" where there is none.

    `(N)` or `(V)` may mean north or vertical, so such a letter counts only if another name clearly ends in a unit.
    """
    matches = [_UNIT_IN_NAME.search(name) for name in names]
    units = [match[match.lastindex or 0].strip() if match else "" for match in matches]
    units = [unit if quantity_of(unit) else "" for unit in units]
    clear = [
        bool(match and unit and (match[1] or len(unit) > 1 or unit in "gs°%"))
        for match, unit in zip(matches, units, strict=True)
    ]
    if any(sure and quantity_of(unit) != "time" for sure, unit in zip(clear, units, strict=True)):
        return units
    return [unit if sure else "" for sure, unit in zip(clear, units, strict=True)]


@lru_cache(maxsize=256)
def _normalised(unit: str) -> str:
    # NFKC turns ² into 2, ℃ into °C and the micro sign into μ. A stray Â is UTF-8 that was read as Latin-1.
    text = unicodedata.normalize("NFKC", unit.replace("Â", "")).casefold().replace("μ", "u").replace("\u2212", "-")
    return re.sub(r"[\s^*·._'\[\](){}]", "", text)
