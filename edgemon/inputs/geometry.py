"""Reads the geometry table, which `docs/report.md` describes.

Each row gives a point and one of three things: a channel that measures there, a weighted sum of channels that the point
follows, or neither, for a fixed point such as a support.
"""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgemon.diagnosis.geometry import Geometry, Link
from edgemon.errors import ConfigError
from edgemon.records.text.cells import MISSING, is_blank, number_in, split
from edgemon.records.text.lines import USUAL_CODE_PAGE
from edgemon.support.arrays import FloatArray
from edgemon.support.channel_names import channel_key
from edgemon.support.files import read_text
from edgemon.support.text import printable

_REQUIRED = "channel", "x", "y", "z", "direction"
_SPELLINGS = {"channels": "channel", "dir": "direction", "lines": "line", "follow": "follows"}
_COORDINATE = re.compile(r"([xyz])[\s_]*[\[(]?\s*(m|cm|mm|km|ft|in)?\s*[\])]?")
_UNIT = re.compile(r"[\[(]?\s*(?:(m|cm|mm|km|ft|in)|met(?:re|er)s?)\s*[\])]?")
_LARGEST = 1e9


class _Heading(NamedTuple):
    name: str
    unit: str | None  # of a coordinate, as in `x [mm]`


class _Header(NamedTuple):
    position: int  # among the lines that are not blank
    delimiter: str
    headings: list[_Heading]


class _Table(NamedTuple):
    rows: dict[int, dict[str, str]]  # by line number and column
    length_unit: str


def load_geometry(path: Path) -> Geometry:
    return parse_geometry(read_geometry(path))


def read_geometry(path: Path) -> str:
    """The text of a table that has no mistake."""
    try:
        text = read_text(path, USUAL_CODE_PAGE).replace("\u2212", "-")
        parse_geometry(text)
    except ValueError as error:
        raise ConfigError(f"geometry file {printable(path)}: {printable(str(error))}") from None
    return text


def parse_geometry(text: str) -> Geometry:
    table = _table(text)
    channels = [channel_key(row["channel"]) for row in table.rows.values() if row["channel"]]
    points: dict[tuple[float, ...], int] = {}  # rows with the same coordinates share a point
    lines: dict[str, list[int]] = {}
    links: list[Link] = []
    for number, row in table.rows.items():
        try:
            point = points.setdefault(tuple(_coordinate(row[axis], axis) for axis in "xyz"), len(points))
            if link := _link(row, point, channels):
                links.append(link)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        for name in filter(None, map(channel_key, re.split("[+;,|]", row.get("line", "")))):
            if lines.setdefault(name, [])[-1:] != [point]:
                lines[name].append(point)
    if lone := [name for name, line in lines.items() if len(line) < 2]:
        raise ValueError(f"the line '{lone[0]}' has only one point; check its spelling")
    if not channels:
        raise ValueError("it names no channel")
    return Geometry(np.array(list(points)), links, list(lines.values()), table.length_unit, list(lines))


def _link(row: dict[str, str], point: int, channels: list[str]) -> Link | None:
    """How the row moves its point, or None for a fixed point."""
    if channels.count(channel_key(row["channel"])) > 1:
        raise ValueError(f"channel {row['channel']} is listed twice; let the second place follow it")
    if row["channel"] and row.get("follows"):
        raise ValueError("a row has a channel or follows others, not both; give each its own row")
    weights = {row["channel"]: 1.0} if row["channel"] else _weights(row.get("follows", ""), channels)
    if weights:
        return Link(point, _direction(row["direction"]), weights, measured=bool(row["channel"]))
    if row["direction"]:
        raise ValueError("a direction needs a channel, or one to follow; leave it empty for a fixed point")
    return None


def _table(text: str) -> _Table:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if not is_blank(line)]
    header = _find_header([line for _, line in lines])
    header_number, header_line = lines[header.position]
    columns, units = [each.name for each in header.headings], {each.unit for each in header.headings if each.unit}
    for name in (*_REQUIRED, "line", "follows"):
        if columns.count(name) > 1 or (name in _REQUIRED and name not in columns):
            raise ValueError(f"line {header_number}: the header needs the column {name} once")
    rows: dict[int, dict[str, str]] = {}
    for number, line in lines[header.position + 1 :]:
        if line.lstrip('" ').startswith("#") or line == header_line:
            continue
        cells = ["" if cell in MISSING else printable(cell) for cell in split(line, header.delimiter)]
        if any(cells[len(columns) :]):
            raise ValueError(f"line {number} has {len(cells)} values, but there are {len(columns)} columns")
        row = dict(zip(columns, cells + [""] * len(columns), strict=False))
        if not rows and (stated := _units_in(row)):
            units |= stated
        else:
            rows[number] = row
    if len(units) > 1:
        raise ValueError(f"line {header_number}: x, y and z must have the same unit")
    return _Table(rows, next(iter(units), "m"))


def _units_in(row: dict[str, str]) -> set[str]:
    """The units of x, y and z, if this is a row of units."""
    matches = [_UNIT.fullmatch(channel_key(row[axis])) for axis in "xyz"]
    return {match[1] or "m" for match in matches if match} if all(matches) else set()


def _find_header(lines: list[str]) -> _Header:
    """The first line that has the columns x, y and z when it is split at some delimiter."""
    for position, line in enumerate(lines):
        for delimiter in "\t;,| ":
            headings = [_heading(cell) for cell in split(line.lstrip("#\ufeff"), delimiter)]
            if {"x", "y", "z"} <= {each.name for each in headings}:
                return _Header(position, delimiter, headings)
    raise ValueError(f"it needs a header with the columns {', '.join(_REQUIRED)}")


def _heading(cell: str) -> _Heading:
    name = channel_key(cell)
    match = _COORDINATE.fullmatch(name)
    return _Heading(match[1], match[2]) if match else _Heading(_SPELLINGS.get(name, name), None)


def _coordinate(cell: str, axis: str) -> float:
    value = number_in(cell)
    if value is None or not abs(value) < _LARGEST:
        raise ValueError(f"{axis} must be a number, not '{cell}'")
    return value


def _direction(cell: str) -> FloatArray:
    """A unit vector from an axis or three numbers. Spreadsheets take `-z` for a formula, so `z-` and `'-z` work too."""
    if match := re.fullmatch(r"'?([-+]?)\s*([xyz])|([xyz])\s*([-+])", cell.lower()):
        return np.asarray(np.eye(3)["xyz".index(match[2] or match[3])] * (-1 if "-" in cell else 1))
    vector = np.array([number_in(part) for part in cell.strip("'()[]").split()], float)
    if len(vector) != 3 or not 0 < np.abs(vector).max() < _LARGEST:
        raise ValueError(f"the direction must be x, y, z, -x, -y, -z or three numbers such as 0.6 0.8 0, not '{cell}'")
    return np.asarray(vector / np.linalg.norm(vector))


def _weights(formula: str, names: Collection[str]) -> dict[str, float]:
    """Parses a sum such as `0.5*V1 + 0.5*V2`. Longer names are tried first, because a name may contain a sign."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    term = re.compile(rf"\s*([-+]?)\s*(?:([\d.,]+)\s*\*\s*)?({known})\s*(?=[-+]|$)")
    text, at, weights = channel_key(formula).removeprefix("'"), 0, dict[str, float]()
    while at < len(text):
        match = term.match(text, at)
        factor = number_in(match[2] or "1") if match else None
        if not match or factor is None or not math.isfinite(factor):
            raise ValueError(f"follows must be channels of this table, as in V1 or 0.5*V1 + 0.5*V2, not '{formula}'")
        weights[match[3]] = weights.get(match[3], 0) + (-factor if match[1] == "-" else factor)
        at = match.end()
    return weights
