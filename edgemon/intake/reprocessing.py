"""What a run of `edgemon reprocess` keeps beside the database: its lock, and the state that a later run resumes from.

While the lock is held, the daemon leaves the reserved part of the queue alone.
"""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from edgemon.errors import StoreError
from edgemon.store.sqlite.copies import real_path
from edgemon.store.sqlite.errors import trying_to
from edgemon.store.sqlite.lock import DaemonRunningError, daemon_lock, has_daemon
from edgemon.support.files import flush_folder, replace_file
from edgemon.support.times import Period


@dataclass(frozen=True)
class RunState:
    reserved: Period | None = None  # the queued records of this period, and all that are to be analysed again
    request: str | None = None  # names the records that were queued to be analysed again, and the settings
    unjudged_from_utc: str | None = None  # records from then on were stored without a new verdict
    announced_ids: tuple[int, ...] | None = None  # the alarms that are open as far as people have been told


@contextmanager
def reprocess_lock(database: Path) -> Iterator[None]:
    """Hold the lock that allows one run for each database."""
    with ExitStack() as held:
        try:
            held.enter_context(daemon_lock(_state_path(database)))
        except DaemonRunningError:
            raise StoreError(f"another `edgemon reprocess` is already running on {database}") from None
        yield


def reserved_period(database: Path) -> Period | None:
    """For the daemon. It is None unless a run is under way."""
    reserved = load_state(database).reserved
    return reserved if reserved and has_daemon(_state_path(database)) else None


def load_state(database: Path) -> RunState:
    """That of the present run, or of one that was cut off."""
    path = _state_path(database)
    with trying_to(f"read {path}", "remove it"), suppress(FileNotFoundError, ValueError, TypeError, KeyError):
        values = json.loads(path.read_bytes())
        reserved, ids = values["reserved"], values["announced_ids"]
        return RunState(
            **values | {"reserved": reserved and Period(*reserved), "announced_ids": ids if ids is None else tuple(ids)}
        )
    return RunState()


def save_state(database: Path, state: RunState) -> None:
    path = _state_path(database)
    with trying_to(f"write {path}"):
        if state == RunState():
            path.unlink(missing_ok=True)
        else:
            replace_file(path, json.dumps(asdict(state)).encode())
        flush_folder(path.parent)


def _state_path(database: Path) -> Path:
    return Path(f"{real_path(database)}.reprocess")
