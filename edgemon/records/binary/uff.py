"""Reads the time histories in Universal File Format data sets 58 and 58b. They are loaded whole."""

import io
import re
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, BinaryIO

import numpy as np
import pyuff

from edgemon.errors import RecordError
from edgemon.records import packing
from edgemon.records.binary.array_source import source_from_arrays
from edgemon.records.binary.arrays import Array, array_in_memory
from edgemon.records.channels.units import quantity_of, time_unit_s
from edgemon.records.limits import check_columns
from edgemon.records.source import Channel, Context, Source
from edgemon.records.timing.dates import DateReader
from edgemon.records.timing.rates import StatedRate
from edgemon.support.text import listed, printable

# By data set 58's function type, what it holds in place of a time history.
_FUNCTIONS = {
    2: "an auto spectrum",
    3: "a cross spectrum",
    4: "a transfer function (frequency response)",
    5: "a transmissibility",
    6: "a coherence",
    7: "an autocorrelation",
    8: "a cross-correlation",
    9: "a power spectral density",
    12: "a spectrum",
}
# By the specific data type of the ordinate.
_QUANTITIES = {
    2: "stress",
    3: "strain",
    5: "temperature",
    8: "displacement",
    9: "force",
    11: "velocity",
    12: "acceleration",
    13: "force",
    15: "pressure",
    21: "pressure",
}
_TIME_AXES = (0, 1, 17)  # unknown, general, time
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_END = b"    -1"
# A mark stands on a line of its own or, after binary values, right before the next mark.
_PADDED_MARK = re.compile(rb"    -1(?:(?<=\n    -1)|(?<=^    -1)|(?=\s+\n    -1))[ \t]+(?=[\r\n])")
_TAIL_BYTES = 4096


def read(file: BinaryIO, context: Context) -> Source:
    universal = pyuff.UFF(f"/dev/fd/{_with_plain_marks(file, context).fileno()}")
    positions = np.flatnonzero(universal.get_set_types() == 58).tolist()
    check_columns(len(positions))
    histories, others = [], []
    for position in positions:
        try:
            header = universal.read_sets(position, header_only=True)
            if what := _other_than_history(header):
                others.append(what)
                context.remarks.other_columns[f"data set {position + 1}"] = what
            else:
                histories.append(universal.read_sets(position))
        except Exception:
            if not context.remarks.cut_short or position != positions[-1]:
                raise
    if not histories:
        kinds = listed(map(str, dict.fromkeys(universal.get_set_types().tolist())))
        held = listed(dict.fromkeys(others)) or (f"only data sets {kinds}" if kinds else "no whole data set")
        raise RecordError(f"the UFF file holds {held}, not a time record (data set 58 of function type 1)")
    # The date is to the second, and may be that at which each set was written, so only the first counts.
    start = DateReader(context).moment(histories[0]["id3"])
    arrays: list[Array | None] = []
    for history, name in zip(histories, _names(histories), strict=True):
        values = _values(history, context)
        unit = history.get("ordinate_axis_units_lab", "")
        unit = "" if unit == "NONE" else unit.replace("\ufffd", "²")
        quantity = None if quantity_of(unit) else _QUANTITIES.get(history["ordinate_spec_data_type"])
        even = history["abscissa_spacing"] == 1
        unit_s = time_unit_s(history.get("abscissa_axis_units_lab", ""))
        rate = StatedRate.from_printed_interval(f"{history['abscissa_inc']:.5e}", unit_s) if even else None
        begins = start and start + timedelta(seconds=history["abscissa_min"] * unit_s if even else 0)
        arrays.append(array_in_memory(values, Channel(name, unit, rate=rate, quantity=quantity), begins))
        if not even and history is histories[0]:
            arrays.append(array_in_memory(history["x"][: len(values)] * unit_s, Channel("time", "s")))
    return source_from_arrays("uff", list(filter(None, arrays)), context)


def _with_plain_marks(file: BinaryIO, context: Context) -> BinaryIO:
    """The file, or a copy in which every data set ends in a bare mark and a line end. The library skips any other."""
    content = file.read()
    last = content.rstrip(b" \t\r\n\x1a\0")
    if not last.endswith(_END):
        context.remarks.cut_short = "its last data set has no end"
        last = content[: max(content.rfind(b"\n", -_TAIL_BYTES), len(content) - _TAIL_BYTES, 0)] + b"\n" + _END
    plain = _PADDED_MARK.sub(_END, last)
    if len(plain) == len(last) and content in (last + b"\n", last + b"\r\n"):
        return file
    return packing.seekable_copy(io.BytesIO(plain + b"\n"), context)


def _other_than_history(header: dict[str, Any]) -> str | None:
    """What the data set holds, in words, or None if it is a time history."""
    if header["func_type"] not in (0, 1):
        return _FUNCTIONS.get(header["func_type"], f"a function of type {header['func_type']}")
    over_time = header["abscissa_spec_data_type"] in _TIME_AXES and header.get("abscissa_axis_units_lab") != "Hz"
    return None if over_time and header["ord_data_type"] in (2, 4) else "a spectrum"


def _values(history: dict[str, Any], context: Context) -> Any:
    values = history["data"][: history["num_pts"]]
    if len(values) < history["num_pts"]:
        context.remarks.cut_short = context.remarks.cut_short or "a data set has fewer values than it states"
        values = values[:-1]  # the last one may be incomplete
    history["data"] = None
    history["x"] = None if history["abscissa_spacing"] == 1 else history["x"]
    return values.astype(np.float32) if history["ord_data_type"] == 2 and history["binary"] else values


def _names(histories: Sequence[dict[str, Any]]) -> list[str]:
    """Names the channels by the first field that tells them all apart.

    The fields are tried in this order: entity name, that with node and direction, axis label, title.
    """

    def text(history: dict[str, Any], key: str) -> str:
        return "" if history.get(key, "NONE").upper() == "NONE" else printable(history[key])

    def point(history: dict[str, Any]) -> str:
        direction = history["rsp_dir"]
        axis = "+-"[direction < 0] + _DIRECTIONS[abs(direction)] if 0 < abs(direction) < len(_DIRECTIONS) else ""
        return f"{text(history, 'rsp_ent_name')} {history['rsp_node'] or ''}".strip() + axis

    for names in (
        [text(each, "rsp_ent_name") for each in histories],
        [point(each) if each["rsp_node"] or text(each, "rsp_ent_name") else "" for each in histories],
        [text(each, "ordinate_axis_lab") for each in histories],
        [text(each, "id1") for each in histories],
    ):
        if all(names) and len({name.casefold() for name in names}) == len(names):
            return names
    return [""] * len(histories)
