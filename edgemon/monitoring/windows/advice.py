"""Suggests windows to a site whose files are no records by themselves."""

import itertools

from sqlalchemy import Connection

from edgemon.store import ledger
from edgemon.support.times import unix_seconds

_SHORT_S = 300  # few structures show their modes well in less
_FILES_COMPARED = 3
_REMEDY = "set input.window_minutes to have them joined into records, as `edgemon init` on the folder does"


def window_advice(connection: Connection) -> str | None:
    """By the latest files. Their starts count only if the files or their names state them."""
    latest = ledger.latest_finished(connection, _FILES_COMPARED)
    dated = {each.path: each for each in latest if each.start_source != "modified"}
    ordered = sorted(dated.values(), key=lambda each: each.start_utc)
    steps = [
        (one, unix_seconds(other.start_utc) - unix_seconds(one.start_utc)) for one, other in itertools.pairwise(ordered)
    ]
    if any(step_s <= 1 and one.status == "done" for one, step_s in steps):
        return f"several files have the same start; if they come from the units of one logger, {_REMEDY}"
    follow_on = [
        step_s < _SHORT_S and (one.status == "failed" or abs(step_s - one.duration_s) <= 2) for one, step_s in steps
    ]
    if len(follow_on) == _FILES_COMPARED - 1 and all(follow_on):
        return f"the files are short and follow each other; {_REMEDY}"
    return None
