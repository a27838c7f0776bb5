"""Mode shapes as CSV, and in the Universal File Format (UFF) with the geometry."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from edgemon.diagnosis.geometry import Geometry
from edgemon.errors import ConfigError
from edgemon.monitoring.shapes.summaries import ShapeSummary
from edgemon.outputs.export import write_rows
from edgemon.support.channel_names import channel_key
from edgemon.support.extras import require_extra
from edgemon.support.text import listed

_HEADINGS = (
    *("mode", "frequency_hz", "damping_ratio", "records", "channel", "real", "imaginary", "real_std"),
    *("x_m", "y_m", "z_m", "direction_x", "direction_y", "direction_z"),
)
_SI, _NORMAL_MODE, _COMPLEX_MODE, _TRANSLATIONS, _DISPLACEMENT = 1, 2, 3, 2, 8  # codes of the format
_LONGEST_TRACE = 250  # nodes in one data set 82


def write_shapes_csv(
    modes: Sequence[ShapeSummary], geometry: Geometry | None, output: TextIO, *, decimal_comma: bool
) -> None:
    """A row for each channel of each mode."""
    places = {
        channel_key(name): [*geometry.points_m[link.point], *link.direction]
        for link in (geometry.links if geometry else ())
        for name in link.weights
        if geometry and link.measured
    }

    def rows() -> Iterator[list[object]]:
        for summary in modes:
            mode = summary.mode
            head = [mode.name, *map(_number, (mode.frequency_hz, mode.damping_ratio)), summary.records]
            for at, (name, value) in enumerate(zip(mode.channels, mode.shape, strict=True)):
                parts = (value.real, value.imag) if np.isfinite(value) else (None, None)
                values = *parts, None if summary.std is None else summary.std[at]
                yield [*head, name, *map(_number, (*values, *places.get(channel_key(name), [None] * 6)))]

    write_rows(_HEADINGS, rows(), output, decimal_comma=decimal_comma)


def shapes_as_uff(modes: Sequence[ShapeSummary], geometry: Geometry, site: str, *, is_complex: bool) -> str:
    """Units (data set 164), nodes (2411), lines (82), and a data set 55 for each mode."""
    require_extra("UFF files", "uff", pyuff="pyuff")
    import pyuff

    recorded = {channel_key(name): name for each in modes for name in each.mode.channels}
    if not recorded.keys() & set(map(channel_key, geometry.channels)):
        raise ConfigError(f"the geometry has none of the channels {listed(recorded.values())}")
    count, (x, y, z) = len(geometry.points), geometry.points_m.T
    ones = np.ones(count, int)
    units = {"units_code": _SI, "units_description": "SI", "length": 1, "force": 1, "temp": 1, "temp_offset": 273.15}
    nodes = {"node_nums": np.arange(1, count + 1), "def_cs": 0 * ones, "disp_cs": 0 * ones, "color": ones}
    sets: list[dict[str, Any]] = [{"type": 164, **units}, {"type": 2411, **nodes, "x": x, "y": y, "z": z}]
    traces = [
        {"type": 82, "id": _plain(name), "nodes": np.array(line[first : first + _LONGEST_TRACE]) + 1}
        for name, line in zip(geometry.line_names, geometry.lines, strict=True)
        for first in range(0, len(line) - 1, _LONGEST_TRACE - 1)
    ]
    sets += [each | {"trace_num": number} for number, each in enumerate(traces, 1)]
    sets += [_mode_set(each, number, geometry, site, is_complex) for number, each in enumerate(modes, 1)]
    with tempfile.TemporaryDirectory() as folder:  # the library writes only to a named file
        pyuff.UFF(str(path := Path(folder, "shapes.uff"))).write_sets(sets, mode="add")
        return path.read_text(encoding="ascii")


def _mode_set(summary: ShapeSummary, number: int, geometry: Geometry, site: str, is_complex: bool) -> dict[str, Any]:
    """A node that lacks a value is left out, as a zero would say that it stands still."""
    mode, damping = summary.mode, summary.mode.damping_ratio or 0.0
    motion = geometry.motion(mode.channels, mode.shape)
    known = np.flatnonzero(~motion.lacking)
    x, y, z = (motion.displacement if is_complex else motion.displacement.real)[known].T
    return {
        "type": 55,
        "id1": _plain(mode.name) or "NONE",
        "id2": _plain(site) or "NONE",
        "id3": "Operational mode shape from edgemon, not scaled to a modal mass",
        "analysis_type": _COMPLEX_MODE if is_complex else _NORMAL_MODE,
        "data_ch": _TRANSLATIONS,
        "spec_data_type": _DISPLACEMENT,
        "load_case": 1,
        "mode_n": number,
        "freq": mode.frequency_hz,
        "modal_damp_vis": damping,
        "eig": 2 * math.pi * mode.frequency_hz * complex(-damping, math.sqrt(max(1 - damping**2, 0))),
        "node_nums": known + 1,
        **{"r1": x, "r2": y, "r3": z},
    }


def _plain(text: str) -> str:
    """A line of the format has 80 ASCII characters, and one that reads -1 ends a data set."""
    plain = text.encode("ascii", "replace").decode()[:78].strip()
    return f"'{plain}'" if plain.endswith("-1") else plain


def _number(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else float(f"{value:.9g}") + 0.0
