"""What a channel's properties say of its samples. Those of its group and of the file stand in for missing ones."""

import math
import re
from collections.abc import Mapping

from edgemon.records.binary.tdms.objects import TIMESTAMP, Property, value_of
from edgemon.records.channels.units import quantity_of, time_unit_s
from edgemon.records.metadata import RATE_KEY, plain_key
from edgemon.records.timing.rates import StatedRate

_UNIT_NAMES = "unit_string", "NI_UnitDescription", "unit", "Unit", "units"
_GROUP = re.compile(r"/'(?:[^']|'')*'")
STAMP_NAMES = frozenset({"wf_start_time", "wf_start_offset"})


def lineage(path: str) -> tuple[str, str, str]:
    """The paths of the file, the channel's group and the channel."""
    group = _GROUP.match(path)
    return "/", group[0] if group else "", path


def inherited(path: str, by_path: Mapping[str, dict[str, Property]]) -> dict[str, Property]:
    of_file, of_group, own = (by_path.get(each, {}) for each in lineage(path))
    return of_file | of_group | own


def rate_of(properties: Mapping[str, Property]) -> StatedRate | None:
    step_s = _number(properties, "wf_increment") * _time_unit_s(properties)
    # Values written without timing get a step of 1 and no start.
    if (step_s != 1 or start_s_of(properties)) and (rate := StatedRate.from_interval(step_s)):
        return rate
    stated = (
        StatedRate.from_hz(_number(properties, name)) for name in properties if RATE_KEY.fullmatch(plain_key(name))
    )
    return next(filter(None, stated), None)


def start_s_of(properties: Mapping[str, Property]) -> float | None:
    """In seconds since 1970."""
    is_stamp = "wf_start_time" in properties and properties["wf_start_time"].kind == TIMESTAMP
    start_s = _number(properties, "wf_start_time") if is_stamp else 0
    return start_s + offset_s_of(properties) if 86_400 < start_s < 7e9 else None


def offset_s_of(properties: Mapping[str, Property]) -> float:
    offset_s = _number(properties, "wf_start_offset") * _time_unit_s(properties)
    return offset_s if abs(offset_s) < 1e9 else 0.0


def unit_of(properties: Mapping[str, Property]) -> str:
    return next(filter(None, (_text(properties, name) for name in _UNIT_NAMES)), "")


def other_axis(properties: Mapping[str, Property]) -> str | None:
    """What the values are, if they do not run over time."""
    unit = _text(properties, "wf_xunit_string")
    if "freq" in _text(properties, "wf_xname").casefold() or unit.casefold().endswith("hz"):
        return "a spectrum"
    return f"over {unit}, not time" if quantity_of(unit) not in ("time", None) else None


def meaning_changes(before: Mapping[str, Property], after: Mapping[str, Property]) -> str | None:
    """How the same stored value comes to mean something else, in words. A property that is new changes nothing."""
    old, new = rate_of(before), rate_of(after)
    if old and new and not math.isclose(old.hz, new.hz, rel_tol=1e-4):
        return f"from {old.hz:g} Hz to {new.hz:g} Hz"
    if unit_of(before) not in ("", unit_of(after)):
        return f"its unit from {unit_of(before)} to {unit_of(after)}"
    scales = (name for name in before if name.startswith(("NI_Scal", "NI_Number_Of_Scales")))
    return next((f"its scale ({name})" for name in scales if value_of(before[name]) != value_of(after[name])), None)


def _time_unit_s(properties: Mapping[str, Property]) -> float:
    return time_unit_s(_text(properties, "wf_xunit_string"))


def _number(properties: Mapping[str, Property], name: str) -> float:
    value = value_of(properties[name]) if name in properties else None
    if isinstance(value, str) and re.fullmatch(r"\d+\.?\d*(e[-+]?\d+)?", value, re.IGNORECASE | re.ASCII):
        return float(value)
    return value if isinstance(value, float) else 0.0


def _text(properties: Mapping[str, Property], name: str) -> str:
    value = value_of(properties[name]) if name in properties else None
    return value if isinstance(value, str) else ""
