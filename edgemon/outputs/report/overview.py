"""The content of the overview page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgemon.diagnosis.geometry import Geometry
from edgemon.monitoring.shapes.sight import describe_sight
from edgemon.outputs.report import damage_plots, health_plots, mode_plots
from edgemon.outputs.report.output import Choice, Page, Period
from edgemon.outputs.report.shape_plots import geometry_note, shape_plot
from edgemon.outputs.report.state import state_of
from edgemon.outputs.report.timeline import Timeline, plausible_dates
from edgemon.store.history import History
from edgemon.support.times import unix_seconds
from edgemon.tracking.track import Track

_PERIODS_DAYS = {"Week": 7, "Month": 31, "Year": 366}
_MOST_PAST_ALARMS = 50


@dataclass(frozen=True)
class OverviewData:
    """Everything that the overview shows, as loaded from the database."""

    status: Mapping[str, Any]
    history: History
    references: Sequence[Track]  # active, by rising frequency
    alarms: Sequence[Mapping[str, Any]]
    latest: Sequence[Mapping[str, Any]]  # rows of `record_log`, with the name of their `page` if they have one
    sensitivity: str | None  # what would be caught today
    damage: damage_plots.DamageData | str | None  # or why it cannot be placed; None without a baseline
    corrections: Sequence[Mapping[str, Any]]


def overview_page(bridge: OverviewData | None, geometry: Geometry | None, now_s: float, **context: Any) -> Page:
    """`bridge` is None if there is no database yet."""
    page = Page("overview", {"state": state_of(bridge.status if bridge else None), "bridge": bridge, **context})
    if bridge is None or not len(bridge.history.start_s):
        return page
    history, estimates, status = bridge.history, bridge.history.estimates, bridge.status
    references = [each.reference for each in bridge.references]
    tracks = {each.reference.name: estimates[estimates.reference == each.key] for each in bridge.references}
    untracked = estimates[~np.isin(estimates.reference, [each.key or 0 for each in bridge.references])]
    of_frequencies = [each for each in bridge.alarms if each["kind"] in ("damage", "change")]
    open_since = [unix_seconds(each["start_utc"]) for each in of_frequencies if not each["end_utc"]]
    unjudged = np.full(len(history.start_s), np.nan)
    expected_hz = {
        each.reference.name: history.expected_hz.get(each.key or 0, unjudged)[tracks[each.reference.name].record]
        for each in bridge.references
    }

    if tracks:
        ratios = {row["mode"]: row["success_ratio"] for row in status["modes"]}
        page.figures["success"] = mode_plots.success_ratios(tracks, ratios)
        page.figures["damping"] = mode_plots.damping_by_mode(tracks)
    for each in references:
        temperature = mode_plots.against_temperature(
            history, tracks[each.name], len(tracks), min(open_since, default=np.inf)
        )
        figures = {"mode-temperature": temperature, "mode-shape": shape_plot(each.channels, each.shape, geometry)}
        page.choices.append(Choice(f"{each.name} · {each.frequency_hz:.3f} Hz", figures))

    damage = bridge.damage if isinstance(bridge.damage, damage_plots.DamageData) else None
    if damage:
        page.figures["damage-map"] = damage_plots.evidence_map(damage)
        page.figures["damage-sight"] = damage_plots.smallest_damage(damage)

    plausible = plausible_dates(history.start_s, now_s)
    first_s, last_s = history.start_s[plausible][[0, -1]].tolist()
    begins_s = {
        name: last_s - 86_400 * days for name, days in _PERIODS_DAYS.items() if last_s - 86_400 * days > first_s
    }
    for label, begin_s in (begins_s | {"All": first_s}).items():
        timeline = Timeline.of(history.start_s, plausible & (history.start_s >= begin_s), len(tracks))
        period = Period(label, (begin_s, last_s), timeline.width)
        period.figures["frequencies"] = mode_plots.all_frequencies(timeline, tracks, untracked)
        if status["baseline"]:
            period.figures["chart"] = health_plots.control_chart(history, timeline, status["baseline"], of_frequencies)
        if damage:
            period.figures["damage-history"] = damage_plots.evidence_history(damage, begin_s, last_s)
        if np.isfinite(history.median_rms).any():
            period.figures["vibration"] = health_plots.vibration(history, timeline)
        if any(history.channels):
            period.figures["channels"] = health_plots.channels_in_use(history, timeline)
            period.figures["faults"] = health_plots.channel_faults(history, timeline)
        period.choices = [
            {
                "mode-frequency": mode_plots.frequency(timeline, name, track, expected_hz[name]),
                "mode-damping": mode_plots.damping(timeline, name, track),
            }
            | ({"mode-residual": mode_plots.residual(timeline, track, expected_hz[name])} if status["baseline"] else {})
            for name, track in tracks.items()
        ]
        page.periods.append(period)

    page.context |= {
        "damage": damage,
        "sight": bridge.damage and describe_sight(damage.sight if damage else str(bridge.damage)),
        "strays": int(np.sum(~plausible)),
        "untracked_sampled": len(untracked.record) > mode_plots.MOST_UNTRACKED,
        "past_alarms": [each for each in reversed(bridge.alarms) if each["end_utc"]][:_MOST_PAST_ALARMS],
        "geometry_note": geometry_note(geometry, next(filter(None, reversed(history.channels)), ())),
    }
    return page
