"""Plots of the health of the bridge and of its sensors over time."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgemon.outputs.report import style
from edgemon.outputs.report.mode_plots import time_axis
from edgemon.outputs.report.style import Figure, axis, escaped, figure, named_axis, numbers, scatter
from edgemon.outputs.report.timeline import Timeline
from edgemon.store.history import History
from edgemon.support.arrays import IntArray
from edgemon.support.channel_names import channel_key
from edgemon.support.times import unix_seconds

_MOST_FAULTY = 30  # channels in the plot of faults
_LOWEST_RATIO = 0.01  # the axis is logarithmic, and a score can be 0
_ALARM_COLOURS = {"damage": style.VERMILION, "change": style.ORANGE}
_PARTLY_OUT, _OUT = "Out in some records", "Out"
# The marker and the line width of each.
_FAULT_LOOKS = {
    _PARTLY_OUT: ({"color": style.SKY, "symbol": "circle", "size": 7}, 3),
    _OUT: ({"color": style.VERMILION, "symbol": "square", "size": 9}, 9),
}


@dataclass
class _FaultRun:
    """Consecutive slots in which a channel had the same fault."""

    label: str  # _OUT if it had a fault in every record of these slots, else _PARTLY_OUT
    kind: str  # the commonest fault
    first_slot: int
    last_slot: int


def control_chart(
    history: History, timeline: Timeline, baseline: Mapping[str, Any], alarms: Sequence[Mapping[str, Any]]
) -> Figure:
    records = np.arange(len(history.start_s))
    summary = timeline.summarise(records, history.score_ratio)
    median, low, high = np.maximum([summary.median, summary.low, summary.high], _LOWEST_RATIO)
    in_alarm = timeline.count(records[history.in_alarm])[summary.slot] > 0
    outside = 2 * timeline.count(records[history.outside_conditions])[summary.slot] > summary.size
    watch = (2 * timeline.count(records[history.on_watch])[summary.slot] > summary.size) & ~in_alarm
    size = 7 if len(summary.slot) <= 100 else 4.5
    groups = (
        ("Score", ~in_alarm & ~watch & ~outside, style.BLUE, "circle"),
        ("New conditions", ~in_alarm & ~watch & outside, style.GREY, "square-open"),
        ("Watch", watch, style.ORANGE, "diamond"),
        ("In alarm", in_alarm, style.VERMILION, "triangle-up"),
    )
    traces = []
    for name, rows, colour, symbol in groups:
        marker = {"color": colour, "symbol": symbol, "size": size + 2 * (rows is in_alarm)}
        x, y = timeline.seconds(summary.slot[rows]), numbers(median[rows], 3)
        options = {"bars": style.error_bars(low[rows], high[rows], colour, 3), "text": numbers(summary.median[rows], 3)}
        traces.append(scatter(name, x, y, marker, "%{x}<br>%{text} times the threshold", **options))
    shapes_score = timeline.summarise(records, np.maximum(history.shape_score, _LOWEST_RATIO))
    low, high = np.r_[low, shapes_score.median], np.r_[high, shapes_score.median]
    x, y = timeline.seconds(shapes_score.slot), numbers(shapes_score.median, 3)
    marker = {"color": style.GREEN, "symbol": "cross", "size": size}
    traces.append(scatter("Shapes", x, y, marker, "%{x}<br>Shapes: %{y} times their threshold"))

    spans = [(style.tint(style.GREY, 0.13), baseline["from_utc"], baseline["until_utc"])]
    spans += [(style.tint(_ALARM_COLOURS[each["kind"]], 0.14), each["start_utc"], each["end_utc"]) for each in alarms]
    threshold = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 1, "y1": 1}
    label = {"text": "Threshold", "textposition": "start", "yanchor": "bottom"}
    shapes: list[dict[str, Any]] = [
        threshold | {"line": {"color": style.INK, "width": 1.5, "dash": "dash"}, "label": label}
    ]
    for colour, start, end in spans:
        first_s = unix_seconds(start)
        last_s = unix_seconds(end) if end else max(history.start_s[-1], first_s)
        area = {"type": "rect", "x0": first_s, "x1": last_s, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        shapes.append(area | {"fillcolor": colour, "line": {"width": 0}})
    lowest, highest = np.log10([low.min(initial=0.3), high.max(initial=2)])
    ticks = [step * 10.0**power for power in range(-2, 7) for step in (1, 3)]
    labels = [f"{'≤ ' * (tick <= _LOWEST_RATIO)}{tick:g}" for tick in ticks]
    y_axis = axis(
        "Score / threshold (-)", type="log", range=[lowest - 0.15, highest + 0.15], tickvals=ticks, ticktext=labels
    )
    return figure(traces, time_axis(), y_axis, shapes=shapes) | {"empty": "No record of this period was judged."}


def vibration(history: History, timeline: Timeline) -> Figure:
    """A slot shows its highest peak, as a median would hide a shock."""
    records = np.arange(len(history.start_s))
    rms, peaks = timeline.summarise(records, history.median_rms), np.full(len(timeline.time_s) + 1, np.nan)
    np.fmax.at(peaks, timeline.slot_of, history.highest_peak)
    size, unit = 7 if len(rms.slot) <= 100 else 4, escaped(history.unit or "unit of the records")
    traces = [
        scatter(name, timeline.seconds(rms.slot), numbers(values, 3), marker | {"size": size}, "%{x}<br>%{y}")
        for name, values, marker in (
            ("Highest peak", peaks[rms.slot], {"color": style.ORANGE, "symbol": "triangle-up"}),
            ("Median RMS", rms.median, {"color": style.BLUE, "symbol": "circle"}),
        )
    ]
    y = axis(f"Vibration ({unit})", type="log", dtick="D2", exponentformat="power")
    return figure(traces, time_axis(), y) | {"empty": "No vibration level is known for this period."}


def channels_in_use(history: History, timeline: Timeline) -> Figure:
    used = np.array([len(names) or np.nan for names in history.channels])
    for row, reasons in history.excluded.items():
        used[row] -= len(reasons)
    summary = timeline.summarise(np.arange(len(used)), used)
    marker = {"color": style.BLUE, "size": 7 if len(summary.slot) <= 100 else 4}
    bars = style.error_bars(summary.low, summary.high, style.BLUE, 5)
    x, hover = timeline.seconds(summary.slot), "%{x}<br>%{y} channels"
    trace = scatter("In use", x, numbers(summary.median), marker, hover, bars=bars, showlegend=False)
    highest = summary.high.max(initial=0)
    lowest = summary.low.min(initial=highest)
    y = axis("Channels in use (count)", range=[max(min(lowest - 1, 0.85 * highest), 0) - 0.3, 1.02 * highest + 0.5])
    y["dtick"] = max(int(highest - y["range"][0]) // 4, 1)
    return figure([trace], time_axis(), y) | {"empty": "No record of this period was analysed here."}


def channel_faults(history: History, timeline: Timeline) -> Figure:
    """Plots when each channel was left out or absent, with a row for each of those that were out most often."""
    faults = _faults(history, timeline)
    analysed = timeline.count(np.flatnonzero([bool(names) for names in history.channels]))
    worst = sorted(sorted(faults, key=lambda name: -sum(map(len, faults[name].values())))[:_MOST_FAULTY])
    # Each point is (x, y, text), and a point of None breaks the line.
    points: dict[str, list[tuple[int | None, int | None, str | None]]] = {label: [] for label in _FAULT_LOOKS}
    for row, name in enumerate(worst):
        for run in _fault_runs(faults[name], analysed):
            ends, hover = timeline.seconds(np.unique([run.first_slot, run.last_slot])), escaped(f"{name}: {run.kind}")
            points[run.label] += [*((time_s, row, hover) for time_s in ends), (None, None, None)]
    traces = []
    for label, (marker, width) in _FAULT_LOOKS.items():
        if points[label]:
            x, y, text = map(list, zip(*points[label], strict=True))
            line = {"color": marker["color"], "width": width}
            traces.append(scatter(label, x, y, marker, "%{text}<br>%{x}", text=text, mode="lines+markers", line=line))
    y_axis = named_axis("Channel", worst, showgrid=True, range=[len(worst) - 0.4, -0.6])
    if len(faults) > len(worst):
        y_axis["title"] = {"text": f"Channel (the worst {len(worst)} of {len(faults)})"}
    plot = figure(traces, time_axis(), y_axis, height=140 + 20 * len(worst))
    return plot | {"empty": "No channel was left out or absent in this period."}


def _fault_runs(kinds_by_slot: Mapping[int, list[str]], records_by_slot: IntArray) -> list[_FaultRun]:
    runs: list[_FaultRun] = []
    for slot, kinds in sorted(kinds_by_slot.items()):
        label = _OUT if len(kinds) == records_by_slot[slot] else _PARTLY_OUT
        [(kind, _)] = Counter(kinds).most_common(1)
        if runs and (runs[-1].label, runs[-1].kind, runs[-1].last_slot) == (label, kind, slot - 1):
            runs[-1].last_slot = slot
        else:
            runs.append(_FaultRun(label, kind, first_slot=slot, last_slot=slot))
    return runs


def _faults(history: History, timeline: Timeline) -> dict[str, dict[int, list[str]]]:
    """Each record's kind of fault, by channel and slot. A channel counts as absent only after it was first seen."""
    faults: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    seen: dict[str, str] = {}
    previous: tuple[str, ...] = ()
    absent: list[str] = []
    for row, (names, slot) in enumerate(zip(history.channels, timeline.slot_of.tolist(), strict=True)):
        if names and names is not previous:
            present = {channel_key(name): name for name in names}
            seen, previous = present | seen, names
            absent = [name for key, name in seen.items() if key not in present]
        if not names or slot < 0:
            continue
        for name in absent:
            faults[name][slot].append("absent")
        for name, reason in history.excluded.get(row, {}).items():
            faults[seen[channel_key(name)]][slot].append(reason.partition(":")[0])
    return faults
