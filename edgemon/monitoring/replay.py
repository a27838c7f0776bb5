"""What the baseline in force would have made of the whole history, and what it would catch today."""

from collections import Counter
from dataclasses import dataclass

from edgemon.diagnosis.episodes import Episode, State, continues
from edgemon.diagnosis.sensitivity import Sensitivity
from edgemon.diagnosis.shapes.judging import ShapeState
from edgemon.monitoring.judge import Judge
from edgemon.support.blas import one_blas_thread
from edgemon.support.text import counted
from edgemon.support.times import LATEST_UTC, Period

_LARGEST_STATED = 0.1  # beyond which a mode would no longer be tracked


@dataclass(frozen=True)
class Replay:
    records: int
    on_watch: int
    alarms: Counter[str]  # by kind
    in_own_period: int  # of those alarms

    def __str__(self) -> str:
        damage, change = (counted(self.alarms[kind], f"{kind} alarm") for kind in ("damage", "change"))
        text = f"over {counted(self.records, 'record')} it would have raised {damage} and {change}"
        text += f", with {100 * self.on_watch / max(self.records, 1):.1f} % of the records on watch"
        if self.in_own_period:
            text += f"; {self.in_own_period} of them in its own period, which may not have been healthy"
        return text


@one_blas_thread()
def replay(judge: Judge) -> Replay:
    """Judge all records from the baseline's start on, without sparing its own period."""
    period, levels, alarms, in_own_period = judge.stored.healthy.period, Counter[str](), Counter[str](), 0
    last_seen: dict[str, tuple[Episode, float]] = {}
    level = "normal"
    for piece in judge.pieces(Period(period.from_utc, LATEST_UTC), State(), ShapeState(), sparing_baseline=False):
        for row in piece.judged_rows():
            was_in_alarm, level, episode = level == "alarm", piece.level(row), piece.verdicts.states[row].episode
            levels[level] += 1
            begun = {"damage"} if level == "alarm" and not was_in_alarm else set()
            if episode:
                earlier = last_seen.get(episode.kind)
                if earlier and (episode is earlier[0] or continues(episode, *earlier)):
                    begun.discard(episode.kind)
                elif episode.kind == "change":
                    begun.add("change")
                last_seen[episode.kind] = episode, piece.records[row].middle_s
            alarms.update(begun)
            in_own_period += len(begun) * (piece.records[row].start_utc < period.until_utc)
    return Replay(levels.total(), levels["watch"], alarms, in_own_period)


def describe_sensitivity(found: Sensitivity) -> str:
    def size(fall: float) -> str:
        return f"about {100 * fall:.1f} %" if fall < _LARGEST_STATED else f"over {100 * _LARGEST_STATED:.0f} %"

    some = counted(found.modes, "mode")
    return (
        f"a sudden fall of {size(found.step)} in {some} would be caught, or of {size(found.step_of_all)} in all; "
        f"a slow drift of {some} once it has reached {size(found.drift)}"
    )
