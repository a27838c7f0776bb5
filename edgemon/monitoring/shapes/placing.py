"""Where a damage alarm's damage is, and that in words."""

from sqlalchemy import Connection

from edgemon.diagnosis.places.ranking import Place, Placement, place_damage
from edgemon.monitoring.shapes.watch import ShapeWatch
from edgemon.store import verdicts
from edgemon.store.placements import StoredPlacement
from edgemon.store.verdicts import AlarmRun
from edgemon.support.text import listed
from edgemon.support.times import LATEST_UTC, Period, shifted, utc_at

_SETTLED_AFTER = 3  # windows into the alarm; by then the signatures' errors outweigh the noise
_SIDES = {"left", "right", "north", "south", "east", "west", "upstream", "downstream", "inner", "outer", "middle"}
_PLACES_NAMED = 3


def placement_of(
    connection: Connection, run: AlarmRun, watch: ShapeWatch | None, earlier: StoredPlacement | None
) -> StoredPlacement | None:
    """From the records since the onset, until the alarm is some days old. None if the shapes cannot tell."""
    if watch is None:
        return earlier
    settled_utc = shifted(run.start_utc, _SETTLED_AFTER * watch.baseline.window_s)
    last = verdicts.last_before(connection, min(settled_utc, run.end_utc or LATEST_UTC))
    assert last is not None
    onset_s = run.shape_episode.onset_s if run.shape_episode else None
    if run.episode and not run.shape_episode and not run.episode.gradual:
        onset_s = run.episode.onset_s
    basis = f"{onset_s} to {last.start_utc}"
    if earlier and earlier.basis == basis:
        return earlier
    judge = watch.judge_for(Period(utc_at(onset_s) if onset_s else run.start_utc, shifted(last.start_utc, 1)))
    change = judge.change_since(onset_s)
    placement = place_damage(change, watch.places, watch.channels) if change else None
    if earlier and earlier.basis and earlier.placement.places and not (placement and placement.places):
        placement = earlier.placement  # a place at the edge of significance must not come and go
    return StoredPlacement(basis, placement) if placement else None


def has_moved(earlier: StoredPlacement | None, placed: StoredPlacement) -> bool:
    """Whether people who were told of the earlier one should be told again."""
    if not (placed.placement.places and earlier and earlier.placement.places):
        return bool(placed.placement.places)
    new, told = (
        placed.placement.places[0],
        earlier.placement.places[: 1 if earlier.placement.outcome == "one place" else 2],
    )
    return not any(old.line == new.line and old.from_m <= new.to_m and new.from_m <= old.to_m for old in told)


def describe_placement(placement: Placement, *, brief: bool = False) -> str:
    """A sentence."""
    places, channels = placement.places[:_PLACES_NAMED], listed(placement.channels)
    match placement.outcome:
        case "unchanged":
            return "The shapes do not show where."
        case "no geometry":
            return f"The shapes changed most at {channels}."
        case "one place":
            size = "" if brief else f"; {_size(places[0])}"
            return f"The damage is most likely {_where(places[0])}{_beside(places[0])}{size}."
        case "ambiguous":
            named = [
                f"{_where(each)} ({100 * (each.probability or 0):.0f} %)" for each in places[: 2 if brief else None]
            ]
            return f"The data cannot tell places apart: most likely {', or '.join(named)}."
        case _:
            named = [_where(each) for each in places[:2]]
            first = [f"look first {' and '.join(named)}"] * bool(named)
            most = [f"the shapes changed most at {channels}"] * bool(channels and not (brief and named))
            return f"{'; '.join(['The change fits no single place', *first, *most])}."


def _where(place: Place) -> str:
    line = f"on the {place.line} girder" if place.line in _SIDES else f"on the line '{place.line}'"
    if place.kind == "support":
        return f"at or over the support at {place.position_m:.0f} m ({place.from_m:.0f} to {place.to_m:.0f} m) {line}"
    return f"{place.from_m:.0f} to {place.to_m:.0f} m {line}"


def _beside(place: Place) -> str:
    return f", between {' and '.join(place.channels)}" if len(place.channels) > 1 else f", near {place.channels[0]}"


def _size(place: Place) -> str:
    if place.kind == "support":
        per_cent = float(f"{100 * place.size:.1g}")
        return f"it acts like a support that yields more, by roughly {per_cent:g} % of a span's own deflection"
    return f"it acts like a loss of roughly {max(5 * round(20 * place.size), 5)} % of the stiffness over a short length"
