"""The state of the bridge and its monitor, in one sentence."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from edgemon.support.text import counted


class State(NamedTuple):
    level: Literal["alarm", "attention", "unknown", "normal"]
    sentence: str


def state_of(status: Mapping[str, Any] | None) -> State:
    """The overview's headline. It is "normal" only if the latest record was judged; having no alarm is not enough."""
    if status is None:
        return State("unknown", "No record has been analysed yet.")
    alarms, problems = status["alarms"], status["problems"]
    if damage := next((each for each in alarms if each["kind"] == "damage"), None):
        since = readable_time(damage["start_utc"])
        stopped = ", and monitoring has stopped" * (not status["monitoring"])
        moved = "the modes have moved beyond what the conditions explain"
        return State("alarm", f"An inspection is called for: {moved} (alarm since {since}){stopped}.")
    if shock := next((each for each in alarms if each["kind"] == "shock"), None):
        stopped = ", and monitoring has stopped" * (not status["monitoring"])
        return State("alarm", f"A shock was recorded at {readable_time(shock['start_utc'])}{stopped}.")
    if not status["monitoring"]:
        start = "The bridge is not being monitored" if status["last_record"] else "No record has been analysed yet"
        return State("attention", f"{start}: {problems[0]}.")
    level, finding = _finding(status)
    if problems:
        return State("attention", f"{finding}, but {problems[0]}.")
    if others := [each for each in alarms if each["kind"] != "change"]:
        return State("attention", f"{finding}; the installation has {counted(len(others), 'open alarm')}.")
    return State(level, f"{finding}.")


def _finding(status: Mapping[str, Any]) -> State:
    """What the latest record shows, as a sentence without its full stop."""
    latest = status["last_record"]
    if change := next((each for each in status["alarms"] if each["kind"] == "change"), None):
        since = readable_time(change["start_utc"])
        return State("attention", f"The frequencies have changed, with no clear sign of damage (alarm since {since})")
    if not latest:
        return State("unknown", "No record has been analysed yet")
    if not status["baseline"]:
        return State("unknown", "Records are being analysed, but damage cannot be detected until a baseline is learnt")
    if latest["score"] is None:
        return State("unknown", "No damage alarm is open, but the latest record could not be judged")
    if latest["level"] != "normal":
        return State("attention", "The latest record is over the threshold, but no damage alarm has been raised")
    return State("normal", "The modes are within what the conditions explain, and no damage alarm is open")


def readable_time(time_utc: str) -> str:
    return f"{time_utc[:10]} {time_utc[11:16]} UTC"
