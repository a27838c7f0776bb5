"""Plots of damage: the evidence at each place, its history, and the smallest damage that would be seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgemon.diagnosis.places.ranking import Place
from edgemon.diagnosis.places.signatures import Places
from edgemon.diagnosis.shapes.evidence import LIMIT
from edgemon.monitoring.shapes.sight import BLIND_IN_A_SPAN, Sight
from edgemon.outputs.report import style
from edgemon.outputs.report.mode_plots import time_axis
from edgemon.outputs.report.style import Figure, Trace, axis, escaped, figure, numbers, scatter
from edgemon.support.arrays import BoolArray, FloatArray

_COLOURS = [[0, "#e3e9ef"], [0.4, "#f6dfa4"], [0.7, style.ORANGE], [1, "#8c2d04"]]  # they darken steadily
_LINE_LOOKS = (style.BLUE, "solid"), (style.GREEN, "dash"), (style.SKY, "dot"), (style.GREY, "dashdot")
_MOST_TIMES, _MOST_POSITIONS = 120, 100
_LARGEST_SHOWN = 50  # per cent


@dataclass(frozen=True)
class DamageData:
    sight: Sight
    channels: Sequence[str]  # of the shapes' baseline
    found: Sequence[Place]  # of the open alarm
    times_s: FloatArray
    history: FloatArray  # (times, places) of z


def evidence_map(damage: DamageData) -> Figure:
    sight, places = damage.sight, damage.sight.places
    plan = _plan_axes(places)
    points_m, blind = places.points_m[:, plan], sight.blind
    hover = [
        f"{escaped(places.beams[beam].name)}, {at_m:.0f} m: {z:.1f}"
        for beam, at_m, z in zip(places.beam, _positions_m(places), sight.z, strict=True)
    ]

    def marks(name: str, chosen: BoolArray, **marker: Any) -> Trace:
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(sight.z[rows])]  # the strongest are drawn last
        colours = {"color": numbers(np.maximum(sight.z[rows], 0), 3), "coloraxis": "coloraxis"}
        x, y = (numbers(each, 8) for each in points_m[rows].T)
        return scatter(name, x, y, colours | marker, "%{text}", text=[hover[row] for row in rows])

    def plain(name: str, at_m: FloatArray, text: list[str], **marker: Any) -> Trace:
        return scatter(name, numbers(at_m[:, 0], 8), numbers(at_m[:, 1], 8), marker, "%{text}", text=text)

    sensors_m = np.concatenate(
        [
            np.column_stack([np.interp(beam.sensors_m, beam.along_m, each) for each in beam.points_m.T[plan]])
            for beam in places.beams
        ]
    )
    names = [escaped(damage.channels[at]) for beam in places.beams for at in beam.channels]
    first_m = np.array([each.point_m for each in damage.found[:1]]).reshape(-1, 3)[:, plan]
    traces = [
        marks("Span", ~places.is_support, symbol="square", size=15) | {"showlegend": False},
        marks("Support", places.is_support, symbol="triangle-up", size=17, line={"color": style.INK, "width": 1.5}),
        plain("Sensor", sensors_m, names, color=style.BLUE, size=7, line={"color": "white", "width": 1}),
        plain("Blind", points_m[blind], ["blind"] * int(blind.sum()), color=style.INK, symbol="x", size=6),
        plain(
            "Likeliest place",
            first_m,
            ["likeliest"] * len(first_m),
            color=style.INK,
            symbol="circle-open",
            size=32,
            line={"width": 2.5},
        ),
    ]
    lowest, highest = points_m[:, 1].min(), points_m[:, 1].max()
    margin_m = 0.45 * (highest - lowest) or 1
    x, y = (axis(f"{'xyz'[each]} (m)", tickformat="~f") for each in plan)
    y["range"] = numbers([lowest - margin_m, highest + margin_m], 8)
    return figure(traces, x, y, height=260, coloraxis=_colour_axis(sight.z))


def evidence_history(damage: DamageData, from_s: float, until_s: float) -> Figure:
    """A cell shows its highest value, as a mean would hide a narrow peak."""
    shown = (damage.times_s >= from_s) & (damage.times_s <= until_s)
    times_s, positions_m = damage.times_s[shown], _positions_m(damage.sight.places)
    y = axis("Position along the line (m)", tickformat="~f")
    if not len(times_s):
        return figure([], time_axis(), y) | {"empty": "The shapes of this period were not judged on this geometry."}
    step_s = max(
        float(np.median(np.diff(damage.times_s))) if len(damage.times_s) > 1 else 1, np.ptp(times_s) / _MOST_TIMES, 1
    )
    step_m = max(
        np.ptp(positions_m) / _MOST_POSITIONS, max(np.diff(beam.along_m).max() for beam in damage.sight.places.beams)
    )
    columns, rows = (
        np.round((values - values.min()) / step).astype(int)
        for values, step in ((times_s, step_s), (positions_m, step_m))
    )
    cells = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    np.fmax.at(cells, (rows, columns[:, None]), np.maximum(damage.history[shown], 0))
    trace = {
        "type": "heatmap",
        "name": "Evidence",
        "x": np.round(times_s[0] + step_s * np.arange(cells.shape[1])).astype(int).tolist(),
        "y": numbers(positions_m.min() + step_m * np.arange(len(cells)), 8),
        "z": [numbers(np.round(row, 1), 3) for row in cells],
        "coloraxis": "coloraxis",
        "hoverongaps": False,
        "hovertemplate": "%{x}<br>%{y:.0f} m: %{z}<extra></extra>",
    }
    return figure([trace], time_axis(), y, height=300, coloraxis=_colour_axis(cells))


def smallest_damage(damage: DamageData) -> Figure:
    sight, places = damage.sight, damage.sight.places
    positions_m, per_cent = _positions_m(places), np.minimum(100 * sight.smallest, _LARGEST_SHOWN)
    traces = []
    for at, beam in enumerate(places.beams):
        own, (colour, dash) = (places.beam == at) & ~places.is_support, _LINE_LOOKS[at % len(_LINE_LOOKS)]
        x, y, line = numbers(positions_m[own], 8), numbers(per_cent[own], 3), {"color": colour, "dash": dash}
        traces.append(
            scatter(
                escaped(beam.name),
                x,
                y,
                {"size": 2, "color": colour},
                "%{x:.0f} m: %{y} %",
                mode="lines+markers",
                line=line,
            )
        )
    for name, chosen, values, colour, symbol in (
        ("Support", places.is_support & ~sight.blind, 0 * per_cent, style.INK, "triangle-up"),
        ("Blind support", places.is_support & sight.blind, 0 * per_cent, style.VERMILION, "triangle-up-open"),
        ("Blind", ~places.is_support & sight.blind, per_cent, style.VERMILION, "x"),
    ):
        x, y, marker = numbers(positions_m[chosen], 8), numbers(values[chosen], 3), {"color": colour, "symbol": symbol}
        traces.append(scatter(name, x, y, marker | {"size": 9}, f"%{{x:.0f}} m: {name.lower()}"))
    limit = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, **dict.fromkeys(("y0", "y1"), 100 * BLIND_IN_A_SPAN)}
    return figure(
        traces,
        axis("Position along the line (m)", tickformat="~f"),
        axis("Loss of stiffness (%)", range=[-3, _LARGEST_SHOWN + 3]),
        height=280,
        shapes=[limit | {"line": {"color": style.INK, "width": 1, "dash": "dash"}}],
    )


def _positions_m(places: Places) -> FloatArray:
    of_nodes = [beam.positions_m for beam in places.beams]
    return np.array([of_nodes[beam][node] for beam, node in zip(places.beam, places.node, strict=True)])


def _plan_axes(places: Places) -> list[int]:
    """The two axes along which the lines reach furthest. A single line is seen from above."""
    return list(np.argsort(-np.ptp(places.points_m, axis=0), kind="stable")[:2].tolist())


def _colour_axis(z: FloatArray) -> dict[str, Any]:
    """Chance stays pale, however quiet the bridge is."""
    bar = {"title": {"text": "Evidence (z)", "side": "right"}, "thickness": 10, "outlinewidth": 0}
    return {"colorscale": _COLOURS, "cmin": 0, "cmax": max(round(float(np.nanmax(z))), 2 * LIMIT), "colorbar": bar}
